"""The algebra of multi-indices: symbols of an operator, and its integration by parts."""

from collections import defaultdict
from functools import cache
from itertools import product
from math import comb, factorial, prod

import numpy as np

from ...arrays import Array
from ...problem.strong import MultiIndex, Operator
from ..derivatives import power
from ..trace import Pairing

# A symbol below this share of its coefficients comes from rounding in the direction.
VANISHING = 1e-12


def orders_across(sizes: Operator, normals: Array, size: int) -> Array:
    """Return the orders (equations, components, n) along the normals, or -1 without a term."""
    found = np.full((size, size, normals.shape[1]), -1)
    for a, b, index in sizes:
        present = np.abs(power(normals, index)) > VANISHING
        found[a, b] = np.maximum(found[a, b], np.where(present, sum(index), -1))
    return found


def boundary_terms(
    derivatives: dict[MultiIndex, Operator], normals: Array, test_orders: Array
) -> Pairing:
    """Return what integration by parts leaves on a face, until the tests have their order.

    `derivatives` holds those of the operator's factors. One that is missing does no harm to a
    smooth solution, since the terms meet only its jumps.
    """
    terms: Pairing = defaultdict(float)
    crossed = np.abs(normals).max(axis=1) > VANISHING
    for taken, operator in derivatives.items():
        for (a, b, index), value in operator.items():
            for axis, moved, kept, share in _by_parts(index, int(test_orders[a])):
                if crossed[axis] and (ways := prod(map(comb, moved, taken))):
                    tested = tuple(k - own for k, own in zip(moved, taken, strict=True))
                    terms[a, tested, b, kept] += ways * share * value * normals[axis]
    return terms


@cache
def _by_parts(index: MultiIndex, moves: int) -> list[tuple[int, MultiIndex, MultiIndex, float]]:
    """List the terms of one derivative, averaged over all orders of moving it to the test."""
    found = []
    for axis in np.flatnonzero(index).tolist():
        rest = [count - (k == axis) for k, count in enumerate(index)]
        for tested in product(*(range(count + 1) for count in rest)):
            if sum(tested) < moves:
                kept = tuple(count - moved for count, moved in zip(rest, tested, strict=True))
                ways = index[axis] * prod(map(comb, rest, tested))
                share = ways * factorial(sum(tested)) * factorial(sum(kept)) / factorial(sum(index))
                found.append((axis, tested, kept, (-1) ** sum(tested) * share))
    return found
