"""Finding the piece of a field under a point, for its subdomain and its share of the error."""

import numpy as np

from ...arrays import Array
from ...domain.boxes import BoxTree
from ...domain.points import Points, Simplices

# Boxes grow by this much in cell coordinates, so that a point on a face is in at least one.
PADDING = 1e-12
POINTS_AT_ONCE = 2**14


def pieces_under(simplices: Simplices, points: Points) -> Array:
    """Return the index of the simplex that each located point lies deepest in, or -1."""
    assert points.reference is not None
    vertices = simplices.vertices
    inverses = np.linalg.pinv((vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1))
    # The cell's number serves as one more coordinate.
    tree = BoxTree(
        np.vstack([vertices.min(axis=1).T - PADDING, simplices.cells - 0.25]),
        np.vstack([vertices.max(axis=1).T + PADDING, simplices.cells + 0.25]),
    )
    keys = np.vstack([points.reference, points.cells])
    found, deepest = np.full(len(points), -1), np.full(len(points), -np.inf)
    for start in range(0, len(points), POINTS_AT_ONCE):
        for rows, pieces in tree.pairs(keys[:, start : start + POINTS_AT_ONCE].copy()):
            rows = start + rows
            offsets = points.reference.T[rows] - vertices[pieces, 0]
            local = np.einsum("nij,nj->in", inverses[pieces], offsets)
            depths = np.minimum(local.min(axis=0), 1 - local.sum(axis=0))
            np.maximum.at(deepest, rows, depths)
            winners = depths == deepest[rows]
            found[rows[winners]] = pieces[winners]
    return found
