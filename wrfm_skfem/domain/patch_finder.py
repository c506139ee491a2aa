"""Finding the patch that holds a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .band import Band, unbounded
from .chart import Chart
from .patch import Patch
from .points import Points


@dataclass(frozen=True)
class PatchFinder:
    """The least that defines patches: boxes `lo`, `hi` (n, dim) and the sorted `roots` of each.

    Where some lie in bands, `bands` (n, 2) has the ends of each in the `distances` (vertices,).
    """

    chart: Chart
    lo: Array
    hi: Array
    roots: list[Array]
    bands: Array | None = None
    distances: Array | None = None

    @classmethod
    def of(cls, chart: Chart, patches: list[Patch]) -> "PatchFinder":
        lo, hi = np.array([p.lo for p in patches]), np.array([p.hi for p in patches])
        roots, bands = [patch.roots for patch in patches], [patch.band for patch in patches]
        if (some := next(filter(None, bands), None)) is None:
            return cls(chart, lo, hi, roots)
        ends = np.array([(own.lo, own.hi) if own else unbounded(chart) for own in bands])
        return cls(chart, lo, hi, roots, ends, some.distances)

    def band(self, number: int) -> Band | None:
        if self.bands is None or self.distances is None:
            return None
        return Band(self.distances, *self.bands[number])

    def holder(self, patch: Patch) -> int:
        """Return the number of the patch that holds another."""
        lo, hi = self._bounds
        own = (patch.band.lo, patch.band.hi) if patch.band else unbounded(self.chart)
        starts, ends = (
            np.append(*pair)[: lo.shape[1]] for pair in zip((patch.lo, patch.hi), own, strict=True)
        )
        overshoot = np.maximum(lo - starts, ends - hi).max(axis=1)
        return next(int(n) for n in np.argsort(overshoot) if patch.roots[0] in self.roots[n])

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The boxes, with the bands as one more axis."""
        if self.bands is None:
            return self.lo, self.hi
        return np.hstack([self.lo, self.bands[:, :1]]), np.hstack([self.hi, self.bands[:, 1:]])

    @cached_property
    def _sole_owner(self) -> Array:
        """The patch of each root that lies in one alone, else -1."""
        roots = np.concatenate(self.roots)
        owner = np.empty(len(self.chart.triangulation), dtype=int)
        owner[roots] = np.repeat(np.arange(len(self.roots)), [len(own) for own in self.roots])
        return np.where(np.bincount(roots) == 1, owner, -1)

    def find(self, points: Points) -> Array:
        """Return the patch of each located point."""
        by_cell = self._sole_owner.reshape(self.chart.triangulation.mesh.nelements, -1)
        if (by_cell == np.maximum(by_cell[:, :1], 0)).all():
            return by_cell[points.cells, 0]
        roots, y = self.chart.find(points)
        # Reductions over the axes are many times slower on the other layout.
        y, rounding = np.ascontiguousarray(y), self.chart.rounding
        if band := self.band(0):
            weights = self.chart.locate(points)[1].T[:, None]
            y = np.vstack([y, band.at(self.chart, roots, weights).T])
            rounding = np.append(rounding, rounding.max())
        found = self._sole_owner[roots]
        distance = np.full(len(found), np.inf)
        # A point may lie a little outside its cell, and so outside every box.
        for slack in (rounding[:, None], np.inf):
            left = np.flatnonzero(found < 0)
            self._descend(np.arange(len(self.roots)), left, (roots, y, slack), found, distance)
        return found

    def _descend(
        self,
        patches: Array,
        points: Array,
        query: tuple[Array, Array, Array | float],
        found: Array,
        distance: Array,
    ) -> None:
        roots, y, slack = query
        starts, ends = (bound[patches] for bound in self._bounds)
        lo, hi = starts.min(axis=0)[:, None], ends.max(axis=0)[:, None]
        own = y.take(points, axis=1)
        outside = np.maximum(lo - own, own - hi)
        near = (outside <= slack).all(axis=0)
        points = points[near]
        if not len(points):
            return
        if len(patches) > 1:
            centres = self.lo[patches] + self.hi[patches]
            order = patches[np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")]
            for half in (order[: len(order) // 2], order[len(order) // 2 :]):
                self._descend(half, points, query, found, distance)
            return
        held = self.roots[patches[0]]
        gap = outside.max(axis=0)[near]
        wanted = roots[points]
        better = (held[np.searchsorted(held, wanted) % len(held)] == wanted) & (
            gap < distance[points]
        )
        found[points[better]], distance[points[better]] = patches[0], gap[better]
