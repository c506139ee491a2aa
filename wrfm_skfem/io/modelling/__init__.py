"""Meshing pygmsh geometries."""
