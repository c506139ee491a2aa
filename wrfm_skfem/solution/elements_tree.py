"""The record of how the cells of a mesh were refined, which finds the element under a point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Tree:
    """Nested simplices with `vertices` (n, dim + 1, dim) in the coordinates of their mesh cell.

    Node c stands for mesh cell c. The children of a node are the `counts` nodes from `first` on.
    """

    vertices: Array
    first: Array
    counts: Array

    @classmethod
    def of_cells(cls, count: int, dim: int) -> Self:
        unit = np.broadcast_to(np.eye(dim + 1, dim, k=-1), (count, dim + 1, dim))
        return cls(unit, np.zeros(count, dtype=int), np.zeros(count, dtype=int))

    def __len__(self) -> int:
        return len(self.first)

    def split(self, nodes: Array, children: Array) -> "Tree":
        """Return the tree with `children` (nodes, k, dim + 1, dim) appended under the nodes."""
        count, each = children.shape[:2]
        first, counts = (np.pad(part, (0, count * each)) for part in (self.first, self.counts))
        first[nodes], counts[nodes] = len(self) + each * np.arange(count), each
        added = children.reshape(-1, *self.vertices.shape[1:])
        return Tree(np.concatenate([self.vertices, added]), first, counts)

    @cached_property
    def inverses(self) -> Array:
        """The derivatives (n, dim, dim) of each node's own coordinates by those of its cell."""
        return np.linalg.inv((self.vertices[:, 1:] - self.vertices[:, :1]).transpose(0, 2, 1))

    def local(self, nodes: Array, reference: Array) -> Array:
        """Return cell coordinates (dim, n) in the coordinates of the nodes."""
        origins, inverses = (part.take(nodes, axis=-1) for part in self._maps)
        return np.einsum("ijn,jn->in", inverses, reference - origins)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        """First vertices and `inverses` with the nodes last, along which NumPy's loops are fast."""
        return self.vertices[:, 0].T.copy(), self.inverses.transpose(1, 2, 0).copy()

    def descend(self, cells: Array, reference: Array) -> Array:
        """Return the leaf that holds each point, or that it is least outside of."""
        nodes = cells.astype(int)
        active = np.arange(len(nodes))
        while len(active := active[self.counts[nodes[active]] > 0]):
            first, counts = self.first[nodes[active]], self.counts[nodes[active]]
            here, depths = reference.take(active, axis=1), []
            for child in range(counts.max()):
                local = self.local(first + np.minimum(child, counts - 1), here)
                depths.append(np.minimum(local.min(axis=0), 1 - local.sum(axis=0)))
            nodes[active] = first + np.minimum(np.argmax(depths, axis=0), counts - 1)
        return nodes
