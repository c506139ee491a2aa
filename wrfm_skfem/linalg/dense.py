"""Dense kernels on single blocks."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import Array

# Below this size LAPACK inverts a triangle at once. Above it, products do the work, since
# SciPy holds the interpreter's lock in that routine and NumPy does not.
DIRECT_INVERSE = 96


def adjoint(matrix: Array) -> Array:
    return matrix.conj().T if np.iscomplexobj(matrix) else matrix.T


def invert_lower(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix."""
    if len(lower) <= DIRECT_INVERSE:
        return get_lapack_funcs("trtri", (lower,))(lower.T, lower=0)[0].T if len(lower) else lower
    half = len(lower) // 2
    inverse = np.zeros_like(lower)
    first = inverse[:half, :half] = invert_lower(lower[:half, :half])
    second = inverse[half:, half:] = invert_lower(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse


def whitening(gram: Array, shift: float, scale: Array | None = None) -> Array:
    """Return a lower triangular W with W @ gram @ W^H near the identity.

    Only the lower triangle is read. `shift` times `scale`, by default the diagonal, is added
    first, and grows until the matrix is positive definite to rounding.
    """
    diagonal = gram.diagonal().real.copy()
    scale = np.abs(diagonal) if scale is None else scale
    scale = np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
    shifted = gram.copy()
    while True:
        np.fill_diagonal(shifted, diagonal + shift * scale)
        try:
            return invert_lower(np.linalg.cholesky(shifted))
        except np.linalg.LinAlgError:
            if not shift < 1:
                raise
            shift *= 30


def independent_columns(matrix: Array, cut: float) -> tuple[Array, Array]:
    """Return the columns that a pivoted QR keeps, and the matrix that makes them orthonormal."""
    geqp3 = get_lapack_funcs("geqp3", (matrix,))
    factors, pivots, *_ = geqp3(matrix, lwork=34 * (matrix.shape[1] + 1))
    diagonal = np.abs(factors.diagonal())
    rank = int((diagonal > cut * diagonal[0]).sum())
    return pivots[:rank] - 1, invert_lower(np.tril(factors[:rank, :rank].T)).T


def squares_of(matrix: Array) -> Array:
    """Return the squared length of each column."""
    return np.einsum("ik,ik->k", matrix.conj(), matrix).real


def ratio(top: Array | float, bottom: Array | float) -> Array:
    """Return top / bottom, or zero where the bottom is not positive."""
    return top / np.where(np.asarray(bottom) > 0, bottom, np.inf)
