"""Exact features for the operator a - λ m, tuned to one value λ after another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...adaptivity.estimator import Approximation
from ...adaptivity.exact.plane import PlanePlanner
from ...adaptivity.exact.refiner import ExactRefiner
from ...adaptivity.levels import Levels
from ...adaptivity.parameters import ESTIMATOR
from ...arrays import Array
from ...assembly.discretization import Discretization
from ...assembly.exact.materials import constant_operator
from ...assembly.exact.scheme import ExactScheme
from ...assembly.scheme import WeakScheme
from ...linalg.dense import ratio
from ...linalg.pool import Pool
from ...problem.pencil import Pencil
from ...spaces.exact.operators import Diffusion
from ...spaces.subdomain import Subdomain

# Exact features cancel too much for a smaller relative error of a value.
FINEST = 1e-11


class Unsuited(Exception):
    """Exact features cannot find a value."""


def suits_tuning(pencil: Pencil, plain: WeakScheme) -> bool:
    """Whether the problem is one of real symmetric diffusion in the plane, constant in each
    material. Only there do features have the singularities of the modes."""
    problem = pencil.problem
    if problem.dim != 2 or problem.size != 1 or problem.holds or problem.dtype is complex:
        return False
    if not pencil.is_hermitian or not pencil.has_plain_mass:
        return False
    operators = (constant_operator(plain, region) for region in plain.cutter.regions())
    return all(own is not None and isinstance(own.kind, Diffusion) for own in operators)


@dataclass(frozen=True)
class Tuned:
    """The factorised rows of exact features at one value."""

    scheme: ExactScheme
    planner: PlanePlanner
    levels: Levels

    @property
    def subdomains(self) -> list[Subdomain]:
        return [space.subdomain for space in self.levels.system.spaces]

    def refined(self, held: Array, column: int, indicators: Array, tol: float) -> list[Subdomain]:
        """Return better subdomains for one of the `least_misfits`."""
        system = self.levels.system
        fine, coarse = (
            least_misfits(level, held)[:, [column]]
            for level in (self.levels.fine, self.levels.coarse)
        )
        residual = -system.matrix.times(fine)
        falls = ratio(system.by_block(residual), system.by_block(system.matrix.times(coarse)))
        falls, ones = np.minimum(falls, ESTIMATOR.slowest_fall), np.ones(1)
        mode = Approximation(
            system, fine[:, 0], residual[:, 0], indicators, ones, ones, falls, False
        )
        plan = ExactRefiner(self.planner)(mode, indicators, tol)
        if not plan.changed:
            raise Unsuited
        return plan.subdomains


def least_misfits(level: Any, held: Array) -> Array:
    """Return the vectors of least residual whose products with the columns `held` are the
    identity."""
    vectors = np.linalg.qr(level.precondition(held))[0]
    return np.asarray(np.linalg.solve(vectors.T @ held, vectors.T).T)


class Tuner:
    """What refinement has learnt of the singular points lasts from one value to the next."""

    def __init__(
        self, pencil: Pencil, plain: WeakScheme, pool: Pool, tol: float, seed: int, most: int
    ) -> None:
        self.pencil, self.plain, self.pool = pencil, plain, pool
        self.tol, self.seed, self.most = max(tol, FINEST), seed, most
        self.regions = plain.cutter.regions()
        self._last: PlanePlanner | None = None

    def __call__(self, value: float, like: list[Subdomain] | None) -> Tuned:
        """Give features of the value to the patches of earlier subdomains, or to the regions."""
        plain = self.plain
        survey = plain.survey.restated(self.pencil.shifted(value))
        scheme = ExactScheme(survey, plain.bases, plain.accuracy, False)
        planner = self._planner(scheme)
        subdomains = planner.first([Subdomain(region, 1) for region in self.regions] * (not like))
        for own in like or ():
            if not own.is_exact:
                raise Unsuited
            subdomains += planner.tried(own.patch, own.experience) or [Subdomain(own.patch, 1)]  # type: ignore[attr-defined]
        is_exact = all(own.is_exact for own in subdomains)
        if not is_exact or sum(own.count for own in subdomains) > self.most:
            raise Unsuited
        system = Discretization(scheme, [], self.pool)(subdomains)
        return Tuned(scheme, planner, Levels(system, scheme))

    def _planner(self, scheme: ExactScheme) -> PlanePlanner:
        operators = {region: constant_operator(scheme, region) for region in self.regions}
        scheme.least_stiffness = min(own.kind.stiffness for own in operators.values() if own)
        scheme.has_free_modes = False
        planner = PlanePlanner(scheme, operators, self.tol, 1, self.seed)
        if self._last is not None:
            planner.sites, found = self._last.sites, self._last.sites.found
            scheme.scan, scheme.facet_kinds = found.scan, found.facet_kinds
        self._last = planner
        return planner
