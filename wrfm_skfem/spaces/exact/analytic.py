"""Analytic functions of z, from which harmonic, elastic and Stokes features are made.

Each family returns `Potentials` at points z (n,). `inward` (n,) points from each into its own cell,
which tells the two faces of a crack apart.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from .levels import members, singular_coarse, smooth_coarse

# The powers of z up to this one are members of the smooth family, so rigid motions are exact.
EXACT_POWER = 3
# A power this near a whole number n is taken less z^n, and tends to z^n log z.
NEARLY_WHOLE = 0.05
# A point this near a branch cut, in radians, lies on it but for rounding.
ON_THE_CUT = 1e-5


class Potentials(NamedTuple):
    """Functions (n, members) with their first and second `derivatives`.

    `arms` is the z of the elastic term z conj(φ'), measured from where φ is singular so that the
    term is no worse than φ. `arm_slopes` are its derivatives along x and y. If it `is_partial`,
    only some of its parts are features: a logarithm's others are multivalued.
    """

    derivatives: list[Array]
    arms: Array
    is_partial: bool = False
    arm_slopes: tuple[Any, Any] = (1, 1j)


@dataclass(frozen=True, eq=False)
class Exponentials:
    """The first powers of ζ = (z - `centre`) / `radius`, then exp(k ζ) for the `frequencies` k."""

    centre: complex
    radius: float
    frequencies: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Potentials]:
        arms = (z - self.centre)[:, None]
        powers = np.vander(arms[:, 0] / self.radius, EXACT_POWER + 1, increasing=True)
        waves, rates = np.exp(arms * (self.frequencies / self.radius)), self.frequencies
        lowering = np.diag(np.arange(1, EXACT_POWER + 1), 1) / self.radius
        derivatives = [np.hstack([powers, waves])]
        for _ in range(order):
            powers, waves = powers @ lowering, waves * (rates / self.radius)
            derivatives.append(np.hstack([powers, waves]))
        return [Potentials(derivatives, arms)]

    def coarse(self) -> list[Array]:
        return [smooth_coarse(EXACT_POWER + 1 + len(self.frequencies))]


@dataclass(frozen=True, eq=False)
class Powers:
    """t^λ for the `exponents`, each at the vertex that `owners` names.

    Where the branch cut is a ray, t = (z - `vertices`) / `scales`, and the cut is at t < 0. Where
    it `is_finite`, it runs to a pole at vertex - scale, and t = (z - vertex) / (z - pole).
    """

    vertices: Array
    scales: Array
    is_finite: Array
    owners: Array
    exponents: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Potentials]:
        arms = away_from(z, self.vertices, inward)
        below = np.where(self.is_finite, arms + self.scales, self.scales)
        ratios = arms / below
        logs = np.log(np.abs(ratios)) + 1j * angle_beside_cut(ratios, inward[:, None] / below)
        logs, exponents = logs[:, self.owners], self.exponents
        whole = np.round(exponents.real)
        near = np.flatnonzero(np.abs(exponents - whole) < NEARLY_WHOLE)
        values = np.exp(logs * exponents)
        excess, base = (exponents - whole)[near], np.exp(logs[:, near] * whole[near])
        excess = np.where(excess == 0, 1e-100, excess)
        values[:, near] = base * np.expm1(excess * logs[:, near]) / excess
        derivatives = [values]
        if order:
            # By the logarithm first, and then by z.
            slopes = values * exponents
            slopes[:, near] += base
            own, pole = 1 / arms, self.is_finite / below
            chain = (own - pole)[:, self.owners]
            derivatives.append(slopes * chain)
        if order > 1:
            bends = slopes * exponents
            bends[:, near] += base * whole[near]
            derivatives.append(bends * chain**2 + slopes * (pole**2 - own**2)[:, self.owners])
        return [Potentials(derivatives, arms[:, self.owners])]

    def coarse(self) -> list[Array]:
        return [singular_coarse(np.bincount(self.owners))]


@dataclass(frozen=True, eq=False)
class ShapedPowers(Powers):
    """The same times `phases`, with which the real part alone meets the conditions on the sides."""

    phases: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Potentials]:
        ((derivatives, arms, *_),) = super().__call__(z, inward, order)
        return [Potentials([own * self.phases for own in derivatives], arms, True)]


@dataclass(frozen=True, eq=False)
class Poles:
    """log w and w^-n up to the `orders`, for w = (z - `centres`) / `radii`.

    Where it `is_slit`, the complex radius runs to a tip, and w is instead the inverse of
    Joukowski's map, which opens the slit into the unit circle.
    """

    centres: Array
    radii: Array
    is_slit: Array
    orders: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Potentials]:
        arms = away_from(z, self.centres, inward)
        w, slopes = arms / self.radii, 1 / arms
        bends = -(slopes**2)
        if (slits := np.flatnonzero(self.is_slit)).size:
            centres, radii = self.centres[slits], self.radii[slits]
            ends = [away_from(z, centres + side * radii, inward) / radii for side in (1, -1)]
            angles = [angle_beside_cut(end, inward[:, None] / radii) for end in ends]
            root = np.sqrt(np.abs(ends[0] * ends[1])) * np.exp(0.5j * (angles[0] + angles[1]))
            slopes[:, slits] = 1 / (radii * root)
            bends[:, slits] = -w[:, slits] / (radii**2 * root**3)
            arms[:, slits] = 2j * radii * w[:, slits].imag
            w[:, slits] += root
        owners, exponents = members(self.orders)
        steps = np.broadcast_to((1 / w)[:, :, None], (*w.shape, self.orders.max()))
        values = np.cumprod(steps, axis=2)[:, owners, exponents - 1]
        derivatives = [values]
        if order:
            chain = slopes[:, owners] * -exponents
            derivatives.append(values * chain)
        if order > 1:
            derivatives.append(values * (chain**2 - bends[:, owners] * exponents))
        logarithms = [np.log(np.abs(w)) + 0j, slopes, bends][: order + 1]
        # On a slit the arm starts from the mirror image of z.
        mirror = self.is_slit * self.radii / self.radii.conj()
        along, across = 1 - mirror, 1j * (1 + mirror)
        return [
            Potentials(logarithms, arms, True, (along, across)),
            Potentials(derivatives, arms[:, owners], False, (along[owners], across[owners])),
        ]

    def coarse(self) -> list[Array]:
        return [np.ones(len(self.orders), dtype=bool), singular_coarse(self.orders)]


def away_from(z: Array, points: Array, inward: Array) -> Array:
    """Return z - points (n, m), with a z that is on a point taken a rounding error inward."""
    arms = z[:, None] - points
    rounding = 4 * np.spacing(np.abs(z).max(initial=0) + np.abs(points).max(initial=0))
    rows, columns = np.nonzero(np.abs(arms) < rounding)
    arms[rows, columns] = rounding * inward[rows] / np.abs(inward[rows])
    return arms


def angle_beside_cut(t: Array, inward: Array) -> Array:
    """Return the argument of t, on the negative axis the limit from the `inward` side."""
    angles = np.angle(t)
    astray = (np.abs(angles) > np.pi - ON_THE_CUT) & (angles * inward.imag < 0)
    angles[astray] -= 2 * np.pi * np.sign(angles[astray])
    return angles
