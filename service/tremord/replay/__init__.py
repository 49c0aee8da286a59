"""Runs detectors over recordings: in one pass, or in pieces on many cores."""
