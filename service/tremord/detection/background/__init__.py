"""Turns scores into false-alarm rates."""
