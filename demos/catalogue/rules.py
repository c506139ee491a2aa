"""Quadrature for the true error. It shares nothing with the solvers."""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

# Panels and Gauss points per panel and axis, by dimension: some 10,000 points in 2D and 3D.
PANELS = {1: 400, 2: 20, 3: 6}
POINTS = {1: 6, 2: 5, 3: 4}
# Each panel toward a singular point is this fraction of the last.
GRADING = 1 / 3


class Rule(NamedTuple):
    """Points `x` (dim, n) and `weights` (n,)."""

    x: np.ndarray
    weights: np.ndarray

    def where(self, inside):
        kept = inside(self.x)
        return Rule(self.x[:, kept], self.weights[kept])

    def transformed(self, matrix):
        return Rule(matrix @ self.x, self.weights * abs(np.linalg.det(matrix)))


def box_rule(*bounds, toward=None, levels=10, panels=None, points=None):
    """Return a composite Gauss rule on a box.

    `toward` holds for each axis the coordinates at which panels end, and toward which they shrink
    `levels` times.
    """
    dim = len(bounds)
    nodes, weights = np.polynomial.legendre.leggauss(points or POINTS[dim])
    axes, axis_weights = [], []
    for (low, high), marks in zip(bounds, toward or [()] * dim, strict=True):
        ends = np.linspace(low, high, (panels or PANELS[dim]) + 1)
        steps = (ends[1] - low) * GRADING ** np.arange(1, levels + 1)
        graded = np.add.outer(np.atleast_1d(marks), [*-steps, 0, *steps])
        ends = np.unique(np.clip([*ends, *graded.ravel()], low, high))
        ends = ends[np.diff(ends, prepend=-np.inf) > 1e-13 * (high - low)]
        half = np.diff(ends)[:, None] / 2
        axes.append((ends[:-1, None] + half * (nodes + 1)).ravel())
        axis_weights.append((half * weights).ravel())
    x = np.reshape(np.meshgrid(*axes, indexing="ij"), (dim, -1))
    return Rule(x, reduce(np.multiply.outer, axis_weights).ravel())


def mesh_rule(mesh, total=12_000):
    """Return a collapsed Gauss rule of about `total` points on cells of any shape."""
    dim = mesh.dim()
    if dim == 1:
        return box_rule((mesh.p.min(), mesh.p.max()))
    count = max(round((total / mesh.nelements) ** (1 / dim)), 3)
    reference, weights = box_rule(*[(0, 1)] * dim, panels=1, points=count)
    if mesh.refdom.nnodes == dim + 1:
        for axis in range(1, dim):
            rest = 1 - reference[:axis].sum(axis=0)
            reference[axis], weights = reference[axis] * rest, weights * rest
    mapping = mesh.mapping()
    weights = np.abs(mapping.detDF(reference)) * weights
    return Rule(mapping.F(reference).reshape(dim, -1), weights.ravel())


def graded_mesh_rule(mesh, corners, total=8_000):
    """Return a rule on triangles that shrinks toward the vertices at `corners` (2, n)."""
    count = max(round(np.sqrt(total / mesh.nelements)), 4)
    gaps = np.linalg.norm(mesh.p[:, : mesh.nvertices, None] - corners[:, None], axis=0)
    at_corner = np.isin(mesh.t, gaps.argmin(axis=0))
    apexes, parts = np.where(at_corner.any(axis=0), at_corner.argmax(axis=0), -1), []
    for apex in np.unique(apexes):
        toward = [0 if apex >= 0 else (), ()]
        (r, s), weights = box_rule((0, 1), (0, 1), toward=toward, levels=8, panels=1, points=count)
        reference = np.roll([1 - r, r * s, r * (1 - s)], apex, axis=0)[1:]
        cells, mapping = np.flatnonzero(apexes == apex), mesh.mapping()
        weights = np.abs(mapping.detDF(reference, cells)) * weights * r
        parts.append((mapping.F(reference, cells).reshape(2, -1), weights.ravel()))
    return Rule(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


def nested_cubes(centre, levels):
    """Return a rule on the unit cube, made of shells that shrink threefold toward a point."""
    centre, parts = np.array(centre), []
    for level in range(levels):
        shell = box_rule(*[(0, 1)] * 3, panels=3, points=2 if level else 3)
        shell = shell.where(lambda x: x.max(axis=0) > 1 / 3)
        for corner in product((0, 1), repeat=3):
            parts.append(shell.transformed(np.diag(corner - centre) / 3**level))
    x, weights = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Rule(centre[:, None] + x, weights)
