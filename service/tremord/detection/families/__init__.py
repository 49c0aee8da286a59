"""Sources that the earthquake preset has seen before: their delays, energy and waveforms, remembered."""
