"""What all choices of exact features share."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.exact.materials import (
    ConstantOperator,
    constant_operator,
    frozen_operator,
    material_of,
)
from ...assembly.exact.scheme import ExactScheme
from ...clock import check_deadline
from ...domain.patch import Patch
from ...spaces.exact.subdomain import ExactSubdomain, Experience, Material
from ...spaces.subdomain import Subdomain
from ..rules import Step
from .parameters import LIMITS

# What the features leave of the residual inside may cost this share of the tolerance.
LOAD_SHARE = 0.03


class Planner(ABC):
    """Gives exact features to the patches that can take them, and to the rest the plain ones of a
    `degree`. `operators` holds those of the regions, the largest patches.

    Where a method returns no subdomains, the patch stays as it is.
    """

    def __init__(
        self,
        scheme: ExactScheme,
        operators: dict[Patch, ConstantOperator | None],
        tol: float,
        degree: int,
        seed: int,
    ) -> None:
        self.scheme, self.problem, self.cutter = scheme, scheme.problem, scheme.cutter
        self.regions, self._operators = list(operators), operators
        self.tol, self.degree, self.seed = tol, degree, seed
        self._failed: list[Patch] = []

    @abstractmethod
    def first(self, subdomains: list[Subdomain]) -> list[Subdomain]:
        """Return the subdomains of the first round, given the plain ones."""

    @abstractmethod
    def promoted(self, subdomain: Subdomain, step: Step) -> list[Subdomain]:
        """Return what serves a plain subdomain better than the step that its own rules ask for."""

    @abstractmethod
    def tried(
        self, patch: Patch, experience: Experience, material: Material | None = None
    ) -> list[Subdomain]:
        """Return subdomains that cover a patch."""

    @abstractmethod
    def split(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        """Return what takes the place of a subdomain whose error has stalled."""

    def on_parts(
        self, parts: list[Patch], experience: Experience, material: Material | None, *splits: Any
    ) -> list[Subdomain]:
        """Try each part of a patch, with what `tried` takes on the `splits` that led to it."""
        kept = material and self.kept(material)
        return [
            own
            for part in parts
            for own in self.tried(part, experience, kept, *splits) or self.plain(part)
        ]

    def where_they_suit(self, subdomains: list[Subdomain]) -> list[Subdomain]:
        """Try exact features on each subdomain that does not wait."""
        return [
            part
            for own in subdomains
            for part in ([] if self.waits(own.patch) else self.tried(own.patch, Experience()))
            or [own]
        ]

    def waits(self, patch: Patch) -> bool:
        """Return whether a patch starts plain, since its solution may well be smooth. One plain
        round is then cheaper than fitting the data."""
        if self.problem.sources or (operator := self.operator(patch)) is None:
            return False
        if not operator.is_frozen:
            return patch.is_box and operator.load_varies
        return operator.load_varies or (patch.side_facets is not None and len(self.regions) == 1)

    def may_promote(self, patch: Patch, step: Step) -> bool:
        """Return whether exact features are worth a try on a plain patch that is to be cut."""
        is_cut = not isinstance(step, list) or len(step) > 1
        # A region whose coefficients vary takes them as a whole, so its parts need no probing.
        if self.varies_on(patch) and patch not in self.regions:
            return False
        if not is_cut or self.has_failed_on(patch) or not (operator := self.operator(patch)):
            return False
        # A load that ripples too fast for the plain features fits no polynomial either.
        if operator.load_varies and isinstance(step, list) and step[0].wave:
            return False
        if operator.is_frozen:
            return True
        # Reading a load on many cells is dear, so that waits until a singular point shows.
        is_dear = operator.load_varies and len(patch.roots) > LIMITS.many_cells
        return not (is_dear and isinstance(step, list))

    def all_or_none(
        self, subdomains: list[Subdomain], steps: dict[int, list[Subdomain]]
    ) -> dict[int, list[Subdomain]]:
        """Start a region whose coefficients vary again with plain features, once a step gives them
        to a part of it. Its exact parts would not hold the balance that the plain ones rely on."""
        homes = [self.regions[self.region_of(own.patch)] for own in subdomains]
        lost = {homes[n] for n, step in steps.items() if not all(own.is_exact for own in step)}
        for region in filter(self.varies_on, lost):
            first, *others = (n for n, home in enumerate(homes) if home is region)
            steps = steps | {first: self.given_up(region)} | {n: [] for n in others}
        return steps

    def enriched(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        found = self.tried(subdomain.patch, experience, self.kept(subdomain.material))
        return found or self.given_up(subdomain.patch)

    def raise_digits(self, numbers: Array, digits: Array) -> None:  # noqa: B027
        """Give more digits to the singular points with these numbers, where there are any."""

    def plain(self, patch: Patch) -> list[Subdomain]:
        return [Subdomain(patch, 1).with_degree(self.degree)]

    def given_up(self, patch: Patch) -> list[Subdomain]:
        """Return the patch as plain. Its parts do not try exact features again."""
        self._failed.append(patch)
        return self.plain(patch)

    def has_failed_on(self, patch: Patch) -> bool:
        middle = (patch.lo + patch.hi) / 2
        around = (own for own in self._failed if ((own.lo < middle) & (middle < own.hi)).all())
        return any(own.holds(patch.roots[:1])[0] for own in around)

    def operator(self, patch: Patch) -> ConstantOperator | None:
        known = self._operators
        if patch in known:
            return known[patch]
        return (frozen_operator if self.varies_on(patch) else constant_operator)(self.scheme, patch)

    def varies_on(self, patch: Patch) -> bool:
        """Return whether the operator of the patch's region had to be frozen."""
        operator = self._operators[self.regions[self.region_of(patch)]]
        return operator is not None and operator.is_frozen

    def material(self, patch: Patch, experience: Experience) -> Material | None:
        check_deadline()
        # Terms on facets that end inside a patch would need rows there.
        if not self.scheme.survey.walls[patch.faces.facets[patch.enclosed]].all():
            return None
        operator, accuracy = self.operator(patch), LOAD_SHARE * self.tol / 10**experience.smooth
        return operator and material_of(self.scheme, patch, operator, accuracy)

    def kept(self, material: Material) -> Material | None:
        """Return a material unless its load has to be fitted more closely."""
        return None if material.is_fitted else material

    def region_of(self, patch: Patch) -> int:
        return int(self._region_numbers[patch.roots[0]])

    @cached_property
    def _region_numbers(self) -> Array:
        numbers = np.zeros(len(self.cutter.chart.triangulation), int)
        for number, region in enumerate(self.regions):
            numbers[region.roots] = number
        return numbers

    def sources_in(self, patch: Patch) -> Array:
        """Return the numbers of the point sources in a patch, or on its faces."""
        (roots, y), slack = self.source_places, self.scheme.slack
        inside = np.flatnonzero(((patch.lo - slack <= y) & (y <= patch.hi + slack)).all(axis=1))
        if len(self.regions) > 1 and self.problem.dim == 3:
            # One on an interface belongs to a cell on one side alone.
            return inside[patch.holds(roots[inside]) | _is_near_faces(patch, y[inside], slack)]
        return inside[patch.holds(roots[inside])]

    @cached_property
    def source_places(self) -> tuple[Array, Array]:
        """The root and the straight coordinates of each point source."""
        found = [self.cutter.chart.find(source.point) for source in self.problem.sources]
        places = np.reshape([y for _, y in found], (-1, self.problem.dim))
        return np.array([roots[0] for roots, _ in found], int), places


def _is_near_faces(patch: Patch, places: Array, slack: float) -> Array:
    lo, hi = patch.faces.y.min(axis=1) - slack, patch.faces.y.max(axis=1) + slack
    return np.asarray(((lo <= places[:, None]) & (places[:, None] <= hi)).all(axis=2).any(axis=1))


def needs_exact_balance(
    scheme: ExactScheme, operators: dict[Patch, ConstantOperator | None]
) -> bool:
    """Return whether the body is slender, or a far stiffer part of it floats."""
    chart, problem = scheme.cutter.chart, scheme.problem
    volume = sum(region.volume for region in operators)
    is_shaped = chart.dim == 2 and not all(region.is_box for region in operators)
    if (chart.diameter / chart.dim**0.5) ** chart.dim > LIMITS.slender[is_shaped] / 2 * volume:
        return True
    is_held = np.asarray(problem.dirichlet.fixed[problem.has_trace].all(axis=0))
    stiff = LIMITS.floating_contrast * scheme.least_stiffness
    regions = [region for region, own in operators.items() if own and own.kind.stiffness > stiff]
    return any(not is_held[region.faces.facets].any() for region in regions)
