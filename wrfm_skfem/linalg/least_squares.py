"""Block-sparse least squares with constraints: minimise |A z - b| where some rows, C z = d, hold.

    | A^H A   C^H | | z |   | A^H b |
    | C       0   | | y | = | d     |

Heavy weights on those rows would be squared in the normal equations. The multipliers y instead keep
the condition of a slender or stiff body that of its stiffness matrix.
"""

from operator import attrgetter, getitem

import numpy as np

from ..arrays import Array
from .dissection import Node, dissect
from .fronts import Front, Layout, Update, backward, factorise, forward, gather, spread
from .iteration import conjugate_gradients, refine
from .multipliers import with_multipliers
from .pool import Handle, Pool
from .subtrees import subtrees

# Reading an entry of a matrix takes as long as this many flops.
READ_FLOPS = 20
# The top three levels of a dissection, which hold half of its flops.
FEW_TASKS = 4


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
        self.pool, self.sizes, widths = pool or Pool(), sizes, sizes.tolist()
        self.starts = np.cumsum(sizes) - sizes
        self.row_starts = np.cumsum(heights) - heights
        self.shape = int(heights.sum()), int(sizes.sum())
        self.stencils, self.nodes = stencils, dissect(stencils, sizes, keys)
        self.tasks = subtrees(self.nodes, widths)
        self.places = spread(range(len(sizes)), widths)
        owned = [[row for node in task.nodes for row in node.rows] for task in self.tasks]
        touched = [sorted({block for row in own for block in stencils[row]}) for own in owned]
        calls = [
            (
                own,
                [stencils[r] for r in own],
                [rows[r] for r in own],
                {b: widths[b] for b in blocks},
            )
            for own, blocks in zip(owned, touched, strict=True)
        ]
        self.parts = self.pool.map(_Part, calls)
        lines = spread(range(len(heights)), heights.tolist())
        self._filled = [
            (part, gather(lines, own), gather(self.places, blocks))
            for part, own, blocks in zip(self.parts, owned, touched, strict=True)
            if own
        ]
        dtypes = self.pool.fetch(attrgetter("dtype"), [(part,) for part in self.parts])
        self.dtype = np.result_type(*set(dtypes))
        entries = heights @ [sum(widths[block] for block in stencil) for stencil in stencils]
        self._flops = READ_FLOPS * float(entries) / len(self._filled)

    def times(self, vector: Array) -> Array:
        """Return A @ vector, for a vector of shape (columns, k)."""
        calls = [(part, vector[columns]) for part, _, columns in self._filled]
        pieces = self.pool.fetch(_Part.times, calls, self._flops)
        result = np.empty((self.shape[0], vector.shape[1]), np.result_type(self.dtype, vector))
        for (_, lines, _), piece in zip(self._filled, pieces, strict=True):
            result[lines] = piece
        return result

    def adjoint_times(self, vector: Array) -> Array:
        calls = [(part, vector[lines].conj()) for part, lines, _ in self._filled]
        pieces = self.pool.fetch(_Part.transpose_times, calls, self._flops)
        result = np.zeros((self.shape[1], vector.shape[1]), np.result_type(self.dtype, vector))
        for (_, _, columns), piece in zip(self._filled, pieces, strict=True):
            result[columns] += piece
        return result.conj()

    def factor_entries(self) -> int:
        """Return the size of the factor, and of the largest front while it is worked on."""
        widest = max(self.sizes[node.blocks + node.border].sum() for node in self.nodes)
        return int(sum(task.entries for task in self.tasks) + 2 * widest**2)


class _Part:
    """The row blocks of one task. `sizes` gives the columns of the blocks that they touch."""

    def __init__(
        self,
        numbers: list[int],
        stencils: list[list[int]],
        matrices: list[Array],
        sizes: dict[int, int],
    ) -> None:
        self.rows = dict(zip(numbers, zip(stencils, matrices, strict=True), strict=True))
        places, self.width = spread(list(sizes), sizes), sum(sizes.values())
        self.blocks = [(gather(places, stencil), matrix) for stencil, matrix in self.rows.values()]
        self.dtype = np.result_type(float, *{matrix.dtype for matrix in matrices})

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
        return factorise(self.rows, nodes, updates, layout, team)


