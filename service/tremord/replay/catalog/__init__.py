"""Compares a replay's alarms with the user's catalogue."""
