"""The weak random feature method for scikit-fem problems."""

from . import geometry
from .errors import MeshError, WRFMError, WRFMWarning
from .problem.problem import Problem
from .problem.terms import PointSource, on
from .io.meshes import from_meshio, load_mesh

__all__ = ["MeshError", "PointSource", "Problem", "on", "WRFMError", "WRFMWarning", "from_meshio", "geometry", "load_mesh"]
