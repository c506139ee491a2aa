"""A matrix of dense blocks, spread over the tasks that will factorise it."""

from copy import copy
from operator import attrgetter
from typing import Any

import numpy as np

from ..arrays import Array
from .dissection import Node, Stages, dissect
from .fronts import Front, Layout, Update, factorise, gather, spread
from .pool import Handle, Pool
from .subspace import Subspace
from .subtrees import subtrees

# Reading an entry of a matrix takes as long as this many flops.
READ_FLOPS = 20
# A part with more entries is not copied to restrict it. The copies of both levels would double the
# memory of the rows, and save a third of each product.
LARGE_PART = 500_000


class BlockMatrix:
    """Dense row blocks, each over a few column blocks.

    Args:
        stencils: The column blocks of each row block.
        rows: For each row block, a handle to its matrix: those column blocks side by side.
        heights: The number of rows of each row block.
        sizes: The number of columns of each column block.
        keys: Coordinates (blocks, k) along which the column blocks can be ordered, or their order.
        factorised: The columns of each block that will be factorised, if those are fewer.
    """

    def __init__(
        self,
        stencils: list[list[int]],
        rows: list[Handle],
        heights: Array,
        sizes: Array,
        keys: Array | Stages,
        pool: Pool | None = None,
        factorised: Array | None = None,
    ) -> None:
        self.pool, self.stencils, self._heights = pool or Pool(), stencils, heights
        self.row_starts = np.cumsum(heights) - heights
        self._factorised = sizes if factorised is None else factorised
        self.nodes = dissect(stencils, self._factorised, keys)
        self.tasks = subtrees(self.nodes, self._factorised.tolist())
        owned = [[row for node in task.nodes for row in node.rows] for task in self.tasks]
        self._touched = [sorted({block for row in own for block in stencils[row]}) for own in owned]
        lines, widths = spread(range(len(heights)), heights.tolist()), sizes.tolist()
        self._lines = [gather(lines, own) for own in owned]
        calls = [
            (own, [stencils[r] for r in own], [rows[r] for r in own], {b: widths[b] for b in met})
            for own, met in zip(owned, self._touched, strict=True)
        ]
        self._take(sizes, self.pool.map(Part, calls))

    def restricted(self, subspaces: list[Subspace]) -> "BlockMatrix":
        """Return the matrix over the directions of a subspace of each column block."""
        pairs = zip(self.parts, self._touched, strict=True)
        calls = [(part, {block: subspaces[block] for block in met}) for part, met in pairs]
        sizes, other = np.array([subspace.size for subspace in subspaces]), copy(self)
        flops = 2 * sizes.mean() * self._flops / READ_FLOPS
        other._take(sizes, self.pool.map(Part.restricted, calls, flops))
        return other

    def times(self, vector: Array) -> Array:
        """Return A @ vector, for a vector of shape (columns, k)."""
        calls = [(part, vector[columns]) for part, _, columns in self._filled]
        pieces = self.pool.fetch(_times, calls, self._flops)
        result = np.empty((self.shape[0], vector.shape[1]), np.result_type(self.dtype, vector))
        for (_, lines, _), piece in zip(self._filled, pieces, strict=True):
            result[lines] = piece
        return result

    def adjoint_times(self, vector: Array) -> Array:
        calls = [(part, vector[lines].conj()) for part, lines, _ in self._filled]
        pieces = self.pool.fetch(_transpose_times, calls, self._flops)
        result = np.zeros((self.shape[1], vector.shape[1]), np.result_type(self.dtype, vector))
        for (_, _, columns), piece in zip(self._filled, pieces, strict=True):
            result[columns] += piece
        return result.conj()

    def factor_entries(self) -> int:
        """Return the size of the factor, and of the largest front while it is worked on."""
        widest = max(self._factorised[node.blocks + node.border].sum() for node in self.nodes)
        return int(sum(task.entries for task in self.tasks) + 2 * widest**2)

    def _take(self, sizes: Array, parts: list[Handle]) -> None:
        self.sizes, self.parts, widths = sizes, parts, sizes.tolist()
        self.starts = np.cumsum(sizes) - sizes
        self.shape = int(self._heights.sum()), int(sizes.sum())
        self.places = spread(range(len(sizes)), widths)
        self._filled = [
            (part, lines, gather(self.places, met))
            for part, lines, met in zip(parts, self._lines, self._touched, strict=True)
            if met
        ]
        dtypes = self.pool.fetch(attrgetter("dtype"), [(part,) for part in parts])
        self.dtype = np.result_type(*set(dtypes))
        entries = self._heights @ [sum(widths[block] for block in own) for own in self.stencils]
        self._flops = READ_FLOPS * float(entries) / len(self._filled)


