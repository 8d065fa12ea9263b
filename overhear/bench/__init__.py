"""The benchmarks. Each folder holds one, with its command."""
