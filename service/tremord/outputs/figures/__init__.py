"""Plots, drawn without pyplot so that any thread can make them."""
