"""Multifrontal Cholesky factorisation of the normal equations, one subtree at a time."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .dense import adjoint, whitening
from .dissection import Node

# Keeps the factorisation alive where the normal equations are singular to rounding.
SHIFT = 2e-15


@dataclass(frozen=True)
class Columns:
    """Where each block starts in a vector, and how many of its leading columns are used."""

    starts: Array
    used: Array

    def of(self, blocks: Array | list[int]) -> Array:
        return _ranges(self.starts[blocks], self.used[blocks])


@dataclass(frozen=True)
class Front:
    """One block column of the factor: the inverse of its diagonal part, and the part below."""

    own: Array
    border: Array
    inverse: Array
    below: Array


@dataclass
class Update:
    """The Schur complement that a subtree leaves on its border, and the original diagonal."""

    blocks: Array
    matrix: Array
    diagonal: Array


def factorise(
    nodes: list[Node],
    rows: dict[int, tuple[list[int], Array]],
    updates: list[Update],
    sizes: Array,
    columns: Columns,
) -> tuple[list[Front], Update]:
    """Eliminate nodes in order. `updates` come from children outside this list."""
    fronts, stack, used = [], list(updates), columns.used
    dtype = np.result_type(float, *(m.dtype for _, m in rows.values()), *(u.matrix for u in stack))
    position = np.zeros(len(sizes), dtype=int)
    for node in nodes:
        blocks = np.concatenate([node.blocks, node.border])
        position[blocks] = np.cumsum(used[blocks]) - used[blocks]
        count, total = used[node.blocks].sum(), used[blocks].sum()
        front, diagonal = np.zeros((total, total), dtype=dtype), np.zeros(total)
        for row in node.rows:
            stencil, matrix = rows[row]
            if (used[stencil] < sizes[stencil]).any():
                matrix = matrix[
                    :, _ranges(np.cumsum(sizes[stencil]) - sizes[stencil], used[stencil])
                ]
            gram = adjoint(matrix) @ matrix
            _scatter(front, diagonal, gram, gram.diagonal().real, position[stencil], used[stencil])
        for _ in node.children:
            child = stack.pop()
            places = position[child.blocks], used[child.blocks]
            _scatter(front, diagonal, child.matrix, child.diagonal, *places)
        inverse = whitening(front[:count, :count], SHIFT, diagonal[:count])
        below = front[count:, :count] @ adjoint(inverse)
        schur = below @ adjoint(below)
        np.subtract(front[count:, count:], schur, out=schur)
        fronts.append(Front(columns.of(node.blocks), columns.of(node.border), inverse, below))
        stack.append(Update(node.border, schur, diagonal[count:]))
    return fronts, stack[0]


def forward(fronts: list[Front], vector: Array) -> tuple[Array, Array]:
    """Apply the fronts to a vector; return their own entries and the change on the border."""
    vector = vector.copy()
    vector[fronts[-1].border] = 0
    for front in fronts:
        vector[front.own] = own = front.inverse @ vector[front.own]
        vector[front.border] -= front.below @ own
    return np.concatenate([vector[front.own] for front in fronts]), vector[fronts[-1].border]


def backward(fronts: list[Front], vector: Array) -> Array:
    """Apply the adjoint of the fronts; return their own entries."""
    vector = vector.conj() if np.iscomplexobj(vector) else vector.copy()
    for front in reversed(fronts):
        own = vector[front.own] - front.below.T @ vector[front.border]
        vector[front.own] = front.inverse.T @ own
    return np.concatenate([vector[front.own] for front in fronts]).conj()


def _scatter(
    front: Array, diagonal: Array, part: Array, part_diagonal: Array, starts: Array, counts: Array
) -> None:
    """Add a matrix into the lower triangle of the front, in runs of adjacent blocks."""
    runs: list[list[int]] = []
    offset = 0
    for start, count in zip(starts.tolist(), counts.tolist(), strict=True):
        if runs and runs[-1][0] + runs[-1][2] == start:
            runs[-1][2] += count
        else:
            runs.append([start, offset, count])
        offset += count
    slices = [(slice(start, start + n), slice(at, at + n)) for start, at, n in runs]
    for target, source in slices:
        diagonal[target] += part_diagonal[source]
        for other_target, other_source in slices:
            if other_target.start <= target.start:
                front[target, other_target] += part[source, other_source]


def _ranges(starts: Array, counts: Array) -> Array:
    ends = np.cumsum(counts)
    return np.arange(counts.sum()) + np.repeat(starts - ends + counts, counts)
