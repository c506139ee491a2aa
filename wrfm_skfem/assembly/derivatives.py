"""Partial derivatives of any order, and the algebra of their multi-indices."""

from functools import cache
from itertools import product
from math import factorial, prod

import numpy as np

from ..arrays import Array
from ..problem.strong import MultiIndex

# Numbered as in forms, where 0 is none and k the one along axis k - 1, or counted per axis.
Derivative = int | MultiIndex


@cache
def axes_of(derivative: Derivative) -> tuple[int, ...]:
    """Return the axes along which a derivative is taken, one after the other."""
    if isinstance(derivative, tuple):
        return tuple(axis for axis, count in enumerate(derivative) for _ in range(count))
    return (derivative - 1,) if derivative else ()


def chain(gradients: Array, axes: tuple[int, ...]) -> Array:
    """Return what the chain rule puts before features whose arguments have these gradients."""
    return gradients[axes[0]] if len(axes) == 1 else gradients[list(axes)].prod(axis=0)


@cache
def indices(dim: int, order: int) -> list[MultiIndex]:
    """Return the multi-indices of one order."""
    return [index for index in product(range(order + 1), repeat=dim) if sum(index) == order]


def multiplicity(index: MultiIndex) -> int:
    """Return in how many orders the derivatives of a multi-index can be taken."""
    return factorial(sum(index)) // prod(map(factorial, index))


def power(vectors: Array, index: MultiIndex) -> Array:
    """Return the monomial (n,) of vectors (dim, n)."""
    return prod((row**k for row, k in zip(vectors, index, strict=True) if k), start=np.ones(1))


def along(normals: Array, order: int) -> dict[Derivative, Array]:
    """Return the factors of a derivative along the normals (dim, n)."""
    return {i: multiplicity(i) * power(normals, i) for i in indices(len(normals), order)}
