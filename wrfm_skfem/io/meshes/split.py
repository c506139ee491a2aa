"""Splitting cells into simplices that conform with those of their neighbours."""

import numpy as np

from .raw import CellBlock
from .shapes import QUAD, Shape


def simplices(block: CellBlock, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The parent row of each simplex, and its corners as positions in the parent."""
    shape, corners = block.shape, block.corners
    if shape.is_simplex:
        return np.arange(len(corners)), np.broadcast_to(np.arange(shape.corners), corners.shape)
    local = halves(_better_diagonal(points[corners])) if shape is QUAD else _cones(shape, corners)
    parents = np.repeat(np.arange(len(corners)), local.shape[1])
    local = local.reshape(len(parents), -1)
    proper = ~repeats_a_node(corners[parents[:, None], local])
    return parents[proper], local[proper]


def repeats_a_node(cells: np.ndarray) -> np.ndarray:
    """Which rows name a node twice, as a wedge written as a collapsed hexahedron does."""
    return (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(axis=1)


def halves(start: np.ndarray) -> np.ndarray:
    """The two triangles of each quadrilateral, cut along the diagonal from corner `start`."""
    return (start[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])) % 4


def _better_diagonal(x: np.ndarray) -> np.ndarray:
    """The diagonal whose smaller half is larger. It stays inside a cell that is not convex."""
    ahead, behind = np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x
    areas = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    areas *= np.sign(areas.sum(axis=1, keepdims=True))
    return areas.argmin(axis=1) % 2


def _cones(shape: Shape, corners: np.ndarray) -> np.ndarray:
    """Join each cell's lowest node to the triangles of all its faces.

    A quadrilateral face is cut through its own lowest node, so both of its cells cut it alike.
    The faces that touch the cell's lowest node give flat tetrahedra, which the caller drops.
    """
    triangles = []
    for face in map(np.array, shape.faces):
        if len(face) == 3:
            triangles.append(np.broadcast_to(face, (len(corners), 1, 3)))
        else:
            triangles.append(face[halves(corners[:, face].argmin(axis=1))])
    bases = np.concatenate(triangles, axis=1)
    apex = np.broadcast_to(corners.argmin(axis=1)[:, None, None], (*bases.shape[:2], 1))
    return np.concatenate([apex, bases], axis=2)
