"""Choosing the next subdomains: more features where the solution is smooth, cuts elsewhere."""

from dataclasses import dataclass, replace
from math import ceil, exp, lgamma, log

import numpy as np

from ..arrays import Array
from ..assembly.blocks import Scheme, Space
from ..domain.patch import Patch
from ..spaces.subdomain import Subdomain
from .cuts import Cuts
from .estimator import Approximation
from .grading import Grading, in_step
from .parameters import HIGHEST_DEGREE
from .smoothness import Smoothness

# A round aims at this share of the tolerance, but at no less than this share of the estimate.
AIM, LONGEST_STRIDE = 0.6, 1e-5
# Subdomains whose errors sum to less than this share of the estimate wait for the others.
PATIENCE = 0.02
# Degrees that fall by this factor or faster belong to a smooth solution. Up to the second
# factor they are still worth raising where no corner is near.
SMOOTH_RATE, FAIR_RATE = 0.42, 0.62
# With three axes a high degree is so dear that only a faster fall pays for it.
FAST_RATE = 0.3
# A residual that falls less than this with the last degrees may belong to a layer.
UNMOVED = 0.7
# Up to this many subdomains, a round costs little.
FEW = 8
# An axis is cut if the solution is at least this rough along it, beside the roughest.
ROUGH_AXIS = 0.12


@dataclass(frozen=True)
class Plan:
    """The next subdomains, and the number of the one that each came from. `shorter` asks for a
    shorter slab."""

    subdomains: list[Subdomain]
    parents: list[int]
    shorter: bool
    changed: bool


