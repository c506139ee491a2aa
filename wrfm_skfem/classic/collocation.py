"""Collocation of the equations, of the boundary conditions and of continuity."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..domain.points import Points
from .equations import PointEquations
from .layout import BoxLayout
from .rows import BoxScheme, CollocatedRows
from .trial import Draw, Overlapping, Separate, TrialSpace

# A patch that is no box has its points cell by cell, less evenly, and so takes more of them.
SPARE_POINTS = 3
# A source is spread by a Gaussian as wide as the points are apart, and cut at this many widths.
SOURCE_REACH = 5.0
# Points of a sheet that are spread at once, which bounds the memory.
SOURCE_CHUNK = 256


class StrongScheme(BoxScheme):
    def __init__(
        self,
        equations: PointEquations,
        layout: BoxLayout,
        draw: Draw,
        points: Array,
        partition: str,
    ) -> None:
        self.overlaps = partition != "a"
        trial: TrialSpace = (
            Overlapping(layout, draw, partition) if self.overlaps else Separate(layout, draw)
        )
        # A feature of degree n changes over about 2 / n half widths.
        super().__init__(equations, layout, trial, points, 2 / draw.count ** (1 / draw.dim))
        self.collocation = [
            layout.gauss_grid(patch, points)
            if patch.is_box
            else layout.inside(patch, points, SPARE_POINTS * int(points.prod()))
            for patch in layout.patches
        ]
        ends = np.cumsum([len(own) for own in self.collocation])
        self.spread = np.split(self._spread_sources(Points.join(self.collocation)), ends, axis=1)

    def rows(self, patch: int) -> list[CollocatedRows]:
        points, frame = self.collocation[patch], self.layout.patches[patch].frame
        weights = np.sqrt(points.weights * self.points.prod() / frame.volume)
        load = self.form.load(points) + self.spread[patch]
        return [
            *(rows.weighted(weights) for rows in self.residuals(patch, points, load)),
            *self.collocated_conditions(patch),
            *([] if self.overlaps else self.continuity(patch, self.form.order)),
        ]

    def _spread_sources(self, points: Points) -> Array:
        """Return the sheet and point sources as a load (equations, n) of the same total.

        No collocation point would meet them otherwise.
        """
        load: Array = np.zeros((self.equations.size, len(points)), dtype=self.equations.dtype)
        spacing = 2 * self.half_widths / self.points
        if (sources := self.equations.sources(spacing)) is None:
            return load
        places, strengths = sources
        tree = KDTree(points.x.T / spacing)
        for start in range(0, len(places), SOURCE_CHUNK):
            some = slice(start, start + SOURCE_CHUNK)
            centres = KDTree(places.x[:, some].T / spacing)
            reach = SOURCE_REACH + tree.query(centres.data)[0].max()
            kernel = centres.sparse_distance_matrix(tree, reach, output_type="coo_matrix")
            kernel.data = np.exp(-(kernel.data**2) / 2)
            load += strengths[:, some] / (kernel @ points.weights) @ kernel
        return load
