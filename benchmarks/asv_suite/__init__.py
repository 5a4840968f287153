"""The benchmarks that asv follows from commit to commit."""