class Refiner:
    """`degree` is the one that new subdomains start from."""

    def __init__(self, scheme: Scheme, degree: int) -> None:
        self.cuts, self.chart, self.degree = Cuts(scheme), scheme.cutter.chart, degree
        # Below this the coarser of the two solutions is too poor to estimate with.
        self.lowest = min(degree, 3 + scheme.order)

    def __call__(
        self, approximation: Approximation, indicators: Array, tol: float, fixed: bool = False
    ) -> Plan:
        """With a `fixed` size, the plan says only whether time limits the error."""
        spaces, finder = approximation.system.spaces, approximation.system.finder
        is_stuck = (finder.hi - finder.lo < self.cuts.narrowest).all(axis=1)
        stuck, indicators = indicators[is_stuck].sum(), np.where(is_stuck, 0.0, indicators)
        total, ordered = indicators.sum(), np.sort(indicators)
        aim = max(AIM * max(tol - stuck, tol / 4), LONGEST_STRIDE * total)
        # The level to which the largest indicators must drop for the sum to meet the aim.
        level = ((aim - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)).max()
        waiting = ordered[np.cumsum(ordered) <= PATIENCE * total].max(initial=0.0)
        marked = (indicators > max(1.3 * level, waiting)) | (
            (indicators == ordered[-1]) & (total > aim)
        )
        steps: dict[int, list[Subdomain] | Grading] = {}
        in_time, by_time, modal = 0.0, 0.0, approximation.system.modal(approximation.vector)
        for number in np.flatnonzero(marked).tolist():
            space, same = spaces[number], [spaces[number].subdomain]
            smoothness = Smoothness.of(
                space, modal[number] * approximation.weights, self.chart.rotation
            )
            if not fixed:
                steps[number] = (
                    self._for_jumps(space)
                    or self._for_layers(space, tol, approximation.falls[number])
                    or self._for_waves(space, smoothness, tol)
                    or self._for_ripples(space, smoothness, level / indicators[number])
                    or self._improve(
                        space, smoothness, level / indicators[number], len(spaces) <= FEW
                    )
                )
            by_time += indicators[number] * smoothness.is_rough_in_time
            in_time += indicators[number] * (
                steps.get(number, same) == same and smoothness.is_rough_in_time
            )
        for number in _beside_sources(approximation, steps):
            del steps[number]
        old = [space.subdomain for space in spaces]
        steps |= in_step({n: s for n, s in steps.items() if isinstance(s, Grading)}, old, self.cuts)
        children = [steps.get(number, [subdomain]) for number, subdomain in enumerate(old)]
        lists = [
            step.apply(subdomain, self.cuts, self.lowest, self.degree)
            if isinstance(step, Grading)
            else step
            for subdomain, step in zip(old, children, strict=True)
        ]
        subdomains = [child for own in lists for child in own]
        parents = [number for number, own in enumerate(lists) for _ in own]
        # More features would serve too, but many subdomains would keep them for the whole run.
        shorter = (by_time if len(old) > 2 * FEW else in_time) > max(aim / 2, 0.3 * total)
        return Plan(subdomains, parents, shorter, subdomains != old)

    def _rough_axes(self, patch: Patch, smoothness: Smoothness) -> Array:
        """Return the axes in space that are worth cutting, and wide enough for it."""
        rough = smoothness.roughness >= ROUGH_AXIS * smoothness.roughness.max()
        return np.flatnonzero(rough[: len(patch.lo)] & (patch.hi - patch.lo >= self.cuts.narrowest))

    def _for_jumps(self, space: Space) -> list[Subdomain]:
        patches = self.cuts.at(space.subdomain.patch, list(space.planes))
        return [replace(space.subdomain, patch=p) for p in patches] if len(patches) > 1 else []

    def _for_layers(self, space: Space, tol: float, fall: float) -> list[Subdomain]:
        """Cut off the outflow layers, which the solution hides until they are resolved."""
        layers = [(axis, end, width * (2 - log(tol))) for axis, end, width in space.layers]
        patches = self.cuts.layers(space.subdomain.patch, layers if fall > UNMOVED else [])
        return [replace(space.subdomain, patch=p) for p in patches] if len(patches) > 1 else []

    def _for_waves(self, space: Space, smoothness: Smoothness, tol: float) -> list[Subdomain]:
        """Go straight to the size that the operator's wave number asks for."""
        subdomain, highest = space.subdomain, HIGHEST_DEGREE[space.subdomain.axes]
        if space.wave <= 0.45 * subdomain.degree or smoothness.is_rough_in_time:
            return []
        widths = subdomain.patch.hi - subdomain.patch.lo
        # A wave that has begun to show may leave some axes alone.
        flat = smoothness.roughness[: len(widths)] < 1e-4 * smoothness.roughness.max()
        # A budget cannot pay for more at once.
        for parts in range(1, int(400 ** (1 / len(widths))) + 1):
            if (degree := _degree_for_wave(space.wave / parts, tol)) <= highest:
                break
        counts = np.where(flat, 1, np.ceil(parts * widths / widths.max() - 1e-9)).astype(int)
        if counts.max() == 1 and degree <= subdomain.degree:
            return []
        return _children(subdomain, self.cuts.evenly(subdomain.patch, counts), min(degree, highest))

    def _for_ripples(self, space: Space, smoothness: Smoothness, fall: float) -> list[Subdomain]:
        """Resolve a solution that oscillates all over a box. Its degrees fall ever faster."""
        subdomain, patch = space.subdomain, space.subdomain.patch
        places = (smoothness.centre - patch.lo) / (patch.hi - patch.lo)
        axes = self._rough_axes(patch, smoothness)
        if smoothness.wave < 5 or not patch.is_box or np.abs(places - 0.5).max() > 0.17:
            return []
        if space.wave > 0.3 * subdomain.degree or self.cuts.holds(patch, self.cuts.sources).any():
            return []
        wave, highest = 0.85 * smoothness.wave, HIGHEST_DEGREE[subdomain.axes]
        target = fall * min(exp(_log_term(wave, subdomain.degree)), 0.3)
        degree = max(_degree_for_wave(wave, target / 3), subdomain.degree + 1)
        if degree <= highest:
            return [replace(subdomain.with_degree(degree), wave=smoothness.wave)]
        if smoothness.is_rough_in_time:
            return []
        degree = min(max(_degree_for_wave(wave / 2, target / 3), subdomain.degree - 2), highest - 2)
        parts = self.cuts.in_two(patch, axes, np.full(len(places), 0.5))
        children = _children(subdomain, parts, degree)
        return [replace(c, wave=smoothness.wave / 2) for c in children] if len(parts) > 1 else []

    def _improve(
        self, space: Space, smoothness: Smoothness, fall: float, few: bool
    ) -> list[Subdomain] | Grading:
        """Return what should bring a subdomain's error down by a factor."""
        subdomain, degree, patch = space.subdomain, space.subdomain.degree, space.subdomain.patch
        highest, rate = HIGHEST_DEGREE[subdomain.axes], float(np.clip(smoothness.rate, 0.05, 0.97))
        axes = self._rough_axes(patch, smoothness)
        smooth = rate < SMOOTH_RATE
        focus = None
        if rate > (FAST_RATE if subdomain.axes > 2 else SMOOTH_RATE) and space.wave < 0.3 * degree:
            # With more axes the centre of the rough part leans less toward a singular point.
            reaches = (
                (0.42 if rate > FAIR_RATE else 0.3, 0.19) if subdomain.axes < 3 else (0.47, 0.41)
            )
            reaches = reaches[0], reaches[1] * (rate > FAIR_RATE - 0.04)
            focus = self.cuts.focus(patch, smoothness.centre, axes, *reaches)
        wanted = degree + max(ceil(log(fall) / log(rate)), 1)
        if focus is not None and not smooth:
            # At a singular point the error falls only as a power of the degree.
            wanted = max(ceil(degree * fall ** (1 / (degree * min(log(rate), -0.3)))), wanted)
        reach = highest + 3 if smooth else min(highest, degree + 5) * (rate < FAIR_RATE)
        if subdomain.axes > 2 and rate > FAST_RATE:
            highest = max(highest * 2 // 3, self.degree + 1)
            # While it is cheap, a higher degree tells a smooth solution from a singular one.
            reach = reach if few and smooth and degree < highest else min(reach, highest + smooth)
        if degree < highest and wanted <= reach:
            return [replace(subdomain.with_degree(min(wanted, highest)), wave=smoothness.wave)]
        if smoothness.is_rough_in_time:
            return [subdomain]
        if focus is not None:
            return Grading.of(subdomain, focus, axes, rate, fall, self.cuts)
        places = (smoothness.centre - patch.lo) / (patch.hi - patch.lo)
        if smooth or (space.wave > 0.2 * degree and patch.is_box):
            # The error is spread out, and halving about halves the rate.
            places[:] = 0.5
            wanted = ceil((log(fall) + degree * log(rate)) / log(rate / 2))
            # An axis that is not cut still needs its degrees.
            least = max(degree - 3 * (len(axes) == subdomain.axes), self.lowest)
            degree = min(max(wanted, least), degree + 3, highest)
        elif rate < FAIR_RATE:
            wanted = ceil((log(fall) / log(rate) + degree) / 1.6)
            degree = min(max(wanted, self.degree, degree - 3), degree)
        else:
            degree = min(degree, self.degree + (2 if rate < 0.75 else 0))
        return _children(subdomain, self.cuts.in_two(patch, axes, places), degree)


def _beside_sources(
    approximation: Approximation, steps: dict[int, list[Subdomain] | Grading]
) -> set[int]:
    """Return the subdomains that had better wait: a point source next to them makes them rough,
    and the grading toward it will take that away."""
    has_source, indicators = approximation.system.has_source, approximation.indicators
    cores = {n for n, step in steps.items() if isinstance(step, Grading) and has_source[n]}
    joints = (
        [(own[0], other) for own in approximation.system.stencils for other in own[1:]]
        if cores
        else []
    )
    return {
        near
        for pair in joints
        for core, near in (pair, pair[::-1])
        if core in cores
        and near in steps
        and not has_source[near]
        and indicators[near] < indicators[core]
    }


def _children(parent: Subdomain, patches: list[Patch], degree: int) -> list[Subdomain]:
    if len(patches) == 1 and degree <= parent.degree:
        return [parent]
    return [replace(parent.with_degree(degree), patch=patch, wave=0.0) for patch in patches]


def _degree_for_wave(wave: float, tol: float) -> int:
    """Return the degree beyond which the series of sin(wave * xi) has fallen to the tolerance."""
    degree = ceil(wave)
    while _log_term(wave, degree) > log(3 * tol):
        degree += 1
    return degree


def _log_term(wave: float, degree: int) -> float:
    return degree * log(wave / 2) - lgamma(degree + 1)
