"""The scorers of the tremor preset: energy that lasts, and cross-spectra that hold still."""
