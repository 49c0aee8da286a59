"""Puts packets in order, mends or marks their faults, and lays all channels on one clock."""
