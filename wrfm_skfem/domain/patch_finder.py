"""Finding the patch that holds a point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from .chart import Chart
from .patch import Patch
from .points import Points


@dataclass(frozen=True)
class PatchFinder:
    """The least that defines patches: boxes `lo`, `hi` (n, dim) and the sorted `roots` of each."""

    chart: Chart
    lo: Array
    hi: Array
    roots: list[Array]

    @classmethod
    def of(cls, chart: Chart, patches: list[Patch]) -> "PatchFinder":
        lo, hi = np.array([p.lo for p in patches]), np.array([p.hi for p in patches])
        return cls(chart, lo, hi, [patch.roots for patch in patches])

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
        y = np.ascontiguousarray(y)
        found = self._sole_owner[roots]
        distance = np.full(len(found), np.inf)
        # A point may lie a little outside its cell, and so outside every box.
        for slack in (self.chart.rounding[:, None], np.inf):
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
        lo, hi = self.lo[patches].min(axis=0)[:, None], self.hi[patches].max(axis=0)[:, None]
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
