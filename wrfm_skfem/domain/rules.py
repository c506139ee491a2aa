"""Gauss rules on intervals and simplices."""

from functools import cache, reduce

import numpy as np
from scipy.special import roots_jacobi

from ..arrays import Array


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on [-1, 1]."""
    return np.polynomial.legendre.leggauss(count)


@cache
def simplex_rule(dim: int, count: int) -> tuple[Array, Array]:
    """Return barycentric points (dim + 1, n) and weights (n,) that sum to one.

    The collapsed Gauss rule has `count` points per axis and is exact to degree 2 count - 1.
    scikit-fem's own simplex rules end too early, and some have negative weights.
    """
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    axes = [roots_jacobi(count, dim - 1 - axis, 0) for axis in range(dim)]
    fractions = np.meshgrid(*((nodes + 1) / 2 for nodes, _ in axes), indexing="ij")
    weights = reduce(np.multiply.outer, (weights for _, weights in axes)).ravel()
    rest, coordinates = np.ones(count**dim), []
    for fraction in fractions:
        coordinates.append(rest * fraction.ravel())
        rest = rest * (1 - fraction.ravel())
    return np.array([rest, *coordinates]), weights / weights.sum()


def tensor_points(axes: list[Array]) -> Array:
    """Return all combinations of the axes' values, shape (len(axes), n), last axis fastest."""
    points = np.empty((len(axes), *(len(axis) for axis in axes)))
    for index, axis in enumerate(axes):
        points[index] = axis.reshape(-1, *(1,) * (len(axes) - 1 - index))
    return points.reshape(len(axes), -1)
