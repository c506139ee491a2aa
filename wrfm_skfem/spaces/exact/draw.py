"""Drawing the random frequencies and exponents of exact features in the plane."""

from math import exp, lgamma, log, pi
from typing import Any

import numpy as np

from ...arrays import Array
from .analytic import EXACT_POWER, NEARLY_WHOLE, Exponentials, Poles, Powers, ShapedPowers
from .families import Elastic, FeatureFamily, Harmonic, Helmholtz
from .features import Combination
from .levels import dropped
from .operators import Diffusion, Kind, Lame
from .waves import BesselPoles, BesselPowers, PlaneWaves

# The highest power that exponentials stand for is this faint in them. Fainter drowns in rounding,
# and stronger mixes higher powers in.
FAINTEST = 1e-5
# Directions stray from even spacing by this share of a step. Gaps would cost digits.
JITTER = 0.3
# Under a reaction, frequencies stay above this share of its rate. At half of it they turn real.
ABOVE_REACTION = 0.75
# Two Bessel functions whose orders differ by this much span their derivative, the logarithmic term.
ORDER_GAP = 1e-5
GOLDEN = (5**0.5 - 1) / 2


def smooth_members(
    kind: Kind, degree: int, radius: float, rng: np.random.Generator
) -> Exponentials | PlaneWaves:
    """Return features about the origin that are as rich as the powers up to a degree."""
    reach = exp((log(FAINTEST) + lgamma(degree + 1)) / degree)
    if not kind.wave_squared:
        return Exponentials(0j, radius, reach * _directions(degree - EXACT_POWER, rng))
    share = 0.5 if np.real(kind.wave_squared) > 0 else ABOVE_REACTION
    size = max(reach / radius, share * abs(kind.wave_squared) ** 0.5)
    # An odd number keeps opposite directions, which are one wave, apart.
    return PlaneWaves(0j, kind.wave_squared, size * _directions(degree + 1 + degree % 2, rng))


def random_exponents(count: int, lowest: float, highest: float, offset: float) -> Array:
    """Return exponents that fill a range ever more densely, and its lower end most."""
    return lowest + (highest - lowest) * ((offset + GOLDEN * np.arange(count)) % 1) ** 1.3


def corner_members(
    kind: Kind, vertices: Array, scales: Array, is_finite: Array, exponents: list[Array]
) -> Powers | BesselPowers:
    if kind.wave_squared:
        exponents = [_with_logarithms(own.real) for own in exponents]
    owners = np.repeat(np.arange(len(vertices)), [len(own) for own in exponents])
    joined = np.concatenate(exponents)
    if kind.wave_squared:
        return BesselPowers(vertices, scales, kind.wave_squared, owners, joined)
    return Powers(vertices, scales, is_finite, owners, joined if joined.imag.any() else joined.real)


def powers_at(
    kind: Kind, places: tuple[Array, Array, Array], exponents: list[Array], shapes: Array
) -> list[Powers | BesselPowers]:
    """`places` are the vertices, scales and finite cuts. A lone power takes one feature in place
    of two where `shapes` (2, n) holds the direction that halves its wedge, and its phase there."""
    is_lone = (shapes[1] != 0) & (np.array([len(own) for own in exponents]) == 1)
    found: list[Powers | BesselPowers] = []
    if len(rest := np.flatnonzero(~is_lone)):
        vertices, scales, is_finite = (own[rest] for own in places)
        found.append(
            corner_members(kind, vertices, scales, is_finite, [exponents[n] for n in rest])
        )
    if len(lone := np.flatnonzero(is_lone)):
        vertices, scales, is_finite = (own[lone] for own in places)
        firsts = np.array([exponents[n][0].real for n in lone])
        phases = np.exp(-1j * firsts * np.angle(shapes[0, lone] / scales)) * shapes[1, lone]
        found.append(
            ShapedPowers(vertices, scales, is_finite, np.arange(len(lone)), firsts, phases)
        )
    return found


def pole_members(
    kind: Kind, centres: Array, radii: Array, is_slit: Array, orders: Array
) -> Poles | BesselPoles:
    if kind.wave_squared:
        return BesselPoles(centres, np.abs(radii), kind.wave_squared, orders)
    return Poles(centres, radii, is_slit, orders)


def logarithms(kind: Kind, points: Array, radius: float) -> Poles | BesselPoles:
    count = len(points)
    return pole_members(
        kind, points, np.full(count, radius + 0j), np.zeros(count, bool), np.zeros(count, int)
    )


def family_of(kind: Kind, origin: Array, members: list[Any]) -> FeatureFamily:
    if isinstance(kind, Lame):
        return Elastic(origin, kind.kolosov, kind.pressure, tuple(members))
    return (Helmholtz if kind.wave_squared else Harmonic)(origin, kind.plane, tuple(members))


def fundamental_solutions(
    kind: Kind, origin: Array, points: Array, strengths: Array, radius: float
) -> Combination:
    """Return the response of the whole plane to sources (n, components) at complex points."""
    if isinstance(kind, Diffusion):
        weights = -strengths[:, 0] / (2 * pi * kind.conductivity)
    else:
        assert isinstance(kind, Lame)
        weights = -strengths[:, :2].ravel() / (4 * pi * kind.shear * (1 + kind.kolosov))
    return Combination(family_of(kind, origin, [logarithms(kind, points, radius)]), weights)


def _directions(count: int, rng: np.random.Generator) -> Array:
    """Return points on the unit circle. The last ones, which the coarser level lacks, are
    spread."""
    angles = np.arange(count) + rng.random() + JITTER * (rng.random(count) - 0.5)
    is_last = np.zeros(count, bool)
    is_last[np.linspace(0, count, dropped(count), endpoint=False).astype(int)] = True
    return np.exp(2j * pi * angles[np.argsort(is_last, kind="stable")] / count)


def _with_logarithms(exponents: Array) -> Array:
    is_whole = np.abs(exponents - exponents.round()) < NEARLY_WHOLE * ORDER_GAP
    doubled = np.repeat(exponents, 1 + is_whole)
    doubled[np.cumsum(1 + is_whole)[is_whole] - 1] += ORDER_GAP
    return doubled
