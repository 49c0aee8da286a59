"""The scorer of the earthquake preset: how surprising each station's energy is."""
