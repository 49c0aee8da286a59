"""`tremord run`: wires the stages together, and keeps them going across faults and restarts."""
