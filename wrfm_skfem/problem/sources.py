"""Point sources, found in the mesh."""

from dataclasses import dataclass

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..domain.locate import Locator
from ..domain.points import Points
from ..domain.triangulation import describe_point
from ..errors import WRFMError
from .data import Values, values_of_time
from .terms import PointSource


@dataclass(frozen=True)
class Source:
    """A point source that has been found in the mesh, or a `share` of it."""

    point: Points
    strength: Values
    share: float = 1.0

    def __call__(self, t: float | None = None) -> Array:
        """Return the strength per component."""
        return self.share * self.strength(self.point.x, t)[:, 0]


def locate_source(source: PointSource, mesh: Mesh, size: int, start: float | None) -> Source:
    try:
        x = np.array(source.x, dtype=float).reshape(mesh.dim(), 1)
    except (TypeError, ValueError):
        raise WRFMError(
            f"The point source at {source.x!r} needs {mesh.dim()} coordinate(s)."
        ) from None
    point = Locator(mesh).locate(x)
    if point.cells[0] < 0:
        raise WRFMError(
            f"The point source at {describe_point(x[:, 0])} lies outside the domain. "
            "Move it onto the mesh."
        )
    strength = source.strength
    if size > 1 and not callable(strength) and np.isscalar(strength):
        raise WRFMError(f"The point source needs {size} strengths, one per component.")
    name = "The point source's strength"
    if isinstance(strength, list | tuple) and start is None:
        return Source(point, Values(strength, size, name, x, start))
    return Source(point, values_of_time(strength, size, name, x, start))
