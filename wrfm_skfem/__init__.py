"""The weak random feature method for scikit-fem problems."""

from . import geometry
from .errors import MeshError, WRFMError, WRFMWarning

__all__ = ["MeshError", "WRFMError", "WRFMWarning", "geometry"]
