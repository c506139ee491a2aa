"""The positions of the second-order nodes of a cell, whichever nodes its file lists."""

from itertools import combinations

import numpy as np

from .raw import CellBlock
from .shapes import CornerList, Shape

# Blending the edges of a face, or the faces of a hexahedron, gives its centre as these
# multiples of the middles of its parts. Both keys count corners.
_BLEND = {2: {1: 1 / 2}, 4: {1: -1 / 4, 2: 1 / 2}, 8: {1: 1 / 8, 2: -1 / 4, 4: 1 / 2}}


def middles(block: CellBlock, points: np.ndarray) -> np.ndarray:
    """The middle of each part in `block.shape.middles`, with shape (parts, cells, dim)."""
    known = {frozenset([i]): points[column] for i, column in enumerate(block.corners.T)}
    known |= _listed_middles(block, points)
    for part in map(frozenset, block.shape.middles):
        if part not in known:
            weights = _BLEND[len(part)]
            known[part] = sum(weights[len(sub)] * x for sub, x in known.items() if sub < part)
    return np.array([known[frozenset(part)] for part in block.shape.middles])


def spanned_parts(shape: Shape, corners: np.ndarray) -> np.ndarray:
    """For each row of corners, the smallest part in `shape.middles` that holds them all."""
    table = np.zeros(2**shape.corners, dtype=int)
    for index, part in reversed(list(enumerate(shape.middles))):
        for size in range(2, len(part) + 1):
            for subset in combinations(part, size):
                table[sum(1 << corner for corner in subset)] = index
    return table[(1 << corners).sum(axis=1)]


def _listed_middles(block: CellBlock, points: np.ndarray) -> dict[frozenset[int], np.ndarray]:
    parts: tuple[CornerList, ...] = block.middles or block.shape.middles
    further = block.nodes[:, block.shape.corners :].T
    if block.order <= 2:
        return {frozenset(p): points[column] for p, column in zip(parts, further, strict=False)}
    inner = block.order - 1
    # The interpolating polynomial's constant term is its value in the middle of the edge.
    weights = np.linalg.inv(np.vander(np.linspace(-1, 1, inner + 2)))[-1]
    found = {}
    for index, (start, end) in enumerate(part for part in parts if len(part) == 2):
        along = [block.nodes[:, start], *further[index * inner :][:inner], block.nodes[:, end]]
        found[frozenset((start, end))] = np.tensordot(weights, points[np.array(along)], axes=1)
    return found
