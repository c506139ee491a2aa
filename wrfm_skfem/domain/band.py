"""A layer that follows the curved or slanted edges of a solid, which no box can."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .chart import Chart
from .clipping import clip


@dataclass(frozen=True, eq=False)
class Band:
    """The points whose distance from the edges lies between `lo` and `hi`. That distance is linear
    on each root, with the values `distances` at the mesh's vertices."""

    distances: Array
    lo: float
    hi: float

    def at(self, chart: Chart, roots: Array, barycentric: Array) -> Array:
        """Return the distances (n, k) of points (n, k, dim + 1) in roots (n,)."""
        return np.einsum("nkc,nc->nk", barycentric, self.on_roots(chart, roots))

    def on_roots(self, chart: Chart, roots: Array) -> Array:
        return self.distances[chart.triangulation.vertices[roots]]

    def clip(self, chart: Chart, roots: Array, vertices: Array) -> tuple[Array, Array]:
        """As `clip`, for vertices that end with their barycentric coordinates."""
        own = self.at(chart, roots, vertices[:, :, chart.dim :])[:, :, None]
        lo, hi, rounding = np.array([[self.lo], [self.hi], [distance_rounding(chart)]])
        parts, origins = clip(np.concatenate([own, vertices], axis=2), lo, hi, rounding)
        return parts[:, :, 1:], origins


def distance_rounding(chart: Chart) -> float:
    return 16 * float(np.spacing(chart.diameter))


def unbounded(chart: Chart) -> tuple[float, float]:
    """Return the ends of a band that holds every point."""
    return -chart.diameter, 2 * chart.diameter
