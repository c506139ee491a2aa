"""Which products of powers a space holds, given a highest degree per axis."""

from functools import cache

import numpy as np

from ..arrays import Array

# The coarser level lacks this share of the degrees, and at least two.
COARSER = 0.2


@cache
def multi_indices(degrees: tuple[int, ...]) -> Array:
    """Return the powers (axes, n) of a space, in order of total degree.

    For every axis k, the powers along the axes with degrees[j] <= degrees[k] sum to at most
    degrees[k]. Equal degrees thus bound the total degree. A beam with (10, 4, 4) keeps y x^9,
    which it needs to bend, and drops y^5.
    """
    limits = np.array(degrees)
    indices = np.indices(limits + 1).reshape(len(limits), -1)
    indices = indices[:, ((limits <= limits[:, None]) @ indices <= limits[:, None]).all(axis=0)]
    return indices[:, np.argsort(indices.sum(axis=0), kind="stable")]


def coarser(degrees: tuple[int, ...]) -> tuple[int, ...]:
    """Return the degrees of the level against which the error is estimated."""
    return tuple(max(degree - max(2, round(COARSER * degree)), 0) for degree in degrees)


def coarser_first(degrees: tuple[int, ...]) -> Array:
    """Return the multi-indices, with those of the coarser level in front."""
    indices = multi_indices(degrees)
    coarse = set(map(tuple, multi_indices(coarser(degrees)).T.tolist()))
    is_fine = [tuple(index) not in coarse for index in indices.T.tolist()]
    return indices[:, np.argsort(is_fine, kind="stable")]
