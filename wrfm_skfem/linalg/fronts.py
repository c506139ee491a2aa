"""Multifrontal Cholesky factorisation of the normal equations, one subtree at a time.

Read by columns, a row-major block is its own transpose. So what is factorised is A^T conj(A), the
conjugate of the normal matrix. With constraints it is L D L^H, where D is -1 for the multipliers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from operator import iadd
from typing import Any

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
from .dense import adjoint
from .dissection import Node
from .kernels import add_gram, add_product, substitute
from .pool import Pool
from .strips import STRIP, cholesky, eliminate

# Keeps the factorisation alive where the normal equations are singular to rounding, or the
# constraints dependent.
SHIFT = 2e-15
# Adding an entry to a front takes as long as this many flops.
ADD_FLOPS = 100
# In a row block of more entries, it pays to work in place, and to skip unused columns and stretches
# of zeros longer than SHORTEST_GAP.
LARGE_ENTRIES, SHORTEST_GAP = 50_000, 16


@dataclass(frozen=True)
class Layout:
    """`sizes` gives the columns of each block, and `exact` the constraints among the rows of a row
    block. `used` counts the unknowns of each block, and then the multipliers of each row block."""

    sizes: list[int]
    used: list[int]
    exact: dict[int, Array]


@dataclass(frozen=True)
class Front:
    """One block column of the factor, and the places of its rows in the vector of a subtree.

    Its `own` end with the `multipliers`.
    """

    own: slice
    multipliers: slice
    border: Array
    lower: Array
    below: Array


@dataclass
class Update:
    """The Schur complement that a subtree leaves on its border, and the original diagonal."""

    node: int
    blocks: list[int]
    matrix: Array
    diagonal: Array


class _Frontal:
    """The lower triangle of a node's matrix: `own` and `below` go into the factor, and `rest` to
    the parent. Of its `count` own unknowns, the first `columns` are no multipliers."""

    def __init__(self, node: Node, layout: Layout, dtype: np.dtype) -> None:
        blocks, self.layout, self.used = node.blocks + node.border, layout, layout.used
        starts = [0, *accumulate(self.used[block] for block in blocks)]
        self.columns = starts[sum(block < len(layout.sizes) for block in node.blocks)]
        self.start = dict(zip(blocks, starts, strict=False))
        self.count, beyond = starts[len(node.blocks)], starts[-1] - starts[len(node.blocks)]
        self.own = np.zeros((self.count, self.count), dtype, "F")
        self.below = np.zeros((beyond, self.count), dtype, "F")
        self.rest = np.zeros((beyond, beyond), dtype, "F")

    def part(self, row: int, height: int, column: int, width: int) -> Array:
        if column >= self.count:
            matrix, row, column = self.rest, row - self.count, column - self.count
        elif row >= self.count:
            matrix, row = self.below, row - self.count
        else:
            matrix = self.own
        return matrix[row : row + height, column : column + width]

    def add_rows(self, number: int, stencil: list[int], matrix: Array) -> None:
        sizes = self.layout.sizes
        offsets = accumulate((sizes[block] for block in stencil), initial=0)
        spans = [
            (self.start[block], offset, self.used[block])
            for block, offset in zip(stencil, offsets, strict=False)
        ]
        runs = self._runs(spans)
        if matrix.size > LARGE_ENTRIES:
            self._add_large([span for span in spans if span[2]], matrix)
        else:
            used = matrix[:, : spans[-1][1] + spans[-1][2]]
            gram = (adjoint(used) @ used).T
            for row, down, height in runs:
                for column, across, width in runs:
                    if column <= row:
                        part = self.part(row, height, column, width)
                        part += gram[down : down + height, across : across + width]
        if number in self.layout.exact:
            exact, row = matrix[self.layout.exact[number]].conj(), self.start[len(sizes) + number]
            for column, offset, width in runs:
                self.part(row, len(exact), column, width)[:] += exact[:, offset : offset + width]

    def _add_large(self, runs: list[Any], matrix: Array) -> None:
        """Add the Gram matrix in place. The rows of one joint are zero over other neighbours."""
        strips = [matrix[:, offset : offset + width].T for _, offset, width in runs]
        filled: Any = [strip.any(axis=0) if len(runs) > 1 else None for strip in strips]
        for (row, _, height), strip, own in zip(runs, strips, filled, strict=True):
            for some in _stretches(own, own):
                add_gram(self.part(row, height, row, height), strip[:, some])
            for (column, _, width), other, theirs in zip(runs, strips, filled, strict=True):
                for some in _stretches(own, theirs) if column < row else ():
                    add_product(
                        self.part(row, height, column, width), strip[:, some], other[:, some]
                    )

    def note_diagonal(self) -> None:
        """Keep the diagonal of the rows, before updates lower it."""
        self.diagonal = np.concatenate([self.own.diagonal().real, self.rest.diagonal().real])

    def add_update(self, update: Update, team: Pool) -> None:
        """Its blocks are in the order of elimination, so one lower triangle falls on the other."""
        counts = [self.used[block] for block in update.blocks]
        starts = [self.start[block] for block in update.blocks]
        runs = self._runs(list(zip(starts, accumulate(counts, initial=0), counts, strict=False)))
        pairs = []
        for number, (column, across, width) in enumerate(runs):
            self.diagonal[column : column + width] += update.diagonal[across : across + width]
            for row, down, height in runs[number:]:
                for left in range(0, width, STRIP):
                    top, wide = left if row == column else 0, min(STRIP, width - left)
                    part = self.part(row + top, height - top, column + left, wide)
                    first = across + left
                    source = update.matrix[down + top : down + height, first : first + wide]
                    pairs.append((part, source))
        team.map(iadd, pairs, ADD_FLOPS * update.matrix.size / 2 / max(len(pairs), 1))

    def eliminate(self, team: Pool) -> None:
        """Turn `own` and `below` into the factor, and `rest` into the Schur complement."""
        n, own, below = self.columns, self.own, self.below
        scale = self.diagonal[:n]
        scale = np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
        _shifted_cholesky(own[:n, :n], scale, team)
        eliminate(own[:n, :n], below[:, :n], self.rest, team)
        if n < self.count:
            eliminate(own[:n, :n], own[n:, :n], own[n:, n:], team)
            add_product(below[:, n:], below[:, :n], own[n:, :n], subtract=True)
            own[n:, n:] *= -1
            below[:, n:] *= -1
            # A constraint is one of the rows too, so its pivot is at most one.
            _shifted_cholesky(own[n:, n:], 1.0, team)
            eliminate(own[n:, n:], below[:, n:], self.rest, team, subtract=False)

    def _runs(self, spans: list[tuple[int, int, int]]) -> list[list[int]]:
        """Join spans (start here, start there, count) that are adjacent in both places."""
        runs: list[list[int]] = []
        for here, there, count in spans:
            last = runs[-1] if runs else (-1, -1, 0)
            if here != self.count and here - last[0] == there - last[1] == last[2]:
                runs[-1][2] += count
            elif count:
                runs.append([here, there, count])
        return runs


def _stretches(first: Array | None, second: Array | None) -> list[slice]:
    """Return slices that cover the rows marked in both, and all rows if there are no marks."""
    if first is None or second is None:
        return [slice(None)]
    rows = np.flatnonzero(first & second)
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > SHORTEST_GAP) + 1)
    return [slice(group[0], group[-1] + 1) for group in groups if len(group)]


def _shifted_cholesky(matrix: Array, scale: Array | float, team: Pool) -> None:
    """Overwrite a matrix with its factor, after the least shift of its diagonal that allows one."""
    original, shift = matrix.copy("F"), SHIFT
    while True:
        np.einsum("ii->i", matrix)[:] += shift * scale
        if cholesky(matrix, team):
            return
        if not shift < 1:
            raise np.linalg.LinAlgError("The normal equations are not finite.")
        matrix[:], shift = original, 30 * shift


def factorise(
    rows: Callable[[int], tuple[list[int], Array]],
    dtype: np.dtype,
    nodes: list[Node],
    updates: list[Update],
    layout: Layout,
    team: Pool,
) -> tuple[list[Front], Update]:
    """Eliminate nodes in order. `rows` gives a row block with its stencil, and `updates` come from
    children outside this list.

    The vector of a subtree holds the unknowns of its nodes' blocks, and then of its border.
    """
    fronts, waiting = [], {update.node: update for update in updates}
    dtype = np.result_type(dtype, *{update.matrix.dtype for update in updates})
    blocks = [block for node in nodes for block in node.blocks] + nodes[-1].border
    places = spread(blocks, layout.used)
    done = 0
    for node in nodes:
        check_deadline()
        frontal = _Frontal(node, layout, dtype)
        for row in node.rows:
            stencil, matrix = rows(row)
            frontal.add_rows(row, stencil, np.ascontiguousarray(matrix, dtype))
        frontal.note_diagonal()
        for child in node.children:
            frontal.add_update(waiting.pop(child), team)
        frontal.eliminate(team)
        own, done = slice(done, done + frontal.count), done + frontal.count
        if frontal.count:
            multipliers, border = (
                slice(own.start + frontal.columns, done),
                gather(places, node.border),
            )
            fronts.append(Front(own, multipliers, border, frontal.own, frontal.below))
        left = frontal.rest, frontal.diagonal[frontal.count :]
        waiting[node.number] = Update(node.number, node.border, *left)
    return fronts, waiting[nodes[-1].number]


def forward(fronts: list[Front], own: Array, beyond: int) -> Array:
    """Solve with a subtree's factor; return its own entries, then the change on its border."""
    result, vector = _joined(fronts, own, np.zeros((beyond, own.shape[1])))
    for front in fronts:
        substitute(front.lower, vector[front.own])
        # Unlike @, dot releases the interpreter's lock when the result is small.
        vector[front.border] -= front.below.dot(vector[front.own])
        vector[front.multipliers] *= -1
    return result


def backward(fronts: list[Front], own: Array, border: Array) -> Array:
    """Solve with the transpose of a subtree's factor; return its own entries."""
    result, vector = _joined(fronts, own, border)
    for front in reversed(fronts):
        vector[front.own] -= front.below.T.dot(vector.take(front.border, axis=0))
        substitute(front.lower, vector[front.own], transposed=True)
    return result[: len(own)]


def _joined(fronts: list[Front], own: Array, border: Array) -> tuple[Array, Array]:
    """Return a subtree's vector, and a view in which a real factor sees real columns."""
    vector = np.ascontiguousarray(np.concatenate([own, border]))
    return vector, vector.view(fronts[0].lower.dtype) if fronts else vector


def spread(blocks: list[int] | range, counts: list[int] | dict[int, int]) -> dict[int, Array]:
    """Return the places of each block's entries in a vector that holds these blocks in turn."""
    ends = list(accumulate(counts[block] for block in blocks))
    places = np.arange(ends[-1] if ends else 0)
    return {b: places[end - counts[b] : end] for b, end in zip(blocks, ends, strict=True)}


def gather(places: dict[int, Array], blocks: list[int]) -> Array:
    return np.concatenate([np.zeros(0, int), *(places[block] for block in blocks)])
