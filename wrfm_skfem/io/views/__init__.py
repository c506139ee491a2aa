"""Solutions as grids, as files for ParaView and as pictures."""

from .export import export, to_pyvista
from .plot import plot

__all__ = ["export", "plot", "to_pyvista"]
