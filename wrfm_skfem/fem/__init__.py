"""The scikit-fem reference."""
