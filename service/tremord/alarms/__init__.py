"""The alarm message, its evidence, where it came from, and the journal that keeps it."""
