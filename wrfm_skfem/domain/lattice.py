"""The regular subdivision of a simplex."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Lattice(NamedTuple):
    """Barycentric `points` (dim + 1, n) and the small simplices `cells` (order^dim, dim + 1)."""

    points: Array
    cells: Array


@cache
def lattice(dim: int, order: int) -> Lattice:
    """Cut each edge in `order` parts, by Freudenthal's rule, under which neighbours conform."""
    # The simplex is order >= z[0] >= ... >= z[dim - 1] >= 0, and its cells are monotone paths.
    grid = np.indices((order + 1,) * dim).reshape(dim, -1).T
    nodes = grid[(np.diff(grid, axis=1) <= 0).all(axis=1)]
    numbers = np.full((order + 2,) * dim, -1)
    numbers[tuple(nodes.T)] = np.arange(len(nodes))
    moves = np.eye(dim, dtype=int)[list(permutations(range(dim)))]
    paths = np.pad(moves, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
    visited = (nodes[:, None, None] + paths).reshape(-1, dim + 1, dim)
    cells = numbers[tuple(visited.transpose(2, 0, 1))]
    points = -np.diff(nodes, axis=1, prepend=order, append=0).T / order
    return Lattice(points, cells[(cells >= 0).all(axis=1)])
