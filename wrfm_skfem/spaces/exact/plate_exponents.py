"""The exponents λ of the deflections r^λ φ(θ) at a corner of a plate.

Four powers of z and z̄ span them. The two conditions on each side are singular at an exponent.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyfromroots

from ...arrays import Array
from .exponents import CLOSE, HIGHEST_EXPONENT

# The secant method starts from each of these, and takes so many steps of at most this length.
# Toward a double root it is slow.
GUESSES = (
    np.arange(1.03, HIGHEST_EXPONENT, 0.17)[:, None] + 1j * np.array([0.02, 0.5, 1.3])
).ravel()
STEPS, LONGEST_STEP, SETTLED = 45, 0.4, 1e-6

# The angle of a side, and the factors of the derivatives by x and y in a condition on it.
SideCondition = tuple[float, dict[tuple[int, ...], Any]]


def plate_exponents(conditions: list[SideCondition]) -> Array:
    """Return those of finite energy for four conditions, in the order of their real parts. Of a
    complex pair, both. A whole one is moved a little, to span its logarithm."""
    before, roots = GUESSES + 1e-3, GUESSES
    earlier = _determinants(before, conditions)
    for _ in range(STEPS):
        values = _determinants(roots, conditions)
        is_moving = np.abs(roots - before) > SETTLED**2
        step = (
            is_moving
            * values
            * (roots - before)
            / np.where(values == earlier, 1.0, values - earlier)
        )
        before, earlier, roots = (
            roots,
            values,
            roots - step / np.maximum(np.abs(step) / LONGEST_STEP, 1),
        )
    roots = roots[(np.abs(roots - before) < SETTLED) & (roots.real > 1 + CLOSE)]
    roots = roots.real + 1j * np.abs(roots.imag) * (np.abs(roots.imag) > CLOSE)
    roots = roots[~np.tril(np.abs(roots[:, None] - roots) < CLOSE, -1).any(axis=1)]
    roots = np.where(np.abs(roots - roots.real.round()) < CLOSE / 10, roots + CLOSE / 10, roots)
    return np.sort_complex(np.append(roots, roots[roots.imag > 0].conj()))


def _determinants(exponents: Array, conditions: list[SideCondition]) -> Array:
    """Return them without the roots at which the four powers are dependent."""
    none, one = np.zeros_like(exponents), np.ones_like(exponents)
    of_z = np.array([exponents, none, exponents - 1, one])
    of_conjugate, rows = exponents - of_z, []
    falling = [
        np.cumprod([np.ones_like(of_z), *(own - k for k in range(3))], axis=0)
        for own in (of_z, of_conjugate)
    ]
    for angle, factors in conditions:
        order = sum(next(iter(factors)))
        # The factors of ∂ⁿ⁻ᵏ ∂̄ᵏ, each of which turns a power by its own angle.
        shares = sum(
            c * (-1j) ** b * polyfromroots([-1] * a + [1] * b) for (a, b), c in factors.items()
        )
        k = np.arange(order + 1)
        turned = shares * np.exp(1j * angle * (2 * k - order))
        terms = np.tensordot(turned, falling[0][order - k] * falling[1][k], 1)
        rows.append(terms * np.exp(1j * angle * (of_z - of_conjugate)))
    return np.linalg.det(np.transpose(rows, (2, 0, 1))) / ((exponents - 1) ** 2 * (exponents - 2))
