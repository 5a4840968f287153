"""Example problems with known answers, for docs, tests and benchmarks."""
