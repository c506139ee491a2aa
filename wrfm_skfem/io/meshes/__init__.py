"""Mesh files and meshio meshes, turned into tagged scikit-fem meshes."""
