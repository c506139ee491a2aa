"""Exact features in the plane, with singular families: which patches take them, and their cuts."""

from dataclasses import replace
from functools import cached_property
from math import log10

import numpy as np

from ...arrays import Array
from ...assembly.exact.singularities import SingularPlaces
from ...domain.patch import Patch
from ...spaces.exact.operators import General
from ...spaces.exact.subdomain import ExactSubdomain, Experience, Material
from ...spaces.subdomain import Subdomain
from ..rules import Step
from .design import PlaneDesign, Split
from .parameters import LIMITS
from .planner import Planner
from .sites import Sites
from .splitting import halves, holds_any, sites_in, through


class PlanePlanner(Planner):
    """Every patch with a known kind of operator tries exact features."""

    def first(self, subdomains: list[Subdomain]) -> list[Subdomain]:
        """A box whose load varies starts plain: its solution is often smooth, and then one plain
        round is cheaper than a particular solution."""
        return [
            part
            for own in subdomains
            for part in ([] if self._waits(own.patch) else self.tried(own.patch, Experience()))
            or [own]
        ]

    def promoted(self, subdomain: Subdomain, step: Step) -> list[Subdomain]:
        patch, is_cut = subdomain.patch, not isinstance(step, list) or len(step) > 1
        if not is_cut or self.has_failed_on(patch) or not (operator := self.operator(patch)):
            return []
        # Reading a load on many cells is dear, so that waits until a singular point shows.
        if operator.load_varies and len(patch.roots) > LIMITS.many_cells and isinstance(step, list):
            return []
        # A load that ripples too fast for the plain features fits no polynomial either.
        if operator.load_varies and isinstance(step, list) and step[0].wave:
            return []
        is_singular = (self.sites.digits[sites_in(self.sites, patch)] > 0).any()
        return self.tried(patch, Experience()) if is_singular else []

    def tried(
        self,
        patch: Patch,
        experience: Experience,
        material: Material | None = None,
        blocked: int = 0,
        earlier_aspect: float = np.inf,
    ) -> list[Subdomain]:
        """The patch comes from `blocked` splits in a row that made no room, and from one of an
        `earlier_aspect`."""
        known = material or self.operator(patch)
        if known is None or isinstance(known.kind, General):
            return []
        sites, aspect = self.sites, _aspect(patch, known.kind.stretch)
        # A thin strip that a cut has left may hold a corner, which plain features would grade
        # toward.
        thin = LIMITS.thin if earlier_aspect == np.inf else LIMITS.thin_strip
        if aspect > thin or sites.is_noisy[patch.faces.facets].any():
            return []
        if len(sites.found.crowded) and holds_any(self.cutter.chart, patch, sites.found.crowded):
            return []
        made: ExactSubdomain | Split | None = Split()
        numbers, region = sites_in(sites, patch), int(self._region_of[patch.roots[0]])
        numbers = numbers[sites.borders(numbers, region)]
        # A sharp wedge keeps its shape however often it is cut.
        is_oblong = LIMITS.oblong < aspect < LIMITS.rounder * earlier_aspect
        if not is_oblong and sites.likely_columns(numbers) <= LIMITS.own_columns:
            if (material := material or self.material(patch, experience)) is None:
                return []
            design = PlaneDesign(self.scheme, sites, patch, region, material, experience)
            made = design.subdomain(-log10(self.tol), self.seed, self.sources_in(patch).tolist())
        if not isinstance(made, Split):
            return [] if made is None else [made]
        # Few sites that overfill a patch will not spread out over its parts.
        blocked += made.point is not None or (len(numbers) < 3 and not is_oblong)
        parts = (
            [] if made.point is None else through(self.cutter, patch, made.point, made.direction)
        )
        parts = parts if len(parts) > 1 else halves(self.cutter, sites, patch, known.kind.stretch)
        if blocked > LIMITS.most_blocked or len(parts) == 1:
            return []
        experience = replace(experience, smooth=experience.smooth / 2, errors=np.inf)
        return self._parts(parts, experience, material, blocked, aspect)

    def split(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        parts = halves(self.cutter, self.sites, subdomain.patch, subdomain.material.kind.stretch)
        return self._parts(parts, experience, subdomain.material, 0, np.inf)

    def raise_digits(self, numbers: Array, digits: Array) -> None:
        wanted = np.zeros(len(self.sites.points))
        np.maximum.at(wanted, numbers[numbers >= 0], digits[numbers >= 0])
        self.sites.raise_digits(wanted)

    @cached_property
    def sites(self) -> Sites:
        kinds = [own.kind if own else None for own in map(self.operator, self.regions)]
        found = SingularPlaces(self.scheme, self.regions, kinds, self.tol)
        self.scheme.scan, self.scheme.facet_kinds = found.scan, found.facet_kinds
        return Sites(found, self.tol, self.seed)

    @cached_property
    def _region_of(self) -> Array:
        numbers = np.zeros(len(self.cutter.chart.triangulation), int)
        for number, region in enumerate(self.regions):
            numbers[region.roots] = number
        return numbers

    def _waits(self, patch: Patch) -> bool:
        operator = self.operator(patch) if patch.is_box and not self.problem.sources else None
        return operator is not None and operator.load_varies

    def _parts(
        self,
        parts: list[Patch],
        experience: Experience,
        material: Material | None,
        blocked: int,
        aspect: float,
    ) -> list[Subdomain]:
        kept = material and self.kept(material)
        return [
            own
            for part in parts
            for own in self.tried(part, experience, kept, blocked, aspect) or self.plain(part)
        ]


def _aspect(patch: Patch, stretch: Array) -> float:
    """Return about the aspect ratio of a patch, after a linear map that keeps areas."""
    sides = stretch @ np.linalg.inv(patch.frame.scaling) * 2
    return float((sides**2).sum() / patch.volume)
