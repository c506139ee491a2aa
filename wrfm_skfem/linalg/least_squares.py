"""Block-sparse least squares: normal equations by Cholesky, made accurate by conjugate gradients."""

from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter, itemgetter

import numpy as np

from ..arrays import Array
from .dissection import Node, dissect
from .fronts import Columns, backward, factorise, forward
from .pool import Handle, Pool

# The tree is cut into tasks of at least this many columns and at most this many subtrees. The
# cut does not depend on the workers, so neither does the rounding.
TASK_COLUMNS = 1000
SUBTREES = 32
# Iteration stops once a step changes the residual by less than this share of it.
SETTLED = 1e-4
MAX_STEPS = 40


@dataclass
class _Task:
    nodes: list[Node]
    children: list[int]
    level: int


class BlockMatrix:
    """Dense row blocks, each over a few column blocks.

    Args:
        stencils: The column blocks of each row block.
        rows: For each row block, a handle to its matrix: those column blocks side by side.
        heights: The number of rows of each row block.
        sizes: The number of columns of each column block.
        keys: Coordinates (blocks, k) along which the column blocks can be ordered.
    """

    def __init__(
        self,
        stencils: list[list[int]],
        rows: list[Handle],
        heights: Array,
        sizes: Array,
        keys: Array,
        pool: Pool | None = None,
    ) -> None:
        self.pool, self.sizes = pool or Pool(), sizes
        self.starts = np.cumsum(sizes) - sizes
        self.row_starts = np.cumsum(heights) - heights
        self.shape = int(heights.sum()), int(sizes.sum())
        self.tasks: list[_Task] = []
        self._cut(dissect(stencils, sizes, keys), max(TASK_COLUMNS, self.shape[1] // SUBTREES))
        owned = [[row for node in task.nodes for row in node.rows] for task in self.tasks]
        columns, lines = Columns(self.starts, sizes), Columns(self.row_starts, heights)
        self._lines = [lines.of(own) for own in owned]
        self.parts = self.pool.map(
            _Part,
            [(own, [stencils[r] for r in own], [rows[r] for r in own], columns) for own in owned],
        )
        self.dtype = np.result_type(
            *self.pool.fetch(attrgetter("dtype"), [(p,) for p in self.parts])
        )
        entries = sum(int(h * sizes[s].sum()) for h, s in zip(heights, stencils, strict=True))
        self._flops = 20.0 * entries / len(self.tasks)

    def _cut(self, node: Node, columns: int) -> int:
        whole = node.columns <= columns or not node.children
        children = [] if whole else [self._cut(child, columns) for child in node.children]
        level = max((self.tasks[child].level + 1 for child in children), default=0)
        self.tasks.append(_Task(node.walk() if whole else [node], children, level))
        return len(self.tasks) - 1

    def times(self, vector: Array) -> Array:
        """Return A @ vector, for a vector of shape (columns, k)."""
        pieces = self.pool.fetch(_Part.times, [(part, vector) for part in self.parts], self._flops)
        result = np.empty((self.shape[0], vector.shape[1]), dtype=np.result_type(*pieces))
        for lines, piece in zip(self._lines, pieces, strict=True):
            result[lines] = piece
        return result

    def adjoint_times(self, vector: Array) -> Array:
        calls = [(part, vector[lines]) for part, lines in zip(self.parts, self._lines, strict=True)]
        pieces = self.pool.fetch(_Part.adjoint_times, calls, self._flops)
        result = np.zeros((self.shape[1], vector.shape[1]), np.result_type(*(p for _, p in pieces)))
        for columns, piece in pieces:
            result[columns] += piece
        return result

    def factor_entries(self) -> int:
        """Return the size of the factor, and of the largest front while it is worked on."""
        nodes = [node for task in self.tasks for node in task.nodes]
        own = np.array([self.sizes[node.blocks].sum() for node in nodes])
        whole = own + np.array([self.sizes[node.border].sum() for node in nodes])
        return int(own @ whole + 4 * whole.max() ** 2)


class _Part:
    """The row blocks of one task."""

    def __init__(
        self, numbers: list[int], stencils: list[list[int]], matrices: list[Array], columns: Columns
    ) -> None:
        self.rows = dict(zip(numbers, zip(stencils, matrices, strict=True), strict=True))
        self.blocks = [(columns.of(stencil), matrix) for stencil, matrix in self.rows.values()]
        self.touched = columns.of(sorted({block for stencil in stencils for block in stencil}))
        self.width = int(columns.used.sum())
        self.dtype = np.result_type(float, *{matrix.dtype for matrix in matrices})

    def times(self, vector: Array) -> Array:
        return np.concatenate([vector[:0], *(matrix @ vector[at] for at, matrix in self.blocks)])

    def adjoint_times(self, vector: Array) -> tuple[Array, Array]:
        result = np.zeros((self.width, vector.shape[1]), np.result_type(self.dtype, vector))
        vector, start = vector.conj(), 0
        for at, matrix in self.blocks:
            result[at] += matrix.T @ vector[start : start + len(matrix)]
            start += len(matrix)
        return self.touched, result[self.touched].conj()

    def factorise(self, nodes: list[Node], updates: list[Handle], sizes: Array, columns: Columns):  # type: ignore[no-untyped-def]
        return factorise(nodes, self.rows, updates, sizes, columns)


class LeastSquares:
    """A factorised problem on the `used` leading columns of each block; the rest stay zero."""

    def __init__(self, matrix: BlockMatrix, used: Array | None = None) -> None:
        self.matrix, pool, tasks = matrix, matrix.pool, matrix.tasks
        columns = Columns(matrix.starts, matrix.sizes if used is None else used)
        order = sorted(range(len(tasks)), key=lambda index: tasks[index].level)
        self._levels = [list(same) for _, same in groupby(order, lambda index: tasks[index].level)]
        self._own = [columns.of(np.concatenate([n.blocks for n in task.nodes])) for task in tasks]
        self._border = [columns.of(task.nodes[-1].border) for task in tasks]
        self._fronts: dict[int, Handle] = {}
        updates: dict[int, Handle] = {}
        for level in self._levels:
            calls = [
                (matrix.parts[i], tasks[i].nodes, [updates.pop(c) for c in tasks[i].children])
                for i in level
            ]
            flops = float(len(self._own[level[0]]) + len(self._border[level[0]])) ** 2 * 200
            done = pool.map(_Part.factorise, [(*c, matrix.sizes, columns) for c in calls], flops)
            del calls
            results = [(result,) for result in done]
            self._fronts.update(zip(level, pool.map(itemgetter(0), results), strict=True))
            updates.update(zip(level, pool.map(itemgetter(1), results), strict=True))
            del done, results

    def precondition(self, vector: Array) -> Array:
        """Return about inv(A^H A) @ vector, for a vector of shape (columns, k)."""
        pool, vector, flops = self.matrix.pool, vector.copy(), self.matrix._flops
        result = np.zeros_like(vector)
        for level in self._levels:
            pieces = pool.fetch(forward, [(self._fronts[index], vector) for index in level], flops)
            for index, (own, border) in zip(level, pieces, strict=True):
                result[self._own[index]] = own
                vector[self._border[index]] += border
        for level in reversed(self._levels):
            pieces = pool.fetch(backward, [(self._fronts[index], result) for index in level], flops)
            for index, own in zip(level, pieces, strict=True):
                result[self._own[index]] = own
        return result

    def solve(self, target: Array) -> tuple[Array, Array]:
        """Minimise |A z - target| for each column of `target`; return z and the residuals."""
        matrix, residual = self.matrix, target.copy()
        floor = 1e-31 * _dots(target, target)
        solution, direction, previous = None, 0.0, 1.0
        for _ in range(MAX_STEPS):
            gradient = matrix.adjoint_times(residual)
            step = self.precondition(gradient)
            gain = _dots(gradient, step)
            if solution is None:
                solution = np.zeros_like(step)
            elif (gain <= SETTLED**2 * _dots(residual, residual) + floor).all():
                return solution + step, residual
            direction = step + _ratio(gain, previous) * direction
            image = matrix.times(direction)
            length = _ratio(gain, _dots(image, image))
            solution += length * direction
            residual = residual - length * image
            previous = gain
        assert solution is not None
        return solution, residual


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ik,ik->k", first.conj(), second).real


def _ratio(top: Array, bottom: Array | float) -> Array:
    return top / np.where(np.asarray(bottom) > 0, bottom, np.inf)
