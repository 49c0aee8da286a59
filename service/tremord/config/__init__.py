"""The configuration file: its models, and reading it."""
