"""Choosing the next subdomains: more features where the solution is smooth, cuts elsewhere."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, log

import numpy as np

from ..arrays import Array
from ..domain.landmarks import landmarks
from ..domain.patch import Patch
from ..methods.scheme import Scheme, Space
from ..spaces.subdomain import Subdomain
from .estimate import Trial
from .sizes import HIGHEST_DEGREE
from .spectrum import Spectrum

# A round aims at this share of the tolerance, but at no less than this share of the estimate.
AIM, LONGEST_STRIDE = 0.5, 1e-4
# Subdomains whose errors sum to less than this share of the estimate wait for the others.
PATIENCE = 0.02
# Degrees that fall by this factor or faster are worth raising.
SMOOTH_RATE = 0.42
# A residual that falls less than this with the last degrees may belong to a layer.
UNMOVED = 0.7
# Toward a singular point, each cut leaves this share of the width.
GRADING = 0.25
MOST_LEVELS = 3
# An axis is cut if the solution is at least this rough along it, beside the roughest.
ROUGH_AXIS = 0.12
# No patch gets narrower than this share of the domain.
NARROWEST = 1e-11


@dataclass(frozen=True)
class Plan:
    """The next subdomains, and the number of the one that each came from. `shorter` asks for a
    shorter slab. `stuck` is the error in subdomains that cannot be refined."""

    subdomains: list[Subdomain]
    parents: list[int]
    shorter: bool
    stuck: float
    changed: bool


class Refiner:
    """`degree` is the one that new subdomains start from."""

    def __init__(self, scheme: Scheme, degree: int) -> None:
        self.scheme, self.cutter, self.chart = scheme, scheme.cutter, scheme.cutter.chart
        self.degree = degree
        self.narrowest = np.maximum(NARROWEST * self.chart.diameter, 1e3 * self.chart.rounding)

    @cached_property
    def landmarks(self) -> Array:
        sources = [self.chart.find(s.point)[1].T for s in self.scheme.problem._sources]
        return np.vstack([*sources, landmarks(self.chart, self.scheme.kinds)])

    def __call__(self, trial: Trial, shares: Array, tol: float, fixed: bool = False) -> Plan:
        """With a `fixed` size, the plan says only whether time limits the error."""
        spaces = trial.system.spaces
        widths = trial.system.finder.hi - trial.system.finder.lo
        is_stuck = (widths < 4 * self.narrowest).all(axis=1)
        stuck, shares = shares[is_stuck].sum(), np.where(is_stuck, 0.0, shares)
        total, ordered = shares.sum(), np.sort(shares)
        aim = max(AIM * max(tol - stuck, tol / 4), LONGEST_STRIDE * total)
        # The level to which the largest shares must drop for the sum to meet the aim.
        level = ((aim - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)).max()
        waiting = ordered[np.cumsum(ordered) <= PATIENCE * total].max(initial=0.0)
        marked = (shares > max(1.3 * level, waiting)) | ((shares == ordered[-1]) & (total > aim))
        subdomains: list[Subdomain] = []
        parents: list[int] = []
        in_time = 0.0
        modal = trial.system.modal(trial.vector)
        for number, space in enumerate(spaces):
            children = [space.subdomain]
            if marked[number]:
                spectrum = Spectrum.of(space, modal[number] * trial.weights, self.chart.rotation)
                if not fixed and trial.falls[number] > UNMOVED:
                    children = self._peel(space, tol)
                if not fixed and len(children) == 1:
                    children = self._improve(space, spectrum, level / shares[number])
                if children == [space.subdomain] and spectrum.is_rough_in_time:
                    in_time += shares[number]
            subdomains += children
            parents += [number] * len(children)
        same = [space.subdomain for space in spaces]
        shorter = in_time > max(aim / 2, 0.3 * total)
        return Plan(subdomains, parents, shorter, float(stuck), subdomains != same)

    def _improve(self, space: Space, spectrum: Spectrum, fall: float) -> list[Subdomain]:
        """Return what should bring a subdomain's error down by a factor."""
        subdomain, degree = space.subdomain, space.subdomain.degree
        highest, dim = HIGHEST_DEGREE[subdomain.axes], self.chart.dim
        wave = max(spectrum.wave, space.wave)
        smooth = spectrum.rate < SMOOTH_RATE
        steps = max(ceil(log(fall) / log(np.clip(spectrum.rate, 0.05, 0.9))), 1)
        if smooth and degree < highest and degree + steps <= highest + 3:
            return [
                replace(subdomain.with_degree(min(degree + steps, highest)), wave=spectrum.wave)
            ]
        rough = spectrum.roughness >= ROUGH_AXIS * spectrum.roughness.max()
        if spectrum.is_rough_in_time:
            return [subdomain]
        patch = subdomain.patch
        axes = np.flatnonzero(rough[:dim] & (patch.hi - patch.lo >= 4 * self.narrowest))
        places = (spectrum.centre - patch.lo) / (patch.hi - patch.lo)
        focus = None if smooth else self._focus(patch, spectrum.centre, axes)
        if focus is not None:
            levels = min(ceil(log(fall) / log(GRADING**1.5)), MOST_LEVELS, self._depth(patch) + 1)
            patches = self._toward(patch, focus, axes, max(levels, 1))
            degree = min(degree, self.degree + 1)
        else:
            spread = smooth or wave > 0.4 * degree
            patches = [patch]
            for axis in axes:
                position = self._position(patch, axis, 0.5 if spread else places[axis])
                patches = [
                    part for p in patches for part in self.cutter.slices(p, axis, [position])
                ]
            if spread:
                # Halving lowers each degree's term by about half of that degree's factors of two.
                degree = min(max(degree + steps - degree // 2, degree), degree + 3, highest)
        if patches == [patch]:
            return [subdomain]
        parent = replace(subdomain.with_degree(degree), wave=0.0)
        return [replace(parent, patch=part) for part in patches]

    def _peel(self, space: Space, tol: float) -> list[Subdomain]:
        """Cut off the outflow layers, of which the solution shows nothing until they are resolved."""
        patch = space.subdomain.patch
        patches = [patch]
        for axis, end, width in space.layers:
            reach = width * (2 - log(tol))
            if 2 * reach < patch.hi[axis] - patch.lo[axis] and width > self.narrowest[axis]:
                depths = reach * np.array([0.3, 1.0])
                cuts = sorted(patch.hi[axis] - depths if end else patch.lo[axis] + depths)
                patches = [part for p in patches for part in self.cutter.slices(p, axis, cuts)]
        return [replace(space.subdomain, patch=part) for part in patches]

    def _depth(self, patch: Patch) -> int:
        """How many graded cuts it takes to get from the domain to the patch."""
        share = ((patch.hi - patch.lo) / (self.chart.hi - self.chart.lo)).min()
        return int(log(share) / log(GRADING) + 0.6)

    def _inside(self, patch: Patch) -> Array:
        slack = 64 * self.chart.rounding
        marks = self.landmarks
        return marks[((marks >= patch.lo - slack) & (marks <= patch.hi + slack)).all(axis=1)]

    def _focus(self, patch: Patch, centre: Array, axes: Array) -> Array | None:
        """Return the landmark at which the rough part sits, if there is one."""
        marks = self._inside(patch)
        if not len(marks) or not len(axes):
            return None
        gaps = (np.abs(marks - centre) / (patch.hi - patch.lo))[:, axes].max(axis=1)
        return marks[gaps.argmin()] if gaps.min() < 0.25 else None

    def _toward(self, patch: Patch, focus: Array, axes: Array, levels: int) -> list[Patch]:
        """Cut through a point, or by steps toward it where it lies at an end."""
        widths, slack = patch.hi - patch.lo, 64 * self.chart.rounding
        beside = ((focus < patch.lo - slack) | (focus > patch.hi + slack))[axes].any()
        if not levels or beside:
            return [patch]
        patches = [patch]
        for axis in axes:
            # Around a point, cut the long sides first.
            if widths[axis] < max(4 * self.narrowest[axis], 0.3 * widths[axes].max()):
                continue
            place = (focus[axis] - patch.lo[axis]) / widths[axis]
            share = GRADING if place < 0.5 else 1 - GRADING
            position = focus[axis] if 0.08 < place < 0.92 else patch.lo[axis] + share * widths[axis]
            patches = [part for p in patches for part in self.cutter.slices(p, axis, [position])]
        return [part for p in patches for part in self._toward(p, focus, axes, levels - 1)]

    def _position(self, patch: Patch, axis: int, place: float) -> float:
        """Return where to cut, for a rough part at a place between 0 and 1."""
        lo, width = patch.lo[axis], patch.hi[axis] - patch.lo[axis]
        share = GRADING if place < 0.12 else 1 - GRADING if place > 0.88 else 0.5
        marks = self._inside(patch)[:, axis]
        gaps = np.abs(marks - lo - share * width)
        return (
            marks[gaps.argmin()] if gaps.min(initial=np.inf) < 0.15 * width else lo + share * width
        )
