"""Adaptive integration of data and of solutions, and finding jumps and poles."""
