"""Adaptive integration of data over subdomains and their faces, and finding jumps."""
