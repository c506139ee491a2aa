"""Patches that are boxes with one condition per side, and so can be cut without their cells."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from .chart import Chart
from .frame import Frame
from .patch import CutCells, Patch, patches_in_box


class PlainBox(Patch):
    """`roots` holds all those whose own boxes reach into it. Cells and faces are cut on demand."""

    def __init__(
        self,
        chart: Chart,
        material_interfaces: Array,
        roots: Array,
        lo: Array,
        hi: Array,
        side_facets: Array,
    ) -> None:
        self._chart, self._material_interfaces = chart, material_interfaces
        self.roots, self.lo, self.hi, self.side_facets = roots, lo, hi, side_facets
        self.volume, self.is_box = float((hi - lo).prod()), True
        self.frame = Frame.of_box(lo, hi, chart.rotation)

    @classmethod
    def within(
        cls, parent: Patch, chart: Chart, material_interfaces: Array, lo: Array, hi: Array
    ) -> Patch:
        assert parent.side_facets is not None
        starts, ends = (bound.take(parent.roots, axis=1) for bound in chart.root_bounds)
        meets = (starts < (hi - chart.rounding)[:, None]) & (ends > (lo + chart.rounding)[:, None])
        kept = np.column_stack([lo == parent.lo, hi == parent.hi]).ravel()
        side_facets = np.where(kept, parent.side_facets, -1)
        return cls(chart, material_interfaces, parent.roots[meets.all(axis=0)], lo, hi, side_facets)

    @cached_property
    def _cut(self) -> list[Patch]:
        return patches_in_box(self._chart, self._material_interfaces, self.roots, self.lo, self.hi)

    @cached_property
    def inside(self) -> CutCells:  # type: ignore[override]
        return CutCells.join([patch.inside for patch in self._cut])

    @cached_property
    def faces(self) -> CutCells:  # type: ignore[override]
        return CutCells.join([patch.faces for patch in self._cut])

    @cached_property
    def enclosed(self) -> Array:  # type: ignore[override]
        return np.zeros(len(self.faces), dtype=bool)


def side_facets(patch: Patch, kinds: Array) -> Array | None:
    """Return one facet (2 dim,) of each side, if the patch is a box whose sides are each of one
    kind. Facets of a negative kind need the mesh's own points."""
    if not patch.is_box or patch.enclosed.any() or (patch.sides < 0).any():
        return None
    samples = np.full(2 * len(patch.lo), -1)
    samples[patch.sides] = patch.faces.facets
    own = kinds[patch.faces.facets]
    return samples if ((own == kinds[samples[patch.sides]]) & (own >= 0)).all() else None
