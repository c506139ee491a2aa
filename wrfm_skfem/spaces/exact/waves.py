"""Solutions of Δu + k²u = 0 in the plane: plane waves, and Bessel functions at corners and poles.

Each family returns the value and, with `order` 1, the derivatives along Re z and Im z, each
(n, members). They are real where k² is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from .analytic import angle_beside_cut, away_from
from .levels import members, singular_coarse, smooth_coarse

# Up to this k r the power series of a Bessel function is sooner, and loses under three digits.
SERIES_REACH = 8.0


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """exp(a ζ + b conj(ζ)) with ζ = z - `centre`, a = `frequencies` and 4 a b = -k².

    With |a| = k / 2 these are plane waves. A larger a makes them evanescent, which keeps many of
    them independent where k is small. Each comes with its mirror image, in which a and b trade
    places and are conjugated.
    """

    centre: complex
    wave_squared: Any
    frequencies: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Array]:
        a, is_real = self.frequencies, np.isrealobj(self.wave_squared)
        b = -self.wave_squared / (4 * a)
        if not is_real:
            mirrored = -self.wave_squared / (4 * a.conj())
            a, b = np.column_stack([a, mirrored]).ravel(), np.column_stack([b, a.conj()]).ravel()
        arms = (z - self.centre)[:, None]
        values = np.exp(arms.real * (a + b) + arms.imag * (1j * (a - b)))
        jets = [values, values * (a + b), values * (1j * (a - b))] if order else [values]
        return [jet.view(float) for jet in jets] if is_real else jets

    def coarse(self) -> list[Array]:
        return [np.repeat(smooth_coarse(len(self.frequencies)), 2)]


@dataclass(frozen=True, eq=False)
class BesselPowers:
    """J_λ(kr) cos λθ and sin λθ for the `exponents`, each at the vertex that `owners` names.

    They are scaled to start as (r / |`scales`|)^λ, and θ is measured from the scale's direction.
    """

    vertices: Array
    scales: Array
    wave_squared: Any
    owners: Array
    exponents: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Array]:
        arms, exponents = away_from(z, self.vertices, inward), self.exponents
        angles = angle_beside_cut(arms / self.scales, inward[:, None] / self.scales)
        radii = np.abs(arms)[:, self.owners]
        powers = (radii / np.abs(self.scales)[self.owners]) ** exponents
        argument = -self.wave_squared * radii**2 / 4
        radial = [powers * _entire_bessel(exponents, argument)]
        if order:
            rise = 2 * argument / (exponents + 1) * _entire_bessel(exponents + 1, argument)
            radial.append((exponents * radial[0] + powers * rise) / radii)
        turns = np.exp(1j * angles[:, self.owners] * exponents)
        return _polar(radial, turns, exponents, arms[:, self.owners])

    def coarse(self) -> list[Array]:
        return [np.repeat(singular_coarse(np.bincount(self.owners)), 2)]


@dataclass(frozen=True, eq=False)
class BesselPoles:
    """Z_n(kr) cos nθ and sin nθ about the `centres`, for n up to the `orders`.

    Z is singular at r = 0, and Z_0 starts as log r. The others are scaled to about one at the
    `radii`.
    """

    centres: Array
    radii: Array
    wave_squared: Any
    orders: Array

    def __call__(self, z: Array, inward: Array, order: int) -> list[Array]:
        arms = away_from(z, self.centres, inward)
        radii, (owners, degrees) = np.abs(arms), members(self.orders)
        table = _singular_bessel(self.wave_squared, radii, self.radii, self.orders.max())
        own, lower = (table[n, :, owners].T for n in (degrees, degrees - 1))
        steps = _steps(self.wave_squared, self.radii[owners], degrees)
        radial = [own, -degrees * own / radii[:, owners] + lower * (self.wave_squared / steps)]
        directions = arms / radii
        turns = directions[:, owners] ** degrees
        poles = _polar(radial[: order + 1], turns, degrees, arms[:, owners])
        slopes = -table[1] * _steps(self.wave_squared, self.radii, 1)
        logarithms = [table[0], slopes * directions.real, slopes * directions.imag]
        return [np.hstack(pair) for pair in zip(logarithms, poles, strict=False)]

    def coarse(self) -> list[Array]:
        return [np.ones(len(self.orders), dtype=bool), np.repeat(singular_coarse(self.orders), 2)]


def _polar(radial: list[Array], turns: Array, exponents: Array, arms: Array) -> list[Array]:
    """Return the jets of R(r) cos λθ and R(r) sin λθ in pairs, from R, R' and exp(iλθ)."""
    shape = len(turns), 2 * turns.shape[1]
    angular = np.ascontiguousarray(turns).view(float).reshape(*turns.shape, 2)
    jets = [radial[0][..., None] * angular]
    if len(radial) > 1:
        radii = np.abs(arms)
        outward = radial[1][..., None] * angular
        around = (radial[0] * exponents / radii)[..., None] * (angular[..., ::-1] * [-1, 1])
        cosine, sine = (arms.real / radii)[..., None], (arms.imag / radii)[..., None]
        jets += [outward * cosine - around * sine, outward * sine + around * cosine]
    return [jet.reshape(shape) for jet in jets]


def _entire_bessel(exponents: Array, argument: Array) -> Array:
    """Return 0F1(; λ + 1; x), which is J_λ(kr) less its leading power for x = -(kr)² / 4."""
    reach = 2 * np.sqrt(np.abs(argument).max(initial=0.0))
    if reach > SERIES_REACH:
        return special.hyp0f1(exponents + 1, argument)
    total = np.ones_like(argument)
    for n in range(9 + int(2 * reach), 0, -1):
        total *= argument
        total *= 1 / (n * (n + exponents))
        total += 1
    return total


def _steps(wave_squared: Any, radii: Array, degrees: Any) -> Array:
    """The factor by which k^n Z_n grows from n - 1 to n at the radii, or rather its size."""
    return np.maximum(2 * np.maximum(degrees - 1, 0.5) / radii, abs(wave_squared) ** 0.5)


def _singular_bessel(wave_squared: Any, r: Array, radii: Array, highest: int) -> Array:
    """Return k^n Z_n(kr) for each n, over the product of the `_steps`, by upward recurrence."""
    k = np.sqrt(wave_squared + 0j)
    if np.iscomplexobj(wave_squared):
        k = k if k.imag > 0 else -k
        first, second = (np.pi / 2j * k**n * special.hankel1(n, k * r) for n in (0, 1))
    elif wave_squared > 0:
        first = np.pi / 2 * special.y0(k.real * r)
        second = np.pi / 2 * k.real * special.y1(k.real * r)
    else:
        first, second = -special.k0(k.imag * r), -k.imag * special.k1(k.imag * r)
    steps = [_steps(wave_squared, radii, n) for n in range(highest + 2)]
    table = [first, second / steps[1]]
    for n in range(1, highest):
        table.append((2 * n / r * table[n] - wave_squared / steps[n] * table[n - 1]) / steps[n + 1])
    return np.array(table)
