"""Evaluation, integrals, comparison, the report and the saved format."""
