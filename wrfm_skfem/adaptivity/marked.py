"""A subdomain that is to be refined, as the rules see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..assembly.blocks import Space
from ..domain.patch import Patch
from ..spaces.subdomain import Subdomain
from .cuts import Cuts
from .edge_grading import EdgeGrading
from .grading import Grading
from .parameters import HIGHEST_DEGREE, REFINEMENT
from .smoothness import Smoothness

# The subdomains that take the place of one. An empty list says that a rule does not apply.
Step = list[Subdomain] | Grading | EdgeGrading


@dataclass(frozen=True)
class Marked:
    """A subdomain whose error must `fall` by a factor, and what is known about it.

    `residual_fall` is what its last degrees achieved. New subdomains start from the `usual` degree,
    and none has less than the `lowest`. `is_cheap` says that the whole round costs little.
    """

    space: Space
    smoothness: Smoothness
    fall: float
    residual_fall: float
    tol: float
    cuts: Cuts
    usual: int
    lowest: int
    is_cheap: bool

    @property
    def subdomain(self) -> Subdomain:
        return self.space.subdomain

    @property
    def rate(self) -> float:
        return min(max(self.smoothness.rate, REFINEMENT.rates[0]), REFINEMENT.rates[1])

    @property
    def is_smooth(self) -> bool:
        return self.rate < REFINEMENT.smooth_rate

    @property
    def degrees_are_dear(self) -> bool:
        return self.subdomain.axes > 2 and self.rate > REFINEMENT.fast_rate

    @property
    def highest(self) -> int:
        """The highest degree that is worth its cost here."""
        highest = HIGHEST_DEGREE[self.subdomain.axes]
        if self.degrees_are_dear:
            return max(int(highest * REFINEMENT.rough_degrees), self.usual + 1)
        return highest

    @property
    def places(self) -> Array:
        """Where the rough part sits along each axis, from 0 to 1."""
        patch = self.subdomain.patch
        return (self.smoothness.centre - patch.lo) / (patch.hi - patch.lo)

    @cached_property
    def rough_axes(self) -> Array:
        """The axes that are worth cutting, and wide enough for it."""
        patch, roughness = self.subdomain.patch, self.smoothness.roughness
        rough = roughness >= REFINEMENT.rough_axis * roughness.max()
        return np.flatnonzero(rough & (patch.hi - patch.lo >= self.cuts.narrowest))

    @cached_property
    def focus(self) -> Array | None:
        """The singular point that explains a slow rate, if there is one."""
        subdomain, has_three_axes = self.subdomain, self.subdomain.axes > 2
        if self.is_smooth and not self.degrees_are_dear:
            return None
        if self.space.wave >= REFINEMENT.strong_wave * subdomain.degree:
            return None
        near = REFINEMENT.corner_reach[2 if has_three_axes else self.rate > REFINEMENT.fair_rate]
        nearer = REFINEMENT.jump_reach[has_three_axes] * (self.rate > REFINEMENT.jump_rate)
        centre = self.smoothness.centre
        if not (has_three_axes or self.is_cheap or subdomain.is_singular):
            # A steep front passes many corners of boxes, and grading toward each is waste.
            nearer *= self.cuts.leans_to_wall(subdomain.patch, centre)
        return self.cuts.focus(subdomain.patch, centre, self.rough_axes, near, nearer)

    def parts(self, patches: list[Patch], degree: int) -> list[Subdomain]:
        parent = self.subdomain
        if len(patches) == 1 and degree <= parent.degree:
            return [parent]
        return [replace(parent.with_degree(degree), patch=patch, wave=0.0) for patch in patches]

    def like_parts(self, patches: list[Patch]) -> list[Subdomain]:
        return [replace(self.subdomain, patch=p) for p in patches] if len(patches) > 1 else []

    def raised(self, degree: int) -> list[Subdomain]:
        return [replace(self.subdomain.with_degree(degree), wave=self.smoothness.wave)]

    def raised_by_axis(self, degree: int) -> list[Subdomain]:
        """The axes along which a smooth scalar field varies little stay behind."""
        if self.space.size > 1 or self.rate > REFINEMENT.fast_rate or self.smoothness.wave:
            return self.raised(degree)
        wanted = np.maximum(np.ceil(degree * self.smoothness.needs), self.subdomain.degrees)
        wanted = np.where(wanted + REFINEMENT.least_lag <= degree, wanted + 1, degree)
        return [replace(self.subdomain.with_degrees(wanted.tolist()), wave=0.0)]
