"""Data that are NaN or infinite on a set of no measure, which no integral depends on."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

# Data are read this share of the points' extent beside a bad point, and this many times as far.
BESIDE, FURTHER = 1e-10, 16.0
# Values that grow by more than this factor toward the point belong to a pole.
GROWTH = 1.01
# Directions along no axis or diagonal. Their signs are varied, since one may leave the domain.
SLANT = np.array([0.83, 0.47, 0.29])


def almost_everywhere(values: Array, x: Array, read: Callable[[Array, Array], Array]) -> Array:
    """Return values (..., n) at x (dim, n) without their isolated NaNs and infinities.

    A bounded function, such as sin(r) / r, gets its limit. A pole gets zero, which leaves the
    point out of a rule; the adaptive integrator then measures what the rule misses around it.
    Entries that are not finite nearby either stay as they are, for the caller to refuse.
    `read(index, x)` gives the values (..., m) for the points `index`, moved to x (dim, m).
    """
    if values.dtype.kind not in "fc" or np.isfinite(values).all():
        return values
    values = np.array(np.broadcast_to(values, (*values.shape[:-1], x.shape[1])))
    size = np.abs(x).max()
    step = max(BESIDE * (np.ptp(x, axis=1).max() or size or 1.0), 64 * np.spacing(size))
    for signs in np.ndindex((2,) * len(x)):
        index = np.flatnonzero(~np.isfinite(values).reshape(-1, x.shape[1]).all(axis=0))
        if not len(index):
            break
        move = (step * SLANT[: len(x)] * (1 - 2 * np.array(signs)))[:, None]
        near, far = (read(index, x[:, index] + reach * move) for reach in (1.0, FURTHER))
        limit = np.where(np.abs(near) > GROWTH * np.abs(far), 0.0, near)
        is_mended = ~np.isfinite(values[..., index]) & np.isfinite(near) & np.isfinite(far)
        values[..., index] = np.where(is_mended, limit, values[..., index])
    return values


def are_poles(near: Array, far: Array, further: Array, growth: float = GROWTH) -> Array:
    """Return where values at one, two and four steps from a place grow steadily toward it.

    The logarithm of a power changes alike over both gaps, and that of smooth data twice as much
    over the second. A pole just beyond the place lies between the two.
    """
    sizes = np.abs([near, far, further]) + np.finfo(float).tiny
    first, second = -np.diff(np.log(sizes), axis=0)
    return (first > np.log(growth)) & (0.8 * first < second) & (second < 2.2 * first)
