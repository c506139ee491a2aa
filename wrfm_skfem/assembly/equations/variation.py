"""The derivatives of coefficients that vary, and the lower terms that they give rise to."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...arrays import Array
from ...domain.points import Points
from ...errors import WRFMError
from ...problem.strong import MultiIndex, Operator
from ..derivatives import indices

# The step of difference quotients, as a share of the width. A few digits of them are enough.
STEP = 1e-4
# Points at which the variation of the leading coefficients is read.
PROBES = 200
# Carrying out derivatives gives lower terms up to this multiple of a coefficient's derivative.
LEIBNIZ = 6.0


def derivative(
    operator: Callable[[Points], Operator], points: Points, index: MultiIndex, widths: Array
) -> Operator:
    """Return a derivative of the factors that vary, or nothing if they end at the points."""
    if not any(index):
        return operator(points)
    axis = int(np.argmax(index))
    lower = tuple(count - (k == axis) for k, count in enumerate(index))
    step = STEP * widths[axis] * np.eye(len(index))[:, [axis]]
    with suppress(WRFMError):
        ahead, behind = (
            derivative(operator, points.moved(points.x + move), lower, widths)
            for move in (step, -step)
        )
        varying = [key for key in ahead if np.ndim(ahead[key]) and key in behind]
        return {key: (ahead[key] - behind[key]) / (2 * step.sum()) for key in varying}
    return {}


def own_sizes(
    operator: Callable[[Points], Operator], found: Operator, points: Points, widths: Array
) -> Operator:
    """Return the size of each factor `found` at the points of a rule, less what the leading
    ones explain. The terms in k' and k'' of (k u'')'' may be large, but hold no energy."""
    weights = points.weights / points.weights.sum()
    sizes = {key: _size(value, weights) for key, value in found.items()}
    orders: dict[tuple[int, int], int] = {}
    for a, b, index in found:
        orders[a, b] = max(orders.get((a, b), 0), sum(index))
    leading = [k for k, value in found.items() if np.ndim(value) and sum(k[2]) == orders[k[:2]]]
    some = points[:: len(points) // PROBES + 1]
    weights = some.weights / some.weights.sum()
    for gap in range(1, max((orders[key[:2]] // 2 for key in leading), default=0) + 1):
        explained: dict[tuple[int, int], float] = {}
        for index in indices(len(widths), gap):
            slopes = derivative(operator, some, index, widths)
            for key in set(leading) & set(slopes):
                size = LEIBNIZ * _size(slopes[key], weights)
                explained[key[:2]] = max(explained.get(key[:2], 0.0), size)
        for key, size in sizes.items():
            if sum(key[2]) == orders[key[:2]] - gap:
                sizes[key] = max(size - explained.get(key[:2], 0.0), 1e-9 * size)
    return {key: size for key, size in sizes.items() if size > 0}


def _size(value: Array, weights: Array) -> float:
    """Return a mean that a peak of the coefficient does not dominate."""
    return float((np.abs(value) ** 0.25 @ weights) ** 4 if np.ndim(value) else abs(value))
