"""Writes a first config, and checks one against the world. Beside the flow, like the CLI that calls it."""
