"""The input of the earthquake and tremor presets: how surprising each station's energy is."""
