"""Activation functions and their derivatives of any order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array


@dataclass(frozen=True)
class Activation:
    """`derivatives(z, order)` returns the function and its derivatives up to that order.

    `phase` is set where the function is sin(z + phase), whose features factor by axis.
    """

    derivatives: Callable[[Array, int], list[Array]]
    phase: float | None = None


def sine_and_cosine(z: Array) -> tuple[Array, Array]:
    """Return both from one half-angle tangent, which NumPy vectorises and `sin` it does not."""
    tangent = np.tan(0.5 * z)
    scale = tangent * tangent
    scale += 1
    np.divide(2, scale, out=scale)
    tangent *= scale
    scale -= 1
    return tangent, scale


def _sin(z: Array, order: int) -> list[Array]:
    series = list(sine_and_cosine(z))
    while len(series) <= order:
        series.append(-series[-2])
    return series


def _cos(z: Array, order: int) -> list[Array]:
    return _sin(z, order + 1)[1:]


def _tanh(z: Array, order: int) -> list[Array]:
    value, polynomial = np.tanh(z), Polynomial([0, 1])
    series = [value]
    for _ in range(order):
        polynomial = polynomial.deriv() * Polynomial([1, 0, -1])
        series.append(polynomial(value))
    return series


ACTIVATIONS = {
    "sin": Activation(_sin, phase=0.0),
    "cos": Activation(_cos, phase=np.pi / 2),
    "tanh": Activation(_tanh),
}
