"""The solutions of a few equations that read one block of columns alone."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import Array
from .dense import adjoint

# An equation that adds less than this share of the strongest is left to least squares, since its
# errors would be magnified.
WEAKEST = 1e-3


@dataclass(frozen=True)
class Subspace:
    """The vectors `offset` + `directions` @ y, for y of some `size`, over the leading columns of a
    block. Without directions, those columns are y itself."""

    size: int
    directions: Array | None = None
    offset: Array | None = None

    @classmethod
    def solving(cls, rows: Array, target: Array, units: Array) -> "Subspace":
        """Return the solutions z of rows @ z = target (rows, 1). Its directions are orthonormal
        once z is divided by its `units`."""
        height, width = rows.shape
        if not rows.any():
            return cls(width)
        columns = adjoint(rows * units)
        geqp3, ungqr = get_lapack_funcs(("geqp3", "orgqr"), (columns,))
        factors, pivots, reflectors, *_ = geqp3(columns, lwork=34 * (height + 1))
        diagonal = np.abs(factors.diagonal())
        rank = int((diagonal > WEAKEST * diagonal[0]).sum())
        square = np.zeros((width, width), factors.dtype, "F")
        square[:, :rank] = factors[:, :rank]
        unitary = units[:, None] * ungqr(square, reflectors[:rank], 32 * width, True)[0]
        trtrs = get_lapack_funcs("trtrs", (columns, target))
        shares = trtrs(factors[:rank, :rank], target[pivots[:rank] - 1], trans=2)[0]
        return cls(width - rank, unitary[:, rank:].copy(), unitary[:, :rank] @ shares)

    def of_rows(self, rows: Array) -> Array:
        """Return rows over y, from rows that begin with the block's columns."""
        if self.directions is None:
            return rows[:, : self.size]
        return rows[:, : len(self.directions)] @ self.directions

    def along(self, vectors: Array) -> Array:
        """Return the leading columns of the block that y (size, k) moves."""
        return vectors if self.directions is None else self.directions.dot(vectors)
