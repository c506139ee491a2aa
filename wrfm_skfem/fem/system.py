"""The sparse LU of a matrix under the Dirichlet data, the holds and the gauge of free modes."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, hstack, vstack
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..clock import check_deadline
from ..errors import WRFMError
from ..problem.nullspace import FreeMode
from .ordering import elimination_order
from .space import ElementSpace

# A diagonal pivot is kept down to this share of its column, since row swaps undo the ordering.
PIVOT_THRESHOLD = 1e-4
# An equilibrated matrix with a singular value below this is singular to working precision.
SINGULAR = 1e-15

_SINGULAR = (
    "The finite element matrix is singular, so the problem has no unique solution. Look for a "
    "missing boundary condition, a coefficient that vanishes, a component without an equation, "
    "or a frequency at resonance. A flow problem may also need a finer mesh: give refine=."
)
# Steps of iterative refinement. Each gains the digits that the factors have, often ten.
POLISHES = 3


class SingularError(WRFMError):
    """A matrix has no inverse in floating point."""


class FreeUnknowns:
    """What all matrices of a space share: the order of the free unknowns, and the free modes."""

    def __init__(self, space: ElementSpace, modes: list[FreeMode]) -> None:
        self.space, self.modes = space, modes
        self.free = elimination_order(space)
        self._bases = None
        if space.holds:
            elimination = space.holds.elimination
            self._bases = elimination.trial[:, self.free], elimination.test[:, self.free]

    def reduce(self, rows: Any, *, adjoint: bool = False) -> Any:
        """Return a load, or the rows of a matrix, for the free tests. The adjoint's are trials."""
        return rows[self.free] if self._bases is None else self._bases[not adjoint].T @ rows

    def reduce_matrix(self, matrix: csr_array) -> csr_array:
        if self._bases is None:
            return matrix[self.free][:, self.free]
        return csr_array(self.reduce(matrix @ self._bases[0]))

    def expand(self, values: Array, *, adjoint: bool = False) -> Array:
        """Return all unknowns from the free ones, for homogeneous data."""
        if self._bases is not None:
            return self._bases[adjoint] @ values
        u = np.zeros((self.space.size, *values.shape[1:]), dtype=values.dtype)
        u[self.free] = values
        return u

    @cached_property
    def multipliers(self) -> tuple[csr_array, csr_array]:
        """The columns and rows that the free modes, and then the constraints, add to a matrix."""
        columns = [csr_array(self.reduce(self.border))]
        rows = [csr_array(self.reduce(self.border.conj(), adjoint=True).T)]
        if holds := self.space.holds:
            columns.append(self.reduce(holds.functionals.T))
            rows.append(self.reduce(holds.functionals.T, adjoint=True).T)
        return csr_array(hstack(columns)), csr_array(vstack(rows))

    @cached_property
    def border(self) -> Array:
        """The integrals (unknowns, modes) of each mode times each shape function."""
        space, bodies = self.space, self.space.problem.bodies
        columns = [
            space.moments(
                (batch, mode(batch.points.x) * (bodies[batch.points.cells] == mode.body))
                for batch in space.cells
            )
            for mode in self.modes
        ]
        return np.reshape(columns, (len(columns), space.size)).T


class SparseSystem:
    """Solves with one matrix, for the function that is L2-orthogonal to the free modes."""

    def __init__(self, unknowns: FreeUnknowns, matrix: csr_array) -> None:
        self.matrix, self.free, self.border = matrix, unknowns.free, unknowns.border
        self.unknowns, space = unknowns, unknowns.space
        reduced = unknowns.reduce_matrix(matrix)
        self.components = space.components
        self.columns = _scales(reduced, space.components[self.free], space.lowered)
        if self.border.shape[1] or space.problem.constraints:
            border, rows = unknowns.multipliers
            reduced = block_array([[reduced, border], [rows, None]], format="csr")
            # Small, so that these dense rows become pivots only where the matrix has none left.
            self.columns = np.append(self.columns, _inverse(abs(border).T @ self.columns))
        reduced = reduced @ diags_array(self.columns)
        self.rows = self.columns.copy()
        if len(self.free):
            self.rows[: len(self.free)] = _inverse(_row_maxima(reduced)[: len(self.free)])
        self.reduced = (diags_array(self.rows) @ reduced).tocsc()
        check_deadline()
        try:
            self.factors = splu(
                self.reduced,
                permc_spec="NATURAL",
                diag_pivot_thresh=PIVOT_THRESHOLD,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            if "singular" not in str(error):
                raise MemoryError(str(error)) from error
            raise SingularError(_SINGULAR) from None
        self._require_regular()

    def solve(self, load: Array, boundary: Array) -> Array:
        """Return the unknowns. `boundary` is a function that meets the data and the holds."""
        right = np.append(
            self.unknowns.reduce(load - self.matrix @ boundary), -self.border.conj().T @ boundary
        )
        found = self.columns * self._solve(self.rows * self._padded(right))
        return boundary + self.unknowns.expand(found[: len(self.free)])

    def solve_precisely(self, load: Array, boundary: Array, row_sums: Array) -> Array:
        """Solve, and refine with residuals that are taken on differences of the unknowns.

        Rounding in the matrix acts as a reaction term, which swamps the soft surroundings of a
        stiff part. `row_sums` is the exact work of a constant in each row's own component.
        """
        entries = self.matrix.tocoo()
        own = self.components[entries.row] == self.components[entries.col]
        u = self.solve(load, boundary)
        for _ in range(POLISHES):
            terms = entries.data * (u[entries.col] - own * u[entries.row])
            work = csr_array((terms, self.matrix.indices, self.matrix.indptr)).sum(axis=1)
            u = u + self.solve(load - work - row_sums * u, np.zeros(len(u)))
        return u

    def solve_transposed(self, load: Array) -> Array:
        right = self.columns * self._padded(self.unknowns.reduce(load, adjoint=True))
        found = self.rows * self._solve(right, "T")
        return self.unknowns.expand(found[: len(self.free)], adjoint=True)

    def _padded(self, right: Array) -> Array:
        return np.append(right, np.zeros(len(self.rows) - len(right)))

    def _solve(self, right: Array, trans: str = "N") -> Array:
        if np.iscomplexobj(right) and not np.iscomplexobj(self.reduced):
            return self._solve(right.real, trans) + 1j * self._solve(right.imag, trans)
        return self.factors.solve(right, trans)

    def _require_regular(self) -> None:
        """Bound the least singular value by inverse iteration: rounding hides a zero pivot."""
        vector = np.random.default_rng(0).normal(size=len(self.rows))
        with np.errstate(all="ignore"):
            for trans in "NH":
                vector = self._solve(vector / np.linalg.norm(vector), trans)
            if not np.linalg.norm(vector) * SINGULAR < 1:
                raise SingularError(_SINGULAR)


def _scales(matrix: csr_array, components: Array, lowered: Array) -> Array:
    """Return a scale per unknown that frees the pivots from units, contrast and element size."""
    if len(components) == 0:
        return np.ones(0)
    entries = abs(matrix).tocoo()
    own = components[entries.row] == components[entries.col]
    sizes = np.zeros(len(components))
    np.maximum.at(sizes, entries.row[own], entries.data[own])
    if lowered.any():
        pressure = lowered[components]
        schur = entries.multiply(entries.T) @ (_inverse(sizes) * ~pressure)
        sizes += pressure * schur
    return np.sqrt(_inverse(sizes))


def _row_maxima(matrix: csr_array) -> Array:
    return abs(matrix).max(axis=1).toarray().ravel()


def _inverse(sizes: Array) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1)
