"""The weak edges of faceted surfaces, which stand for curved ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .chart import Chart
from .creases import WIDE, Crease

# A facet is about so many times as wide as the middles of its edges lie apart.
WIDTH_PER_SPACING = 1.5


@dataclass(frozen=True)
class Kinks:
    """`points` (n, 3) along the edges, with the `widths` of the facets there. `angles` holds
    each facet's largest kink. `is_kink` marks the edges among the creases."""

    points: Array
    widths: Array
    angles: Array
    is_kink: Array

    @classmethod
    def among(cls, creases: list[Crease], chart: Chart) -> Self:
        weak = np.flatnonzero([crease.is_weak for crease in creases])
        ends = np.reshape([creases[number].ends for number in weak], (-1, 2, 3))
        spacings = KDTree(ends.mean(axis=1)).query(ends.mean(axis=1), k=[3])[0][:, 0]
        weak, ends, spacings = (
            own[spacings < WIDE * chart.diameter] for own in (weak, ends, spacings)
        )
        angles = np.zeros(chart.triangulation.mesh.nfacets + 1)
        for ridges in (creases[number].ridges for number in weak):
            np.maximum.at(angles, ridges.facets, np.abs(ridges.angles - np.pi))
        steps = ends[:, 1] - ends[:, 0]
        counts = np.ceil(np.linalg.norm(steps, axis=1) / spacings).astype(int)
        owners = np.repeat(np.arange(len(weak)), counts)
        places = (np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners] + 0.5) / counts[
            owners
        ]
        points = ends[owners, 0] + places[:, None] * steps[owners]
        widths = WIDTH_PER_SPACING * spacings[owners]
        return cls(points, widths, angles, np.isin(np.arange(len(creases)), weak))

    def widths_at(self, x: Array) -> Array:
        """Return the width of the facets at points (n, 3), or zero off them."""
        gaps, nearest = self._tree.query(x)
        widths = np.append(self.widths, 0.0)[nearest]
        return np.asarray(widths * (gaps < widths))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)
