"""Time to accuracy against other solvers, and growth with size: `python -m demos.benchmarks`."""
