"""The sparse LU of a matrix under the Dirichlet conditions and the constraints on free modes."""

from functools import cached_property

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from ..arrays import Array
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


class Constraints:
    """What all matrices of a space share: the order of the free unknowns, and the free modes."""

    def __init__(self, space: ElementSpace, modes: list[FreeMode]) -> None:
        self.space, self.modes = space, modes
        order = elimination_order(space)
        self.free = order[~space.fixed[order]]

    @cached_property
    def border(self) -> Array:
        """The integrals (unknowns, modes) of each mode times each shape function."""
        space, bodies = self.space, self.space.grid.triangulation.bodies
        columns = [
            space.moments(
                (patch, mode(patch.points.x) * (bodies[patch.points.cells] == mode.body))
                for patch in space.cells
            )
            for mode in self.modes
        ]
        return np.reshape(columns, (len(columns), space.size)).T


class SparseSystem:
    """Solves with one matrix, for the function that is L2-orthogonal to the free modes."""

    def __init__(self, constraints: Constraints, matrix: csr_array) -> None:
        self.matrix, self.free, self.border = matrix, constraints.free, constraints.border
        space = constraints.space
        reduced = matrix[self.free][:, self.free]
        self.components = space.components
        self.columns = _scales(reduced, space.components[self.free], space.lowered)
        if self.border.shape[1]:
            border = csr_array(self.border[self.free])
            reduced = block_array([[reduced, border], [border.conj().T, None]], format="csr")
            # Small, so that these dense rows become pivots only where the matrix has none left.
            self.columns = np.append(self.columns, _inverse(abs(border).T @ self.columns))
        reduced = reduced @ diags_array(self.columns)
        self.rows = self.columns.copy()
        if len(self.free):
            self.rows[: len(self.free)] = _inverse(_row_maxima(reduced)[: len(self.free)])
        self.reduced = (diags_array(self.rows) @ reduced).tocsc()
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
        """Return the unknowns. `boundary` holds the fixed ones, and zero elsewhere."""
        right = self.rows * np.append(
            (load - self.matrix @ boundary)[self.free], -self.border.conj().T @ boundary
        )
        scaled = self._solve(right)
        u = boundary.astype(scaled.dtype)
        u[self.free] = (self.columns * scaled)[: len(self.free)]
        return u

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
        right = self.columns * np.pad(load[self.free], (0, self.border.shape[1]))
        scaled = self.rows * self._solve(right, "T")
        z = np.zeros(len(load), dtype=scaled.dtype)
        z[self.free] = scaled[: len(self.free)]
        return z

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
