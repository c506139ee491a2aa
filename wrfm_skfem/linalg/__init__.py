"""Block least squares."""
