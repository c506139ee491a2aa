"""Cutting a mesh into patches, and finding which patches touch."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array
from .band import Band, distance_rounding, unbounded
from .chart import Chart
from .patch import CutCells, Patch, patches_in_box
from .plain_box import PlainBox, side_facets
from .points import determinant


class Cutter:
    """Cuts patches from a chart. No patch reaches across a facet marked in `material_interfaces`.

    Facets of one number in `kinds` carry the same conditions. Given those, boxes are cut faster.
    """

    def __init__(
        self, chart: Chart, material_interfaces: Array | None = None, kinds: Array | None = None
    ) -> None:
        self.chart, self.kinds = chart, kinds
        facets = chart.triangulation.mesh.nfacets
        self.material_interfaces = (
            np.zeros(facets + 1, dtype=bool) if material_interfaces is None else material_interfaces
        )

    def regions(self) -> list[Patch]:
        """Return the largest patches that there are."""
        chart = self.chart
        roots = np.arange(len(chart.triangulation))
        return self._cut(roots, chart.lo, chart.hi)

    def within(self, patch: Patch, lo: Array, hi: Array) -> list[Patch]:
        """Return the parts of a patch in a box."""
        if patch.side_facets is not None:
            return [PlainBox.within(patch, self.chart, self.material_interfaces, lo, hi)]
        starts, ends = (bound.take(patch.roots, axis=1) for bound in self.chart.root_bounds)
        meets = ((starts <= hi[:, None]) & (ends >= lo[:, None])).all(axis=0)
        return self._cut(patch.roots[meets], lo, hi, patch.band)

    def peel(self, patch: Patch, distances: Array, depth: float) -> tuple[list[Patch], list[Patch]]:
        """Return the parts whose `distances` (vertices,) are below a depth, and the others."""
        lo, hi = unbounded(self.chart) if patch.band is None else (patch.band.lo, patch.band.hi)
        near, far = (
            self._cut(patch.roots, patch.lo, patch.hi, Band(distances, *ends))
            for ends in ((lo, depth), (depth, hi))
        )
        return near, far

    def _cut(self, roots: Array, lo: Array, hi: Array, band: Band | None = None) -> list[Patch]:
        patches = patches_in_box(self.chart, self.material_interfaces, roots, lo, hi, band)
        if self.kinds is not None:
            for patch in patches:
                patch.side_facets = side_facets(patch, self.kinds)
        return patches

    def slices(self, patch: Patch, axis: int, positions: Sequence[float]) -> list[Patch]:
        """Cut a patch across an axis at those of the sorted positions that lie within it."""
        slack = 64 * self.chart.rounding[axis]
        inner = [p for p in positions if patch.lo[axis] + slack < p < patch.hi[axis] - slack]
        if not inner:
            return [patch]
        parts = []
        for start, end in pairwise([patch.lo[axis], *inner, patch.hi[axis]]):
            lo, hi = patch.lo.copy(), patch.hi.copy()
            lo[axis], hi[axis] = start, end
            parts += self.within(patch, lo, hi)
        return parts

    def grid(self, counts: Sequence[int]) -> list[Patch]:
        """Cut the domain's bounding box into equal boxes, with a count per axis."""
        patches = self.regions()
        for axis, count in enumerate(counts):
            positions = np.linspace(self.chart.lo[axis], self.chart.hi[axis], count + 1)[1:-1]
            patches = [part for p in patches for part in self.slices(p, axis, list(positions))]
        return patches

    def about(self, count: int) -> list[Patch]:
        """Cut `count` patches of like size, or more where materials and holes force that."""
        regions = self.regions()
        volumes = np.array([region.volume for region in regions])
        counts = np.ones(len(regions), dtype=int)
        for _ in range(count - len(regions)):
            counts[np.argmax(volumes / counts)] += 1
        return [p for r, n in zip(regions, counts, strict=True) for p in self._divide(r, int(n))]

    def _divide(self, patch: Patch, count: int) -> list[Patch]:
        if count <= 1:
            return [patch]
        widths = patch.hi - patch.lo
        axis = int(np.argmax(widths))
        side = (widths.prod() / count) ** (1 / len(widths))
        strips = int(np.clip(round(widths[axis] / side), 2, count))
        share = round(count * (strips // 2) / strips) / count
        parts = self.slices(patch, axis, [_quantile(patch, axis, share)])
        volumes = np.cumsum([0.0] + [part.volume for part in parts])
        counts = np.diff(np.round(volumes * count / volumes[-1]).astype(int))
        counts = np.minimum(counts, count - 1)
        return [p for part, n in zip(parts, counts, strict=True) for p in self._divide(part, n)]


def _quantile(patch: Patch, axis: int, share: float) -> float:
    """Return about the position on the axis that has `share` of the volume below it."""
    lo, hi = patch.lo[axis], patch.hi[axis]
    if patch.is_box:
        return float(lo + share * (hi - lo))
    y = patch.inside.y
    volumes = np.abs(determinant(y[:, 1:] - y[:, :1]))
    starts, ends = y[:, :, axis].min(axis=1), y[:, :, axis].max(axis=1)
    marks = np.linspace(lo, hi, 17)
    below = [volumes @ np.clip((mark - starts) / (ends - starts), 0, 1) for mark in marks]
    return float(np.interp(share * volumes.sum(), below, marks))


def touching(chart: Chart, patches: list[Patch], fresh: Sequence[int]) -> list[tuple[int, int]]:
    """Return the pairs whose boxes share more than an edge, with at least one of them fresh."""
    lo, hi = np.array([p.lo for p in patches]).T, np.array([p.hi for p in patches]).T
    rounding = chart.rounding[:, None, None]
    is_fresh = np.zeros(len(patches), dtype=bool)
    is_fresh[list(fresh)] = True
    pairs: list[tuple[int, int]] = []
    for start in range(0, len(fresh), 128):
        own = np.array(fresh[start : start + 128])
        reach_lo, reach_hi = lo[:, own].min(axis=1), hi[:, own].max(axis=1)
        near = np.flatnonzero(
            ((reach_lo - chart.rounding <= hi.T) & (reach_hi + chart.rounding >= lo.T)).all(axis=1)
        )
        overlap = np.minimum(hi[:, own, None], hi[:, None, near])
        overlap -= np.maximum(lo[:, own, None], lo[:, None, near])
        meet = (overlap >= -rounding).all(axis=0) & ((overlap <= rounding).sum(axis=0) <= 1)
        meet &= ~is_fresh[near] | (own[:, None] < near)
        rows, columns = np.nonzero(meet)
        pairs += zip(own[rows].tolist(), near[columns].tolist(), strict=True)
    return pairs


def shared_faces(chart: Chart, faces: CutCells, other: Patch) -> CutCells:
    """Return the parts of a patch's outer faces that lie against another patch."""
    faces = faces[other.holds(faces.beyond)]
    meets = _overlap(faces.y, other.lo, other.hi, chart.rounding)
    if (band := other.band) is None:
        return faces[meets].clipped(other.lo, other.hi, chart)
    distances = band.at(chart, faces.roots, faces.barycentric)[:, :, None]
    meets &= _overlap(distances, band.lo, band.hi, 4 * distance_rounding(chart))
    return faces[meets].clipped(other.lo, other.hi, chart, band)


def _overlap(y: Array, lo: Array | float, hi: Array | float, slack: Array | float) -> Array:
    """A face may have no width on an axis, but where it has one it must overlap."""
    starts, ends = y.min(axis=1), y.max(axis=1)
    overlap = np.minimum(ends, hi) - np.maximum(starts, lo)
    return np.where(ends - starts <= slack, overlap >= -slack, overlap > slack).all(axis=1)
