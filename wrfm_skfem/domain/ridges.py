"""The angles at which the sides of a region meet: at vertices in 2D, along edges in 3D."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from .points import Points, Simplices
from .sheets import unit
from .triangulation import Triangulation

# The step, as a share of a simplex, from which a direction on a curved cell is taken.
STEP = 1e-4
# Sides closer than this angle are the two lips of a crack.
CRACK = 1e-3


@dataclass(frozen=True)
class Ridges:
    """Places where two faces of a region meet, at the `angles` (n,) measured inside it.

    `ends` (n, dim - 1) are sorted mesh vertices, and `facets` (2, n) the two sides. `simplices`
    lie behind the first side. Their vertices are the ends, then the rest of that side, then the
    one off it. `axes` (n, 2, dim) holds two directions across the ridge: along the first side, and
    from there into the region.
    """

    ends: Array
    angles: Array
    facets: Array
    simplices: Simplices
    axes: Array

    @classmethod
    def of(cls, triangulation: Triangulation, regions: Array) -> Self:
        """Find the ridges of the regions, whose numbers are given per cell."""
        dim, labels = triangulation.dim, np.append(regions[triangulation.cells], -1)
        roots, sides = np.nonzero(labels[triangulation.neighbours] != labels[:-1, None])
        turns = (np.arange(dim)[:, None] + np.arange(dim)) % dim
        on_face = triangulation.face_corners[sides][:, turns].reshape(-1, dim)
        roots, sides = roots.repeat(dim), sides.repeat(dim)
        corners = roots[:, None], np.column_stack([on_face, sides])
        ends = np.sort(triangulation.vertices[corners][:, : dim - 1], axis=1)
        keys = np.column_stack([ends, labels[roots]])
        order = np.lexsort(keys.T)
        twins = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
        # Where a region touches itself, more than two faces meet, in no known order.
        twins = twins[~np.isin(twins, [twins - 1, twins + 1])]
        first, second = order[twins], order[twins + 1]

        simplices = Simplices(triangulation.cells[roots], triangulation.reference[corners])
        middle = np.append(np.full(dim - 1, 1 / (dim - 1)), [0, 0])[:, None]
        stencil = np.hstack([middle, middle + STEP * (np.eye(dim + 1)[:, 1:] - middle)])
        x = triangulation.quadrature.place(simplices, stencil).x.T.reshape(-1, dim + 1, dim)
        axes: list[Array] = []
        for step in (x[:, 1:] - x[:, :1]).transpose(1, 0, 2):
            axes.append(unit(step - sum(a * (a * step).sum(axis=1)[:, None] for a in axes)))
        along, inward = axes[-2:]
        cosines, sines = ((a[first] * along[second]).sum(axis=1) for a in (along, inward))
        angles = (np.arctan2(sines, cosines) - CRACK) % (2 * np.pi) + CRACK
        facets = triangulation.facets[roots, sides]
        across = np.stack([along[first], inward[first]], axis=1)
        return cls(ends[first], angles, facets[[first, second]], simplices[first], across)

    def __getitem__(self, index: Array) -> "Ridges":
        ends, angles, facets = self.ends[index], self.angles[index], self.facets[:, index]
        return Ridges(ends, angles, facets, self.simplices[index], self.axes[index])

    def __len__(self) -> int:
        return len(self.angles)

    def approach(self, triangulation: Triangulation, shares: Array) -> Points:
        """Return points at these shares of the way from each ridge into its simplex."""
        dim = triangulation.dim
        start = np.append(np.full(dim - 1, 1 / (dim - 1)), [0, 0])[:, None]
        goal = np.append(np.zeros(dim - 1), [0.9, 0.1])[:, None]
        return triangulation.quadrature.place(self.simplices, start + shares * (goal - start))
