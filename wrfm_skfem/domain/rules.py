"""Gauss rules on intervals and simplices."""

from functools import cache, reduce

import numpy as np
from scipy.linalg.lapack import dstev
from scipy.special import eval_legendre

from ..arrays import Array

# A closed rule stays this far from the ends, where data may be infinite or two-valued.
END_GAP = 1e-4


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on [-1, 1]."""
    signed = _jacobi(count, 0, 0)[0]
    # One Newton step, since sums of high degree need these to the last digit. SciPy's polynomials
    # are most accurate on the positive side.
    nodes = np.abs(signed)
    before, last = eval_legendre(np.array([[count - 1], [count]]), nodes)
    slopes = count * (before - nodes * last) / (1 - nodes**2)
    step = last / slopes
    slopes -= step * 2 * nodes * slopes / (1 - nodes**2)
    nodes = nodes - step
    weights = 1 / ((1 - nodes**2) * slopes**2)
    nodes = np.copysign(nodes, signed)
    return (nodes - nodes[::-1]) / 2, (weights + weights[::-1]) / weights.sum()


def _jacobi(count: int, right: int, left: int) -> tuple[Array, Array]:
    """Return the Gauss rule of total one for the density (1 - x)**right * (1 + x)**left.

    SciPy's `roots_jacobi` takes five times as long, which shows in a small solve.
    """
    n = np.arange(1.0, count)
    sums = 2 * n + right + left
    diagonal = np.full(count, (left - right) / (right + left + 2))
    if count == 1:
        return diagonal, np.ones(1)
    diagonal[1:] = (left**2 - right**2) / (sums * (sums + 2))
    products = n * (n + right) * (n + left) * (n + right + left)
    nodes, vectors, _ = dstev(diagonal, 2 / sums * np.sqrt(products / (sums**2 - 1)))
    return nodes, vectors[0] ** 2


@cache
def line_rule(count: int, power: int, closed: bool) -> tuple[Array, Array]:
    """Return nodes in (0, 1) and weights of sum one, for the density (1 - x)**power.

    The closed rule has one more node and the same degree. It all but touches the ends, and so
    sees a jump that hides outside the Gauss nodes.
    """
    nodes, weights = _jacobi(count, power, 0) if power else gauss(count)
    if closed:
        inner = _jacobi(count - 1, power + 1, 1)[0] if count > 1 else np.zeros(0)
        both = np.array([2 * END_GAP - 1, *inner, 1 - 2 * END_GAP, *nodes])
        table = np.cos(np.outer(np.arange(count + 1), np.arccos(both)))
        nodes = both[: count + 1]
        weights = np.linalg.solve(table[:, : count + 1], table[:, count + 1 :] @ weights)
    return (nodes + 1) / 2, weights / weights.sum()


@cache
def cube_rule(dim: int, count: int, closed: bool = False) -> tuple[Array, Array]:
    """Return points (dim, n) in the unit cube and weights (n,) that sum to one."""
    if dim == 0:
        return np.ones((0, 1)), np.ones(1)
    nodes, weights = line_rule(count, 0, closed)
    return tensor_points([nodes] * dim), tensor_points([weights] * dim).prod(axis=0)


@cache
def simplex_rule(dim: int, count: int, closed: bool = False) -> tuple[Array, Array]:
    """Return barycentric points (dim + 1, n) and weights (n,) that sum to one.

    The collapsed Gauss rule has `count` points per axis and is exact to degree 2 count - 1.
    scikit-fem's own simplex rules end too early, and some have negative weights.
    """
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    axes = [line_rule(count, dim - 1 - axis, closed) for axis in range(dim)]
    fractions = tensor_points([nodes for nodes, _ in axes])
    weights = reduce(np.multiply.outer, (weights for _, weights in axes)).ravel()
    rest, coordinates = np.ones(len(weights)), []
    for fraction in fractions:
        coordinates.append(rest * fraction)
        rest = rest * (1 - fraction)
    return np.array([rest, *coordinates]), weights / weights.sum()


def tensor_points(axes: list[Array]) -> Array:
    """Return all combinations of the axes' values, shape (len(axes), n), last axis fastest."""
    points = np.empty((len(axes), *(len(axis) for axis in axes)))
    for index, axis in enumerate(axes):
        points[index] = axis.reshape(-1, *(1,) * (len(axes) - 1 - index))
    return points.reshape(len(axes), -1)
