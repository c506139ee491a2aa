"""The vertices at which a solution is likely to be singular."""

import numpy as np

from ..arrays import Array
from .chart import Chart

# Facets that meet at more than this angle form a corner. On a second-order mesh the chords of a
# smooth curve meet at wide angles too.
CORNER, CORNER_OF_CURVES = np.radians(3), np.radians(50)


def corner_points(chart: Chart, kinds: Array) -> Array:
    """Return the corners, junctions and ends (n, dim) of the facets whose kind is not 0."""
    mesh, dim = chart.triangulation.mesh, chart.dim
    facets = np.flatnonzero(kinds[:-1])
    vertices, index = np.unique(mesh.facets[:, facets], return_inverse=True)
    if dim == 1:
        return chart.nodes[vertices]
    index = index.reshape(-1, len(facets))
    corners = chart.nodes[vertices][index]
    edges = corners[1:] - corners[0]
    normals = _unit(edges[0, :, ::-1] * [1, -1] if dim == 2 else np.cross(edges[0], edges[1]))
    counts = np.bincount(index.ravel())
    spread, pull = np.zeros((len(vertices), dim, dim)), np.zeros((len(vertices), dim))
    low, high = np.full(len(vertices), np.inf), np.full(len(vertices), -np.inf)
    for own, places in zip(index, corners, strict=True):
        np.add.at(spread, own, normals[:, :, None] * normals[:, None])
        np.add.at(pull, own, _unit(corners.mean(axis=0) - places))
        np.minimum.at(low, own, kinds[facets])
        np.maximum.at(high, own, kinds[facets])
    angle = CORNER if mesh.doflocs.shape[1] == mesh.nvertices else CORNER_OF_CURVES
    sharp = np.linalg.eigvalsh(spread)[:, -2] > counts * np.sin(angle / 2) ** 2
    # At the tip of a crack all facets lie to one side.
    one_sided = np.linalg.norm(pull, axis=1) > 0.5 * counts
    return chart.nodes[vertices[sharp | one_sided | (low != high)]]


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
