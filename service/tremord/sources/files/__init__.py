"""Recordings on disk, read in time order, in bounded memory, many records at a time."""
