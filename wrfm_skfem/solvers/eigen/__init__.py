"""Eigenvalues: what both solvers share, and the adaptive loop of the weak method."""