class LeastSquares:
    """A factorised problem on the `used` leading columns of each block; the rest stay zero.

    The rows numbered `constraints` hold exactly, and should weigh about as much as the others. They
    may be dependent, and then share out a slight inconsistency. `unsettled` is the largest share
    of a solution that rounding has left in doubt.
    """

    def __init__(
        self, matrix: BlockMatrix, used: Array | None = None, constraints: Array | None = None
    ) -> None:
        self.matrix, self.unsettled = matrix, 0.0
        self.constraints = np.zeros(0, int) if constraints is None else np.sort(constraints)
        layout = _layout(matrix, matrix.sizes if used is None else used, self.constraints)
        nodes, blocks = matrix.nodes, len(matrix.sizes)
        places = {block: at[: layout.used[block]] for block, at in matrix.places.items()}
        if layout.exact:
            nodes = with_multipliers(nodes, matrix.stencils, list(layout.exact), blocks)
            multipliers = spread([blocks + row for row in layout.exact], layout.used)
            places |= {block: matrix.shape[1] + at for block, at in multipliers.items()}
        groups = [[nodes[node.number] for node in task.nodes] for task in matrix.tasks]
        self._own = [gather(places, [b for n in group for b in n.blocks]) for group in groups]
        self._border = [gather(places, group[-1].border) for group in groups]
        self._factorise(groups, layout)

    def solve(self, target: Array) -> tuple[Array, Array]:
        """Return the solution for each column of `target`, and the residuals."""
        matrix, exact, columns = self.matrix, self.constraints, self.matrix.shape[1]
        if not len(exact):
            return conjugate_gradients(matrix, self.precondition, target)

        def correction(state: Array) -> Array:
            return self._correction(target - matrix.times(state[:columns]), state[columns:])

        state, doubt = refine(correction, self._correction(target, 0.0), columns)
        self.unsettled = max(self.unsettled, doubt)
        return state[:columns], target - matrix.times(state[:columns])

    def roughly(self, target: Array) -> Array:
        """Return the solutions as the factor alone gives them, without iterating."""
        return self._correction(target, 0.0)[: self.matrix.shape[1]]

    def precondition(self, vector: Array) -> Array:
        """Return about inv(A^H A) @ vector (columns, k), among the solutions of C z = 0."""
        padding = np.zeros((len(self.constraints), vector.shape[1]))
        return self._substitute(np.vstack([vector, padding]))[: len(vector)]

    def _correction(self, residual: Array, multipliers: Array | float) -> Array:
        forces = residual.astype(np.result_type(residual, multipliers))
        forces[self.constraints] -= multipliers
        gradient = self.matrix.adjoint_times(forces)
        return self._substitute(np.vstack([gradient, residual[self.constraints]]))

    def _factorise(self, groups: list[list[Node]], layout: Layout) -> None:
        matrix, pool, tasks = self.matrix, self.matrix.pool, self.matrix.tasks
        self._levels: list[list[int]] = [[] for _ in range(tasks[-1].level + 1)]
        # The heaviest first, so that no worker starts one when the others are about to finish.
        for index in sorted(range(len(tasks)), key=lambda index: -tasks[index].flops):
            self._levels[tasks[index].level].append(index)
        self._fronts: dict[int, Handle] = {}
        updates: dict[int, Handle] = {}
        for level in self._levels:
            calls = [
                (matrix.parts[i], groups[i], [updates.pop(c) for c in tasks[i].children])
                for i in level
            ]
            flops = tasks[level[0]].flops
            # Threads share a task only where there are too few tasks to go round.
            rest = layout, pool.team if len(level) <= FEW_TASKS else Pool()
            done = pool.map(_Part.factorise, [(*call, *rest) for call in calls], flops)
            del calls
            halves = pool.map(getitem, [(result, half) for half in (0, 1) for result in done])
            self._fronts.update(zip(level, halves, strict=False))
            updates.update(zip(level, halves[len(level) :], strict=True))
            del done, halves

    def _substitute(self, vector: Array) -> Array:
        pool, tasks, own, border = self.matrix.pool, self.matrix.tasks, self._own, self._border
        vector = vector.conj().astype(np.result_type(self.matrix.dtype, vector))
        result = np.zeros_like(vector)
        for level in self._levels:
            calls = [(self._fronts[i], vector[own[i]], len(border[i])) for i in level]
            pieces = pool.fetch(forward, calls, READ_FLOPS * tasks[level[0]].entries)
            for index, piece in zip(level, pieces, strict=True):
                result[own[index]] = piece[: len(own[index])].conj()
                vector[border[index]] += piece[len(own[index]) :]
        for level in reversed(self._levels):
            known = [(self._fronts[i], result[own[i]], result[border[i]]) for i in level]
            pieces = pool.fetch(backward, known, READ_FLOPS * tasks[level[0]].entries)
            for index, piece in zip(level, pieces, strict=True):
                result[own[index]] = piece
        return result


def _layout(matrix: BlockMatrix, used: Array, constraints: Array) -> Layout:
    firsts = np.searchsorted(constraints, np.append(matrix.row_starts, matrix.shape[0]))
    counts = np.diff(firsts)
    exact = {
        row: constraints[firsts[row] : firsts[row + 1]] - matrix.row_starts[row]
        for row in np.flatnonzero(counts).tolist()
    }
    return Layout(matrix.sizes.tolist(), used.tolist() + counts.tolist(), exact)
