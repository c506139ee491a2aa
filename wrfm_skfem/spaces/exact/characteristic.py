"""The characteristic equation of a junction of isotropic elastic or viscous sectors.

In each sector the solutions r^λ φ(θ) are spanned by four of Kolosov's. The conditions on the sides
and between the sectors are singular where λ is an exponent.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .operators import Lame

SECANT_STEPS = 10
# A root that lies further than this from its guess belongs to another one.
FARTHEST = 0.1


class Sector(NamedTuple):
    """A material from the angle `start` on, with its `tensor` as from `as_tensor`."""

    start: float
    angle: float
    tensor: Array


def polished(
    guesses: Array, sectors: list[Sector], kinds: list[Lame], fixed: Array | None
) -> Array:
    """Return the exponents near the guesses. `fixed` is as for `corner_exponents`."""
    before, roots = guesses + 1e-4 * (1 + 1j), guesses
    earlier = _determinants(before, sectors, kinds, fixed)
    for _ in range(SECANT_STEPS):
        values = _determinants(roots, sectors, kinds, fixed)
        is_moving = (np.abs(roots - before) > 1e-13) & (values != earlier)
        step = is_moving * values * (roots - before) / np.where(is_moving, values - earlier, 1.0)
        before, earlier, roots = (
            roots,
            values,
            roots - step / np.maximum(np.abs(step) / FARTHEST, 1),
        )
    return np.where(np.abs(roots - guesses) < FARTHEST, roots, guesses)


def _determinants(
    exponents: Array, sectors: list[Sector], kinds: list[Lame], fixed: Array | None
) -> Array:
    count = len(sectors)
    matrices = np.zeros((len(exponents), count, 4, count, 4), complex)
    for number, (sector, kind) in enumerate(zip(sectors, kinds, strict=True)):
        first, last = (
            _traces(exponents, angle, sector.tensor, kind)
            for angle in (sector.start, sector.start + sector.angle)
        )
        for side, traces in enumerate((first, last)):
            if fixed is not None and number == side * (count - 1):
                rows = np.where(fixed[side, :, None], traces[:, :2], traces[:, 2:])
                matrices[:, 0, 2 * side : 2 * side + 2, number] = rows
            else:
                matrices[:, (number + side) % count, :, number] += (1 - 2 * side) * traces
    return np.linalg.det(matrices.reshape(len(exponents), 4 * count, -1))


def _traces(exponents: Array, angle: float, tensor: Array, kind: Lame) -> Array:
    """Return the displacement and the traction (exponents, 4, solutions) on a ray, at r = 1."""
    power, one = exponents, np.ones_like(exponents)
    # u + iv and u - iv are each a factor times exp(i turns θ), and so is the pressure.
    factors = np.array(
        [[kind.kolosov * one, 0 * one, -power, one], [-power, one, kind.kolosov * one, 0 * one]]
    )
    turns = np.array([[power, power, 2 - power, -power], [power - 2, power, -power, power]])
    waves = factors * np.exp(1j * turns * angle)
    pressures = np.array(
        [np.exp(1j * (power - 1) * angle), 0 * one, np.exp(1j * (1 - power) * angle), 0 * one]
    )
    values, slopes = (
        np.tensordot([[0.5, 0.5], [-0.5j, 0.5j]], own, 1) for own in (waves, 1j * turns * waves)
    )
    radial, normal = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    flux = np.tensordot(tensor[:2, 1:], normal, (1, 0))
    tractions = np.tensordot(flux[:, :2, 1:] @ radial, power * values, 1)
    tractions += np.tensordot(flux[:, :2, 1:] @ normal, slopes, 1)
    if kind.pressure:
        tractions += np.multiply.outer(flux[:, 2, 0], kind.pressure * power * pressures / 2)
    return np.concatenate([values, tractions]).transpose(2, 0, 1)
