"""Mesh files, VTK and pictures."""
