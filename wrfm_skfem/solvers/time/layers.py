"""Refinement in time: as without it, and toward the sides at which a rough start leaves layers."""

from dataclasses import replace
from math import ceil, log

import numpy as np

from ...adaptivity.estimator import Approximation
from ...adaptivity.refinement import Refiner
from ...arrays import Array
from ...assembly.blocks import Space
from ...spaces.subdomain import Subdomain

# The rough part is that of so many last degrees.
ROUGH_DEGREES = 5
# A layer's degrees fall by less than this per degree, and this share of its rough part hardly
# varies along the side.
SLOW_RATE, ALONG_SIDE = 0.6, 0.7
# The rough part's values at the two ends reach this share of the most that they could: together,
# and at an end that has a layer.
AT_ENDS, AT_END = 0.65, 0.15
# Each cut leaves this share of the depth. Over space and time the error of a jump that spreads
# goes as the depth to this power.
RATIO, POWER, MOST_CUTS = 0.17, 1.5, 2
# A subdomain with less than this share of the largest indicator waits.
NOTABLE = 0.03


def refined(refiner: Refiner, approximation: Approximation, tol: float) -> list[Subdomain]:
    system, indicators = approximation.system, approximation.indicators.copy()
    allowed, layered = tol / len(indicators), {}
    for number, modal in enumerate(system.modal(approximation.vector)):
        space, indicator = system.spaces[number], approximation.indicators[number]
        if indicator > max(allowed, NOTABLE * approximation.indicators.max()):
            sides = _sides(space, modal * approximation.weights)
            cuts = min(ceil(log(allowed / indicator) / (POWER * log(RATIO))), MOST_CUTS)
            if len(parts := _graded(refiner, space.subdomain, sides, cuts)) > 1:
                layered[number], indicators[number] = parts, 0.0
    # Beside layers, the rest is refined only as far as those are expected to get.
    expected = (approximation.estimate - indicators.sum()) * RATIO**POWER
    plan = refiner(approximation, indicators, max(tol, expected))
    rest = [
        s for s, parent in zip(plan.subdomains, plan.parents, strict=True) if parent not in layered
    ]
    return rest + [part for parts in layered.values() for part in parts]


def _sides(space: Space, modal: Array) -> list[tuple[int, int]]:
    """Return the axis and the end (0 or 1) of each layer of a box, from its Legendre series."""
    subdomain, indices = space.subdomain, space.basis.tests.indices
    if not subdomain.patch.is_box or min(subdomain.degrees) <= ROUGH_DEGREES:
        return []
    squares, totals = (np.abs(modal) ** 2).sum(axis=1), indices.sum(axis=0)
    rough = squares * (totals > subdomain.degree - 3)
    along = [rough[totals - own <= min(2, subdomain.degree // 3)].sum() for own in indices]
    if sum(along) <= ALONG_SIDE * rough.sum():
        return []
    sides = []
    for axis, own in enumerate(indices):
        degrees = subdomain.degrees[axis] - np.arange(ROUGH_DEGREES + 1)
        series = np.array([modal[(totals == n) & (own == n)][0] for n in degrees])
        pairs = np.linalg.norm(series[:2]), np.linalg.norm(series[-2:])
        if along[axis] < AT_END * max(along) or pairs[0] <= pairs[1] * SLOW_RATE ** (
            len(series) - 2
        ):
            continue
        # Each degree counts alike, with the pair that makes up for an even or odd function.
        series = series / np.repeat(np.linalg.norm(series.reshape(3, -1), axis=1), 2)[:, None].clip(
            1e-300
        )
        ends = [
            np.linalg.norm(sign**degrees @ series) ** 2 / (3 * len(series)) for sign in (-1.0, 1.0)
        ]
        if sum(ends) > AT_ENDS:
            sides += [(axis, end) for end in (0, 1) if ends[end] > AT_END]
    return sides


def _graded(
    refiner: Refiner, subdomain: Subdomain, sides: list[tuple[int, int]], count: int
) -> list[Subdomain]:
    patch, positions = subdomain.patch, dict[int, list[float]]()
    for axis, end in sides:
        depths = (patch.hi[axis] - patch.lo[axis]) * RATIO ** np.arange(1, count + 1)
        depths = depths[depths > refiner.cuts.narrowest[axis]]
        positions.setdefault(axis, []).extend(
            patch.hi[axis] - depths if end else patch.lo[axis] + depths
        )
    parts = refiner.cuts.at(patch, [(axis, sorted(own)) for axis, own in positions.items()])
    like = subdomain.with_degree(min(subdomain.degree, refiner.degree + 2))
    return [replace(like, patch=part, wave=0.0) for part in parts]
