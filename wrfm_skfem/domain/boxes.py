"""Searches among the bounding boxes of cells. Boxes have corners `low` and `high`, (dim, n)."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree

from ..arrays import Array

# Pairs of a point and a box that are held at once, which bounds the memory of a search.
MAX_PAIRS = 2**15
# With this many bins per cell most points start in their own cell or next to it.
BINS_PER_CELL = 2
MIN_BINS = 2**14
# From a bin with more cells than this, a walk would take longer than a nearest-neighbour search.
CROWDED_BIN = 24
NO_BOX, CROWDED = -1, -2


def holds(low: Array, high: Array, x: Array) -> Array:
    return np.asarray(((low <= x) & (x <= high)).all(axis=0))


class BoxTree:
    """A balanced binary tree that lists every box around a point, however the sizes vary."""

    def __init__(self, low: Array, high: Array) -> None:
        dim, count = low.shape
        depth = (count - 1).bit_length()
        order = np.arange(2**depth) * count // 2**depth
        centres = (low + high) / (high - low).mean(axis=1, keepdims=True)
        for level in range(depth):
            groups = order.reshape(2**level, -1)
            places = centres[:, groups]
            along = places[np.ptp(places, axis=2).argmax(axis=0), np.arange(len(groups))]
            halves = np.argpartition(along, groups.shape[1] // 2, axis=1)
            order = np.take_along_axis(groups, halves, axis=1).ravel()
        self._order = order
        self._levels = [(low.take(order, axis=1), high.take(order, axis=1))]
        for _ in range(depth):
            low, high = self._levels[0]
            parents = np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])
            self._levels.insert(0, parents)

    def pairs(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Yield batches of (points, boxes) in which the box holds the point."""
        pending = [(0, np.arange(x.shape[1]), np.zeros(x.shape[1], dtype=np.intp))]
        while pending:
            level, points, nodes = pending.pop()
            low, high = (corner.take(nodes, axis=1) for corner in self._levels[level])
            inside = holds(low, high, x.take(points, axis=1))
            points, nodes = points[inside], nodes[inside]
            if level == len(self._levels) - 1:
                yield points, self._order[nodes]
                continue
            points, nodes = np.tile(points, 2), np.concatenate([2 * nodes, 2 * nodes + 1])
            for start in range(0, len(points), MAX_PAIRS):
                batch = slice(start, start + MAX_PAIRS)
                pending.append((level + 1, points[batch], nodes[batch]))


class BoxGrid:
    """A regular grid that names a box near each point, or `NO_BOX` where surely none holds it."""

    def __init__(self, low: Array, high: Array, centres: Array) -> None:
        dim, count = low.shape
        self._low, self._high = low.min(axis=1, keepdims=True), high.max(axis=1, keepdims=True)
        self._centres, self._unit = centres, (high - low).mean(axis=1, keepdims=True)
        total = max(BINS_PER_CELL * count, MIN_BINS)
        across = (self._high - self._low) / self._unit
        self._counts = np.ceil(across * (total / across.prod()) ** (1 / dim)).astype(np.intp)
        shape = tuple(self._counts[:, 0])

        homes = np.ravel_multi_index(tuple(self._bins(centres)), shape)
        boxes = np.full(shape, NO_BOX, dtype=np.intp)
        boxes.flat[homes] = np.arange(count)
        nearest = distance_transform_edt(boxes < 0, return_distances=False, return_indices=True)
        boxes = boxes[tuple(nearest)]
        boxes.flat[np.flatnonzero(np.bincount(homes) > CROWDED_BIN)] = CROWDED

        # Running sums over signed marks at the boxes' corners count the boxes over each bin.
        ends = self._bins(low), self._bins(high) + 1
        cover = np.zeros(np.add(shape, 1), dtype=np.intp)
        for corner in product((0, 1), repeat=dim):
            marks = tuple(ends[end][axis] for axis, end in enumerate(corner))
            np.add.at(cover, marks, (-1) ** sum(corner))
        for axis in range(dim):
            cover = cover.cumsum(axis=axis)
        self._boxes = np.where(cover[(slice(-1),) * dim] > 0, boxes, NO_BOX)

    def near(self, x: Array) -> Array:
        inside = holds(self._low, self._high, x)
        boxes = self._boxes[tuple(self._bins(np.where(inside, x, self._low)))]
        boxes[~inside] = NO_BOX
        crowded = np.flatnonzero(boxes == CROWDED)
        if len(crowded):
            scaled = (x[:, crowded] - self._low) / self._unit
            boxes[crowded] = self._tree.query(scaled.T, eps=3.0)[1]
        return boxes

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(((self._centres - self._low) / self._unit).T, balanced_tree=False)

    def _bins(self, x: Array) -> Array:
        scale = self._counts / (self._high - self._low)
        return np.minimum(((x - self._low) * scale).astype(np.intp), self._counts - 1)
