"""Exact features in the plane, with singular families: which patches take them, and their cuts."""

from dataclasses import replace
from functools import cached_property
from math import log10

import numpy as np

from ...arrays import Array
from ...assembly.exact.singularities import SingularPlaces
from ...domain.arcs import as_real
from ...domain.patch import Patch
from ...spaces.exact.operators import General
from ...spaces.exact.subdomain import ExactSubdomain, Experience, Material
from ...spaces.subdomain import Subdomain
from ..rules import Step
from .design import PlaneDesign, Split
from .parameters import LIMITS
from .planner import Planner
from .sites import Sites
from .splitting import across, halves, holds_any, sites_in
from .varying_design import VaryingDesign


class PlanePlanner(Planner):
    """Every patch with a known kind of operator tries exact features."""

    def first(self, subdomains: list[Subdomain]) -> list[Subdomain]:
        return self.where_they_suit(subdomains)

    def promoted(self, subdomain: Subdomain, step: Step) -> list[Subdomain]:
        if not self.may_promote(patch := subdomain.patch, step):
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
        thin = LIMITS.thin if patch.is_box and earlier_aspect == np.inf else LIMITS.thin_strip
        if aspect > thin or sites.is_noisy[patch.faces.facets].any():
            return []
        if len(sites.found.crowded) and holds_any(self.cutter.chart, patch, sites.found.crowded):
            return []
        made: ExactSubdomain | Split | None = Split()
        numbers, region = sites_in(sites, patch), self.region_of(patch)
        numbers = numbers[sites.borders(numbers, region)]
        # A sharp wedge keeps its shape however often it is cut.
        is_oblong = LIMITS.oblong < aspect < LIMITS.rounder * earlier_aspect
        if not is_oblong and sites.likely_columns(numbers) <= LIMITS.own_columns:
            if (material := material or self.material(patch, experience)) is None:
                return []
            designer = VaryingDesign if material.equation else PlaneDesign
            design = designer(self.scheme, sites, patch, region, material, experience)
            made = design.subdomain(-log10(self.tol), self.seed, self.sources_in(patch).tolist())
        if not isinstance(made, Split):
            return [] if made is None else [made]
        # Few sites that overfill a patch will not spread out over its parts.
        blocked += made.point is not None or (len(numbers) < 3 and not is_oblong)
        parts = []
        if made.point is not None:
            parts = across(self.cutter, patch, *as_real(np.array([made.point, made.direction])).T)
        parts = parts if len(parts) > 1 else halves(self.cutter, sites, patch, known.kind.stretch)
        if blocked > LIMITS.most_blocked or len(parts) == 1:
            return []
        experience = replace(experience, smooth=experience.smooth / 2, errors=np.inf)
        found = self.on_parts(parts, experience, material, blocked, aspect)
        # As in `all_or_none`.
        return [] if self.varies_on(patch) and not all(own.is_exact for own in found) else found

    def split(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        parts = halves(self.cutter, self.sites, subdomain.patch, subdomain.material.kind.stretch)
        return self.on_parts(parts, experience, subdomain.material, 0, np.inf)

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


def _aspect(patch: Patch, stretch: Array) -> float:
    """Return about the aspect ratio of a patch, after a linear map that keeps areas."""
    sides = stretch @ np.linalg.inv(patch.frame.scaling) * 2
    return float((sides**2).sum() / patch.volume)
