"""The error estimator, the smoothness indicator, refinement, and their parameters."""