class Part:
    """The row blocks of one task. `sizes` gives the columns of the blocks that they touch."""

    def __init__(
        self,
        numbers: list[int],
        stencils: list[list[int]],
        matrices: list[Array],
        sizes: dict[int, int],
    ) -> None:
        self.rows = dict(zip(numbers, zip(stencils, matrices, strict=True), strict=True))
        places, self.width, self.sizes = spread(list(sizes), sizes), sum(sizes.values()), sizes
        self.blocks = [(gather(places, stencil), matrix) for stencil, matrix in self.rows.values()]
        self.dtype = np.result_type(float, *{matrix.dtype for matrix in matrices})

    def restricted(self, subspaces: dict[int, Subspace]) -> "Part | RestrictedPart":
        view = RestrictedPart(self, subspaces)
        if sum(matrix.size for _, matrix in self.blocks) > LARGE_PART:
            return view
        rows = [view.row(number) for number in self.rows]
        return Part(list(self.rows), [s for s, _ in rows], [m for _, m in rows], view.sizes)

    def times(self, vector: Array) -> Array:
        return np.concatenate([matrix.dot(vector.take(at, axis=0)) for at, matrix in self.blocks])

    def transpose_times(self, vector: Array) -> Array:
        result = np.zeros((self.width, vector.shape[1]), np.result_type(self.dtype, vector))
        start = 0
        for at, matrix in self.blocks:
            result[at] += matrix.T.dot(vector[start : start + len(matrix)])
            start += len(matrix)
        return result

    def factorise(
        self, nodes: list[Node], updates: list[Update], layout: Layout, team: Pool
    ) -> tuple[list[Front], Update]:
        return factorise(self.rows.__getitem__, self.dtype, nodes, updates, layout, team)


class RestrictedPart:
    """A part over the directions of `subspaces`. A row block is formed only when it is needed."""

    def __init__(self, whole: Part, subspaces: dict[int, Subspace]) -> None:
        self.whole, self.subspaces = whole, subspaces
        self.sizes = {block: subspace.size for block, subspace in subspaces.items()}
        kinds = {own.directions.dtype for own in subspaces.values() if own.directions is not None}
        self.dtype = np.result_type(whole.dtype, *kinds)

    def row(self, number: int) -> tuple[list[int], Array]:
        stencil, matrix = self.whole.rows[number]
        return stencil, self._of_rows(stencil, matrix)

    def times(self, vector: Array) -> Array:
        whole = np.zeros((self.whole.width, vector.shape[1]), np.result_type(self.dtype, vector))
        start = first = 0
        for block, width in self.whole.sizes.items():
            moved = self.subspaces[block].along(vector[first : first + self.sizes[block]])
            whole[start : start + len(moved)] = moved
            start, first = start + width, first + self.sizes[block]
        return self.whole.times(whole)

    def transpose_times(self, vector: Array) -> Array:
        return self._of_rows(list(self.whole.sizes), self.whole.transpose_times(vector).T).T

    def factorise(
        self, nodes: list[Node], updates: list[Update], layout: Layout, team: Pool
    ) -> tuple[list[Front], Update]:
        return factorise(self.row, self.dtype, nodes, updates, layout, team)

    def _of_rows(self, blocks: list[int], matrix: Array) -> Array:
        strips, start = [], 0
        for block in blocks:
            strips.append(self.subspaces[block].of_rows(matrix[:, start:]))
            start += self.whole.sizes[block]
        return np.concatenate(strips, axis=1)


def _times(part: Part | RestrictedPart, vector: Array) -> Array:
    return part.times(vector)


def _transpose_times(part: Part | RestrictedPart, vector: Array) -> Array:
    return part.transpose_times(vector)


def factorise_part(part: Part | RestrictedPart, *arguments: Any) -> tuple[list[Front], Update]:
    return part.factorise(*arguments)
