"""The exact features of one patch in the plane."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.arcs import as_real
from ...spaces.exact import draw
from ...spaces.exact.families import FeatureFamily
from ...spaces.exact.features import ExactFeatures
from ...spaces.exact.subdomain import ExactSubdomain, Resolution
from .branch_cuts import BranchCuts
from .inlets import deepest_inlet
from .parameters import LIMITS, SIZING
from .poles import PolePlaces, poles_around
from .sites import SOURCE_ORDER
from .surroundings import Surroundings

# A little off the middle, where the vertices of a symmetric hole lie.
HALFWAY = 0.5 + np.pi / 300
# A vertex whose least exponent is this near one stands for a smooth curve, or a right angle.
KINK = 0.02


@dataclass(frozen=True)
class Split:
    """A patch should be cut: anywhere, or through a `point` and across a `direction`."""

    point: complex | None = None
    direction: complex = 0j


class PlaneDesign(Surroundings):
    """Chooses the families of a patch, for some digits."""

    most_columns, wide_angle = LIMITS.most_columns, SIZING.wide_angle

    def subdomain(
        self, digits: float, seed: int, sources: list[int]
    ) -> ExactSubdomain | Split | None:
        """Return None if plain features have to serve. The `sources` lie inside the patch."""
        sites, kind = self.sites, self.kind
        if (self.gaps[self.is_source] < self.slack).any():
            return None
        wave = self._wave_number() * self.radius
        if abs(wave.imag) > LIMITS.fastest_decay:
            return None if abs(wave.imag) > LIMITS.thin_layers else Split()
        if not isinstance(degree := self._smooth_degree(digits), int):
            return degree
        if wave.real > LIMITS.longest_wave:
            return Split()
        digits += self.experience.smooth
        degree = _for_waves(degree, wave.real, digits)

        members: list[Any] = []
        poles = poles_around(self, sources, degree)
        (numbers, points, radii, is_slit, _), orders = poles, self._orders(poles)
        if len(points):
            scaled = np.where(is_slit, kind.plane @ as_real(radii), radii)
            members.append(draw.pole_members(kind, self.placed(points), scaled, is_slit, orders))
        is_disc = (points == sites.points[numbers]) & (numbers < sites.first_source)
        is_own = is_disc & np.isin(numbers, self.numbers[self.touches])
        ends = points[is_disc & ~is_slit & (not kind.wave_squared)]
        found = self._corners(ends, points[is_slit], radii[is_slit], orders[is_slit])
        if isinstance(found, Split):
            return found
        if inlet := deepest_inlet(self.arcs, points[is_disc], np.abs(radii[is_disc]), self.slack):
            return Split(*inlet)
        terms, is_kink, powers = found
        inside = sites.points[sites.first_source + np.array(sources, int)]
        strengths = np.array([self.scheme.problem.sources[number]() for number in sources])
        families = self._families(members + powers, inside, strengths, degree, digits, seed)
        features, size = ExactFeatures(tuple(families)), int(self.scheme.problem.has_trace.sum())
        for_waves = 2 * wave.real * (1 + np.abs(radii).sum() / self.radius)
        if len(features) / size - min(for_waves, self.most_columns) > self.most_columns:
            return Split()
        shown = self.is_corner & (self.touches | (terms > 0))
        resolution = Resolution(
            self.radius / degree,
            1
            + SIZING.crowding
            * (terms[~self.touches].sum() + (orders + 0.5)[~is_own].sum())
            / degree,
            sites.points[self.numbers[shown]],
            terms[shown],
            np.append(points[~is_slit], inside),
            np.append(np.abs(radii[~is_slit]), np.zeros(len(inside))),
            np.append(orders[~is_slit], np.full(len(inside), SOURCE_ORDER)),
            is_kink[shown],
        )
        return ExactSubdomain(
            patch=self.patch,
            count=ceil(len(features) / self.scheme.problem.size),
            material=self.material,
            exact=features,
            known=len(families) - 1,
            smooth_degree=degree,
            resolution=resolution,
            sites=np.concatenate(
                [self._blamed(shown), numbers[~is_slit], np.full(len(inside), -1)]
            ),
            experience=self.experience,
            arcs=self.arcs,
            strengths=strengths,
        )

    def _families(
        self,
        singular: list[Any],
        sources: Array,
        strengths: Array,
        degree: int,
        digits: float,
        seed: int,
    ) -> list[FeatureFamily]:
        """Return those of the load and the sources, which are known, and then the free one."""
        kind, centre, particular = self.kind, self.patch.frame.centre, self.material.particular
        families: list[FeatureFamily] = [particular] if particular else []
        if len(sources):
            places = self.placed(sources)
            families.append(
                draw.fundamental_solutions(kind, centre, places, strengths, self.radius)
            )
        smooth = draw.smooth_members(kind, degree, self.radius, np.random.default_rng(seed))
        return [*families, draw.family_of(kind, centre, [smooth, *singular])]

    def _wave_number(self) -> complex:
        return np.sqrt(self.kind.wave_squared + 0j)

    def _smooth_degree(self, digits: float) -> int | Split | None:
        degree = self._degree(digits + self.experience.smooth)
        return Split() if degree > LIMITS.highest_degree else degree

    def _degree(self, digits: float) -> int:
        holes = np.sqrt((self.is_disc & self.touches).sum())
        oblong = max(2 * self.radius**2 / self.patch.volume, 1.0) ** SIZING.oblong
        degree = (
            SIZING.least_degree
            + digits * (SIZING.degree_per_digit + SIZING.degree_per_hole * holes) * oblong
        )
        fitted = self.material.equation or self.material.particular
        return max(round(degree), fitted.degree if fitted and self.material.is_fitted else 0, 7)

    def _orders(self, poles: PolePlaces) -> Array:
        waves = np.abs(self.sites.radii[poles.sites]) * np.sqrt(self.kind.wave_squared + 0j).real
        wanted = zip(poles.sites.tolist(), poles.digits.tolist(), waves.tolist(), strict=True)
        orders = [_for_waves(self.sites.order(site, own), wave, own) for site, own, wave in wanted]
        return np.array(orders, int)

    def _corners(
        self, poles: Array, slits: Array, arms: Array, orders: Array
    ) -> tuple[Array, Array, list[Any]] | Split:
        """Return the number of terms at each site, which are kinks, and any powers."""
        sites, terms = self.sites, np.zeros(len(self.numbers), int)
        is_kink = np.zeros(len(terms), bool)
        chosen = np.flatnonzero(self.is_corner & (self.digits > 0))
        if not len(chosen):
            return terms, is_kink, []
        points = sites.points[self.numbers[chosen]]
        cuts = BranchCuts.of(self.arcs, points, self.feet[chosen], poles, self.slack)
        # The poles of a slit hold the singularities of both its tips.
        at_tips = np.abs(points[:, None] - np.append(slits + arms, slits - arms)) < self.slack
        terms[chosen] = (at_tips * np.tile(orders // 2 + 1, 2)).max(axis=1, initial=0)
        digits = self.digits[chosen] * (self.touches[chosen] & ~at_tips.any(axis=1))
        # No feature tells the two flanks of a crack or a sharp notch apart, but those of its tip.
        is_sharp = cuts.widths < LIMITS.sharp_notch / np.where(cuts.is_finite, 2, 1)
        if (sharp := digits * (is_sharp & ~cuts.is_pinched)).any():
            return Split(points[sharp.argmax()], cuts.bisectors[sharp.argmax()])
        if (lost := digits * cuts.is_blocked).any():
            step = cuts.steps[lost.argmax()]
            return Split(points[lost.argmax()] + HALFWAY * step, step)
        kept = ~cuts.is_blocked
        chosen, steps = chosen[kept], self.kind.plane @ as_real(cuts.steps[kept])
        if not len(chosen):
            return terms, is_kink, []
        wanted = (own[chosen].tolist() for own in (self.numbers, self.digits, self.gains))
        excess = (self.wide_angle * np.maximum(1 - cuts.widths[kept] / np.pi, 0.0)).tolist()
        exponents = [sites.exponents(*each) for each in zip(*wanted, excess, strict=True)]
        terms[chosen] = [len(own) for own in exponents]
        is_kink[chosen] = [abs(own.real.min() - 1) < KINK for own in exponents]
        scales = -np.where(cuts.is_finite[kept], steps, steps / np.abs(steps) * self.radius)
        places = self.placed(points[kept]), scales, cuts.is_finite[kept]
        shapes = sites.shapes[:, self.numbers[chosen]]
        return terms, is_kink, draw.powers_at(self.kind, places, exponents, shapes)

    def _blamed(self, shown: Array) -> Array:
        """Return the site that answers for each corner: its own, or the slit of which it is a
        tip."""
        sites, numbers = self.sites, self.numbers[shown]
        for slit in np.flatnonzero(sites.discs.is_slit):
            gaps = np.abs(
                (sites.points[numbers] - sites.discs.centres[slit]) ** 2
                - sites.discs.radii[slit] ** 2
            )
            numbers = np.where(
                gaps < self.slack * abs(sites.discs.radii[slit]), sites.first_disc + slit, numbers
            )
        return numbers


def _for_waves(degree: int, wave: float, digits: float) -> int:
    """Raise a degree for a circle whose radius spans so many radians of a wave."""
    beyond = SIZING.wave_margin * (digits**2 * wave) ** (1 / 3)
    return max(degree, ceil(wave + beyond + 1)) if wave > 1 else degree
