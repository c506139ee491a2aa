"""XDMF, also with tags in grids of their own as FEniCS writes them, which meshio refuses."""

from .grids import read

__all__ = ["read"]
