"""The largest eigenvalues of an operator, each as often as it is multiple."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ...arrays import Array
from ...clock import check_deadline

# Takes columns (n, k) to columns.
ColumnMap = Callable[[Array], Array]

# Up to this size, or this many times the number of values, the operator is taken as a matrix.
DENSE_SIZE, DENSE_SHARE = 120, 4
MOST_RESTARTS = 100
# The search for a value that was passed over needs to know it only to this share.
LOOSE = 0.02
# A vector that adds less than this to a span adds only the error of the iteration.
DEPENDENT = 1e-7


def largest(
    apply: ColumnMap, size: int, dtype: type, count: int, needed: int, tol: float, seed: int
) -> tuple[Array, Array]:
    """Return up to `count` values by falling magnitude, and their vectors.

    One Krylov space holds one vector of a multiple value. So those that were found are deflated,
    and a fresh start is made, until that finds nothing above the first `needed`.
    """
    if size <= max(DENSE_SIZE, DENSE_SHARE * count):
        return _ritz(apply, np.eye(size, dtype=dtype), count)
    rng = np.random.default_rng(seed)
    basis: Array = np.zeros((size, 0), dtype)

    def deflated(vector: Array) -> Array:
        check_deadline()
        image = apply(vector.reshape(size, -1))
        return image - basis @ (basis.conj().T @ image)

    def krylov(wanted: int, accuracy: float) -> tuple[Array, Array]:
        operator = LinearOperator((size, size), deflated, dtype=dtype)
        start = deflated(rng.normal(size=size).astype(dtype))[:, 0]
        room = min(max(2 * wanted + 1, wanted + 8 + 8 * (accuracy < LOOSE)), size - 1)
        try:
            return eigs(operator, wanted, v0=start, ncv=room, tol=accuracy, maxiter=MOST_RESTARTS)
        except ArpackNoConvergence as stop:
            if accuracy >= LOOSE:
                return stop.eigenvalues, stop.eigenvectors
            # The estimate will show what is left.
            return krylov(wanted, min(1e3 * accuracy, LOOSE))

    wanted, last = count, 0.0
    while True:
        found, vectors = krylov(wanted, tol)
        vectors = vectors if dtype is complex else np.hstack([vectors.real, vectors.imag])
        basis = np.hstack([basis, orth(vectors - basis @ (basis.conj().T @ vectors), DEPENDENT)])
        is_new = np.abs(found).max(initial=0.0) > (1 + tol) * last
        values, vectors = _ritz(apply, basis, count)
        last = np.abs(values[:needed]).min(initial=np.inf)
        if not is_new or (1 + LOOSE) * max(np.abs(krylov(1, LOOSE)[0]), default=np.inf) < last:
            return values, vectors
        wanted = 2


def _ritz(apply: ColumnMap, basis: Array, count: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eig(basis.conj().T @ apply(basis))
    order = np.argsort(-np.abs(values), kind="stable")[:count]
    return values[order], basis @ vectors[:, order]
