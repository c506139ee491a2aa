"""Checks that equations and their conditions have one solution."""
