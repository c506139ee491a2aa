"""Examples, benchmarks and problems with known solutions."""
