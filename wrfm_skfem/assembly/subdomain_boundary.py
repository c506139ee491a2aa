"""Tiles on the faces of a patch: its walls, and what it shares with a neighbour."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.partition import shared_faces
from ..domain.patch import CutCells, Patch
from ..quadrature.tiles import BoxTiles, SimplexTiles, Tiles

# The power of its aspect ratio by which a solid patch counts as wider than its middle width.
FLATNESS = 0.3


class SubdomainBoundary:
    """The faces of a patch. `walls` and `kinds` are per facet, as in the `Survey`.

    A side of a box with one kind of facet becomes a single tile, whatever the mesh below it.
    """

    def __init__(self, chart: Chart, patch: Patch, walls: Array, kinds: Array) -> None:
        self.chart, self.patch = chart, patch
        self.cell = int(chart.triangulation.cells[patch.roots[0]])
        self._walls, count = walls, 2 * chart.dim
        # For each side, one of its faces if they are all alike, or else -1.
        self._sample = np.full(count + 1, -1)
        if patch.side_facets is not None:
            self.facets, self.enclosed = patch.side_facets, np.zeros(count, dtype=bool)
            self._sample[:-1], self._plain = np.arange(count), ~self.enclosed
        else:
            self.facets, self.enclosed = patch.faces.facets, patch.enclosed
            self._plain = np.zeros(len(patch.faces), dtype=bool)
        if patch.side_facets is None and patch.is_box:
            own, sides = kinds[self.facets], patch.sides
            self._sample[sides] = np.arange(len(sides))
            self._sample[sides[(own != own[self._sample[sides]]) | (own < 0)]] = -1
            self._sample[-1] = -1
            self._plain = self._sample[sides] >= 0
        self.is_wall = walls[self.facets]
        self.is_open = ~self.is_wall & ~self.enclosed

    def tiles(self, chosen: Array) -> list[Tiles]:
        """Return the chosen faces, which must be picked by the kind of their facets."""
        found: list[Tiles] = []
        sides = np.flatnonzero((self._sample >= 0) & chosen[self._sample])
        if len(sides):
            found.append(self._boxes(self.patch.lo, self.patch.hi, sides))
        rest = chosen & ~self._plain
        if rest.any():
            found.append(self._simplices(self.patch.faces[rest]))
        return found

    def against(self, other: Patch) -> Tiles | None:
        """Return the faces that the patch shares with another, if any."""
        patch, slack = self.patch, self.chart.rounding
        lo, hi = np.maximum(patch.lo, other.lo), np.minimum(patch.hi, other.hi)
        overlaps, slacks = (hi - lo).tolist(), slack.tolist()
        flat = [axis for axis, overlap in enumerate(overlaps) if overlap <= slacks[axis]]
        if len(flat) > 1 or any(overlaps[axis] < -slacks[axis] for axis in flat):
            return None
        for axis in flat if patch.is_box and other.is_box else ():
            side = 2 * axis + int(other.hi[axis] > patch.hi[axis] + slacks[axis])
            if self._sample[side] >= 0:
                is_open = self.is_open[self._sample[side]]
                return self._boxes(lo, hi, np.array([side])) if is_open else None
        shared = shared_faces(self.chart, self.open_faces, other)
        return self._simplices(shared) if len(shared) else None

    @cached_property
    def open_faces(self) -> CutCells:
        return self.patch.faces[~self._walls[self.patch.faces.facets] & ~self.patch.enclosed]

    def _boxes(self, lo: Array, hi: Array, sides: Array) -> Tiles:
        facets = self.facets[self._sample[sides]]
        return BoxTiles.faces(self.chart, lo, hi, sides, facets, self.cell)

    def _simplices(self, faces: CutCells) -> Tiles:
        return SimplexTiles.of(self.chart, faces, self.patch.frame)


def depth(patch: Patch, normals: Array) -> Array:
    """Return the width of a patch's frame along each normal (dim, n)."""
    return 2 / np.sqrt(((patch.frame.scaling @ normals) ** 2).sum(axis=0))


def holding_width(patch: Patch) -> float:
    """Return the size by which a patch competes for its joints. The smaller one holds them.

    A needle resolves its long faces. A flat box does too, but its tests bend too easily.
    """
    widths = np.sort(patch.frame.half_widths)
    return float(widths[-1] if len(widths) < 3 else widths[1] * (widths[2] / widths[0]) ** FLATNESS)
