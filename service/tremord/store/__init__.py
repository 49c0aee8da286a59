"""What is kept in the state folder: the journal, evidence and checkpoints."""
