"""Sparse linear conditions, solved for some of the unknowns in terms of the others."""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from ..arrays import Array

# A pivot is at least this share of the largest entry in its row.
PIVOT_SHARE = 0.5


class Elimination:
    """The functions `trial @ y` meet the homogeneous conditions, and `test @ y` their adjoints.

    Only the columns that are marked `free` count. Conditions that say nothing new are dropped,
    whatever their data: so it is where a periodic side meets a held one.
    """

    def __init__(self, fixed: Array) -> None:
        self.free = ~fixed
        self.trial = self.test = csr_array(diags_array(self.free * 1.0))
        self._steps: list[tuple[int, Array, csr_array, csr_array]] = []
        self._groups = 0

    def add(self, rows: csr_array, adjoint_rows: csr_array, floor: float) -> None:
        """Take a group of conditions. A row of which less than `floor` is left is implied."""
        numbers = np.arange(rows.shape[0])
        left, adjoint = rows @ self.trial, adjoint_rows @ self.test
        rng = np.random.default_rng(0)
        while (kept := abs(left).max(axis=1).toarray().ravel() > floor).any():
            numbers, left, adjoint = numbers[kept], left[kept], adjoint[kept]
            chosen, pivots = _independent_pivots(left, rng)
            lift = self.trial[:, pivots] @ diags_array(1 / left[chosen, pivots])
            self._steps.append((self._groups, numbers[chosen], rows[numbers[chosen]], lift))
            self.free[pivots] = False
            step, adjoint_step = (_substitution(each[chosen], pivots) for each in (left, adjoint))
            self.trial, left = self.trial @ step, left @ step
            self.test, adjoint = self.test @ adjoint_step, adjoint @ adjoint_step
        self._groups += 1

    def meet(self, u: Array, data: list[Array] | None) -> Array:
        """Change the eliminated unknowns of `u` to meet the data of each group, or zero."""
        for group, numbers, rows, lift in self._steps:
            u = u + lift @ ((0 if data is None else data[group][numbers]) - rows @ u)
        return u


def _independent_pivots(rows: csr_array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return rows and a pivot for each, such that none of them holds another's pivot."""
    count, size = rows.shape
    starts, columns, sizes = rows.indptr[:-1], rows.indices, np.abs(rows.data)
    owners = np.repeat(np.arange(count), np.diff(rows.indptr))
    large = sizes >= PIVOT_SHARE * np.maximum.reduceat(sizes, starts)[owners]
    # The unknown in the fewest rows goes, so that all those of a conductor go at once.
    pivots = columns[np.lexsort((np.bincount(columns)[columns], ~large, owners))[starts]]
    ranks = rng.permutation(count)
    first_user, first_claim = np.full((2, size), count)
    np.minimum.at(first_user, columns, ranks[owners])
    np.minimum.at(first_claim, pivots, ranks)
    unclaimed = np.minimum.reduceat(first_claim[columns], starts) == ranks
    chosen = np.flatnonzero((first_user[pivots] == ranks) & unclaimed)
    return chosen, pivots[chosen]


def _substitution(rows: csr_array, pivots: Array) -> csr_array:
    """Return the matrix that writes each pivot's unknown by the others in its row."""
    count, size = rows.shape
    own = np.arange(count)
    solved = csr_array((1 / rows[own, pivots], (pivots, own)), (size, count)) @ rows
    others = np.ones(size)
    others[pivots] = 0
    return csr_array((eye_array(size) - solved) @ diags_array(others))
