"""The common refinement of two sides that are joined, whether or not their facets match."""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .chart import Chart
from .clipping import clip
from .patch import CutCells, Patch
from .points import determinant

# Faces lie on each other if their distance is below this share of the domain, as after a file's
# rounding.
COINCIDENT = 1e-6
# A vertex this near a face's edge, in its barycentric coordinates, lies on that edge.
ON_EDGE = 1e-9


@dataclass(frozen=True)
class Mortar:
    """Simplices of faces, each given twice: in its root on the `near` side and on the `far`."""

    near: CutCells
    far: CutCells

    def __len__(self) -> int:
        return len(self.near)

    def __getitem__(self, index: Array) -> "Mortar":
        return Mortar(self.near[index], self.far[index])

    @classmethod
    def of(cls, chart: Chart, near: CutCells, far: CutCells, shift: Array) -> "Mortar":
        """Cut the `near` faces by the `far` ones, onto which `shift` moves them."""
        slack = COINCIDENT * chart.diameter
        reaches = (slack / 2 + 2 * chart.bends[side.roots] for side in (near, far))
        first, second, own, other = overlaps(
            near.y + shift, far.y, near.vertices, far.vertices, *reaches
        )
        return cls(replace(near[first], vertices=own), replace(far[second], vertices=other))

    @property
    def turned(self) -> "Mortar":
        return Mortar(self.far, self.near)

    @property
    def measure(self) -> float:
        edges = self.near.y[:, 1:] - self.near.y[:, :1]
        if not edges.shape[1]:
            return float(len(self))
        squares = np.abs(determinant(edges @ edges.transpose(0, 2, 1)))
        return float(np.sqrt(squares).sum()) / factorial(edges.shape[1])

    def within(self, patch: Patch, chart: Chart) -> "Mortar":
        """Return the part whose near side lies in a patch."""
        held = self[patch.holds(self.near.roots)]
        if not len(held):
            return held
        both = np.concatenate([held.near.vertices, held.far.vertices], axis=2)
        parts, origin = clip(both, patch.lo, patch.hi, 4 * chart.rounding)
        own, other = np.split(parts, 2, axis=2)
        held = held[origin]
        return Mortar(replace(held.near, vertices=own), replace(held.far, vertices=other))


def faces_of(chart: Chart, facets: Array, cells: Array) -> CutCells:
    """Return each of the facets as faces of the roots in the cell that is given for it."""
    triangulation = chart.triangulation
    seen_from = np.full(triangulation.mesh.nfacets + 1, -1)
    seen_from[facets] = cells
    roots, sides = np.nonzero(seen_from[triangulation.facets] == triangulation.cells[:, None])
    corners, units = triangulation.face_corners[sides], np.eye(chart.dim + 1)
    vertices = np.concatenate([chart.corners[roots[:, None], corners], units[corners]], axis=2)
    beyond, under = triangulation.neighbours[roots, sides], triangulation.facets[roots, sides]
    return CutCells(roots, vertices, beyond, under, -units[sides])


def overlaps(
    near: Array, far: Array, near_data: Array, far_data: Array, near_reach: Array, far_reach: Array
) -> tuple[Array, Array, Array, Array]:
    """Cut faces (n, dim, dim) by the `far` ones that lie on them, within the sum of their reaches.

    Return each part's near and far face, and the data (n, dim, m) of both at its vertices.
    """
    dim = near.shape[2]
    first, second = _close_pairs(near, far, near_reach.min() + far_reach.min())
    near, far = near[first], far[second]
    origins, edges = far[:, :1], far[:, 1:] - far[:, :1]
    along = (near - origins) @ np.linalg.pinv(edges) if dim > 1 else np.zeros((len(far), 1, 0))
    weights = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
    columns = [weights, near - weights @ far, near_data[first], weights @ far_data[second]]
    bounds = np.zeros(dim), np.full(dim, np.inf), np.full(dim, ON_EDGE)
    parts, origin = clip(np.concatenate(columns, axis=2), *bounds)
    _, gaps, own, other = np.split(parts, [dim, 2 * dim, 2 * dim + near_data.shape[2]], axis=2)
    first, second = first[origin], second[origin]
    close = np.abs(gaps).max(axis=(1, 2), initial=0.0) <= near_reach[first] + far_reach[second]
    return first[close], second[close], own[close], other[close]


def _close_pairs(first: Array, second: Array, slack: float) -> tuple[Array, Array]:
    """Return the pairs of simplices (n, vertices, dim) whose bounding balls meet."""
    centres = first.mean(axis=1), second.mean(axis=1)
    radii = [
        np.linalg.norm(simplices - centre[:, None], axis=2).max(axis=1)
        for simplices, centre in zip((first, second), centres, strict=True)
    ]
    pairs = []
    for own in (0, 1):
        # The larger of two finds the smaller.
        found = KDTree(centres[1 - own]).query_ball_point(centres[own], 2 * radii[own] + slack)
        askers = np.repeat(np.arange(len(found)), [len(each) for each in found])
        pairs.append(np.array([askers, np.concatenate(found)], dtype=int)[:: 1 - 2 * own])
    one, other = np.unique(np.hstack(pairs), axis=1)
    distances = np.linalg.norm(centres[0][one] - centres[1][other], axis=1)
    meet = distances <= radii[0][one] + radii[1][other] + slack
    return one[meet], other[meet]
