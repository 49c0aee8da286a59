"""Conditions the channels, then aligns, projects, accumulates and calibrates."""
