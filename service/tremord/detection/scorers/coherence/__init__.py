"""The input of the array preset: waveforms, conditioned until only their coherence is left."""
