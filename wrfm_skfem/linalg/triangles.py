"""Dense least squares by QR, for columns that are dependent to rounding."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, solve_triangular

from ..arrays import Array
from .kernels import absorb

# LAPACK's block of reflectors.
BLOCK = 32


@dataclass(frozen=True)
class TriangularChange:
    """The change of basis T = P D^-1 R^-1: columns in an `order`, over their `sizes`, and then
    times the inverse of an `upper` triangle.

    That inverse is never formed. Only a solve keeps A (T z) equal to (A T) z where the triangle is
    singular to rounding.
    """

    upper: Array
    order: Array
    sizes: Array

    def __len__(self) -> int:
        return len(self.order)

    def times(self, vectors: Array) -> Array:
        """Return T @ vectors."""
        solved = solved_from_right(self.upper, vectors.T, transposed=True).T
        result = np.empty_like(solved)
        result[self.order] = solved / self.sizes[:, None]
        return result

    def of_rows(self, rows: Array) -> Array:
        """Return rows @ T."""
        return solved_from_right(self.upper, rows[:, self.order] / self.sizes)


def solved_from_right(upper: Array, rows: Array, transposed: bool = False) -> Array:
    """Return rows @ inv(upper), or the same for its transpose."""
    if np.iscomplexobj(rows) and not np.iscomplexobj(upper):
        real, imaginary = np.split(
            solved_from_right(upper, np.vstack([rows.real, rows.imag]), transposed), 2
        )
        return real + 1j * imaginary
    return (
        get_blas_funcs("trsm", (upper, rows))(1.0, upper, rows, side=1, trans_a=transposed)
        if len(rows)
        else rows
    )


def stacked_triangle(upper: Array, rows: Array) -> Array:
    """Return R of the QR factorisation of a triangle with rows below it. Both may be
    overwritten."""
    if not len(rows):
        return upper
    dtype = np.result_type(float, upper, rows)
    upper = np.asfortranarray(upper, dtype)
    absorb(upper, np.asfortranarray(rows, dtype), BLOCK)
    return upper


def damped_least_squares(matrix: Array, targets: Array, damping: float) -> Array:
    """Minimise |matrix z - targets|² + |damping z|², for each column of the targets."""
    count, rows = matrix.shape[1], np.hstack([matrix, targets])
    ridge = np.diag(damping * (np.arange(rows.shape[1]) < count)).astype(rows.dtype)
    upper = stacked_triangle(ridge, rows)
    return solve_triangular(upper[:count, :count], upper[:count, count:], check_finite=False)
