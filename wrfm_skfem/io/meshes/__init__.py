"""Mesh files and meshio meshes, turned into tagged scikit-fem meshes."""

from .load import from_meshio, load_mesh

__all__ = ["from_meshio", "load_mesh"]
