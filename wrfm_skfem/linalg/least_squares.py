"""Block-sparse least squares with constraints: minimise |A z - b| where some rows, C z = d, hold.

    | A^H A   C^H | | z |   | A^H b |
    | C       0   | | y | = | d     |

Heavy weights on those rows would be squared in the normal equations. The multipliers y instead keep
the condition of a slender or stiff body that of its stiffness matrix.
"""

from operator import getitem

import numpy as np

from ..arrays import Array
from .block_matrix import READ_FLOPS, BlockMatrix, factorise_part
from .dissection import Node
from .fronts import Layout, backward, forward, gather, spread
from .iteration import conjugate_gradients, refine
from .multipliers import with_multipliers
from .pool import Handle, Pool

# The top three levels of a dissection, which hold half of its flops.
FEW_TASKS = 4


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
            return conjugate_gradients(matrix, self._preconditioned, target)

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
        return self._preconditioned(vector)

    def _preconditioned(self, vector: Array) -> Array:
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
            done = pool.map(factorise_part, [(*call, *rest) for call in calls], flops)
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
