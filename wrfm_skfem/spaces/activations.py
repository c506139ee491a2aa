"""Activation functions and their derivatives of any order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..arrays import Array

# Entries per temporary array that stay in the processor's cache.
CACHED_ENTRIES = 2**14
# The table of sines covers arguments up to this size, in steps over which a Taylor series of degree
# four is exact to rounding. Both are powers of two.
TABLE_REACH, TABLE_STEP = 32.0, 2.0**-9

_SINES, _COSINES = (
    function(np.fft.ifftshift(np.arange(-TABLE_REACH, TABLE_REACH, TABLE_STEP)))
    for function in (np.sin, np.cos)
)
# Adding this rounds to whole steps, and leaves their number in the lowest bits.
_ROUNDER = 1.5 * 2**52 * TABLE_STEP


@dataclass(frozen=True)
class Activation:
    """`derivatives(z, order)` returns the function and its derivatives up to that order.

    `phase` is set where the function is sin(z + phase), whose features factor by axis.
    """

    derivatives: Callable[[Array, int], list[Array]]
    phase: float | None = None


def sine_and_cosine(z: Array) -> tuple[Array, Array]:
    """Return both from a table and the addition theorem. On most processors NumPy does not
    vectorise its own, which then take four times as long."""
    flat = np.asarray(z, dtype=float).ravel()
    if not max(-flat.min(initial=0.0), flat.max(initial=0.0)) < TABLE_REACH - TABLE_STEP:
        return np.sin(z), np.cos(z)
    sines, cosines = np.empty(len(flat)), np.empty(len(flat))
    for start in range(0, len(flat), CACHED_ENTRIES):
        some = slice(start, start + CACHED_ENTRIES)
        _from_table(flat[some], sines[some], cosines[some])
    return sines.reshape(z.shape), cosines.reshape(z.shape)


def _from_table(z: Array, sines: Array, cosines: Array) -> None:
    nearest = z + _ROUNDER
    index = nearest.view(np.int64) & (len(_SINES) - 1)
    sine, cosine = _SINES.take(index), _COSINES.take(index)
    nearest -= _ROUNDER
    offset = np.subtract(z, nearest, out=nearest)
    # The offset's sine and its cosine less one, in place.
    drop = offset * offset
    work = drop * (-1 / 6)
    work += 1
    offset *= work
    np.multiply(drop, 1 / 24, out=work)
    work -= 0.5
    drop *= work
    np.multiply(cosine, offset, out=work)
    work += np.multiply(sine, drop, out=sines)
    np.add(work, sine, out=sines)
    drop *= cosine
    offset *= sine
    drop -= offset
    np.add(drop, cosine, out=cosines)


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
