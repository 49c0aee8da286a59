"""What tests and benchmarks share: scenes, servers and oracles. It imports neither, and is not shipped."""
