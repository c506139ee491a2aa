"""Eigenvalues by the weak method.

A mode u solves the source problem (a - shift m) u = (λ - shift) m u. If the relative L2 error of
that solve is e, then a Hermitian problem has a value within e |λ - shift|. So the estimate and the
refinement of a linear solve serve for each mode. Without symmetry a value may be more sensitive
than that, and its distance from the value on the coarser level counts too.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np

from ...adaptivity.estimator import Approximation, estimate
from ...adaptivity.parameters import HIGHEST_DEGREE
from ...adaptivity.refinement import Refiner
from ...arrays import Array
from ...assembly.blocks import Load, Moment
from ...assembly.discretization import DiscreteSystem, Discretization
from ...clock import Clock, OutOfTime
from ...domain.points import Points
from ...linalg.dense import ratio, squares_of
from ...linalg.least_squares import LeastSquares
from ...linalg.pool import Pool
from ...problem.description import Description
from ...spaces.features import count_of_degree
from ...spaces.subdomain import Subdomain
from .. import sizes
from ..best import NEAR_ROUNDING
from ..inverse import Inverse
from ..iterate import Iterate
from ..linear import OVERTIME, STALLED_MESSAGE, factorised, has_stalled
from ..options import SolveOptions
from ..rounds import Rounds
from ..weak import Weak
from .mass import MassLoad, MassRows, mass_products
from .polish import polished
from .search import MOST_MOVES, Search, Verdict
from .spectrum import Spectrum, magnified
from .tuning import Tuner, suits_tuning

# A smooth load must be solved to this error, or a mode might hide where no other reaches.
PROBE_TOL = 0.02
# Exact features take over from values with this relative error, if plain ones would have to be cut
# further for a tolerance below the second number.
ROUGH, WORTH_POLISHING = 1e-2, 2e-3


def eigensolve_weak(
    search: Search, settings: Weak, options: SolveOptions, pool: Pool, rounds: Rounds
) -> Spectrum:
    problem, clock, tol = search.pencil.shifted(search.shift), rounds.clock, search.tol
    # Of n modes that share a box, the last has about n ** (1 / dim) half waves across it.
    half_waves = (search.wanted / problem.size) ** (1 / problem.dim)
    least = sizes.starting_degree(problem, tol, 2)
    room = HIGHEST_DEGREE[problem.dim] - least
    options = replace(options, subdomains=ceil((half_waves / room) ** problem.dim))
    setup = settings._prepare(problem, options, pool, rounds, lasting=True)
    discretization, refiner = setup.discretization, setup.refiner
    subdomains, budget = setup.subdomains, setup.budget
    degree = subdomains[0].degree + ceil(half_waves / len(subdomains) ** (1 / problem.dim))
    if problem.size * len(subdomains) * count_of_degree(degree, problem.dim) <= budget.unknowns:
        subdomains = [subdomain.with_degree(degree) for subdomain in subdomains]
    solver, best, excesses = _Solver(search, discretization, clock), None, []
    scheme: Any = discretization.scheme
    may_polish = settings.exact and tol < WORTH_POLISHING and suits_tuning(search.pencil, scheme)
    rough_refiner = Refiner(scheme, min(sizes.starting_degree(problem, ROUGH, 2), refiner.degree))
    exact: Spectrum | None = None
    while True:
        began = clock.total
        try:
            with clock.deadline(OVERTIME * budget.seconds, abandon=best is not None):
                best = solver(subdomains)
        except (OutOfTime, MemoryError) as stop:
            if best is None:
                raise
            reason = budget.reason_for(stop)
            break
        unknowns, reason = best.system.unknowns, ""
        rounds.record(unknowns, len(subdomains), float(best.verdict.errors.max()))
        excesses.append(tol * best.excess.max())
        if excesses[-1] <= tol:
            break
        plan = refiner(*best.combined(tol, best.excess), tol)
        if may_polish and len(plan.subdomains) > len(subdomains):
            if (rough := best.excess_over(search, ROUGH)).max() > 1:
                plan = rough_refiner(*best.combined(ROUGH, rough), ROUGH)
            else:
                tuner = Tuner(search.pencil, scheme, pool, tol, options.seed, budget.unknowns)
                with clock.deadline(budget.seconds, abandon=True):
                    exact = polished(*best.spectrum(search, True), search, tuner, rounds)
                if not exact.trouble or exact.errors.max() < NEAR_ROUNDING:
                    return exact
                may_polish, began = False, clock.total
        subdomains = plan.subdomains
        clock.charge("refine")
        growth = problem.size * sum(s.count for s in subdomains) / unknowns
        reason = budget.spent(rounds, subdomains, problem.size, (clock.total - began) * growth)
        if not plan.changed or has_stalled(excesses):
            reason = STALLED_MESSAGE
        if reason:
            break
    if reason and exact and exact.errors.max() < best.verdict.errors.max():
        return replace(exact, trouble=reason)
    return replace(best.spectrum(search)[0], trouble=reason)


@dataclass(frozen=True)
class _Round:
    """`sources` and `excess` run through the values, the guards, and last the smooth load."""

    system: DiscreteSystem
    shift: complex
    values: Array
    vectors: Array
    errors: Array
    verdict: Verdict
    sources: list[Approximation]
    excess: Array

    def excess_over(self, search: Search, tol: float) -> Array:
        """Return the `excess` over a looser tolerance."""
        loose = self.errors / (tol * search.sizes(self.values, self.errors))
        return np.minimum(self.excess, np.append(loose, np.inf))

    def combined(self, tol: float, excess: Array) -> tuple[Approximation, Array]:
        """Return one function that is rough wherever a mode is, and indicators for all of them."""
        chosen = [self.sources[n] for n in np.flatnonzero(excess > 1)]
        excess = excess[excess > 1]
        shares = np.array([ratio(each.indicators, each.estimate) for each in chosen])
        indicators = tol * excess[:, None] * shares
        # Uneven factors, so that no two modes cancel.
        factors = np.sqrt(np.arange(len(chosen)) % 7 + 2) * excess / excess.max()
        vector = factors @ np.array([each.vector / np.linalg.norm(each.norms) for each in chosen])
        norms = np.sqrt(squares_of(np.vstack(self.system.modal(vector))))
        falls = np.array([each.falls for each in chosen])
        leading = chosen[int(excess.argmax())]
        both = replace(
            leading,
            vector=vector,
            weights=np.minimum(leading.weights * np.linalg.norm(leading.norms), 1e3)
            / np.linalg.norm(norms),
            falls=falls[indicators.argmax(axis=0), np.arange(shares.shape[1])],
            indicators=indicators.max(axis=0),
        )
        return both, both.indicators

    def spectrum(self, search: Search, with_guards: bool = False) -> tuple[Spectrum, Array]:
        """Also return the absolute errors of the values."""
        system, problem = self.system, search.pencil.problem
        values, vectors, order = search.finished(
            self.values,
            self.vectors,
            self.errors,
            lambda some: mass_products(problem, system, some),
            with_guards,
        )
        estimates = np.array([each.estimate for each in self.sources[:-1]])
        errors = (estimates * magnified(self.values, self.errors, self.shift))[order]
        fields = [
            system.field(vector, error * ratio(self.sources[n].indicators, estimates[n]))
            for vector, error, n in zip(vectors.T, errors, order, strict=True)
        ]
        relative = (self.errors / search.sizes(self.values, self.errors))[order]
        sizes = system.unknowns, len(system.spaces)
        return Spectrum(values, relative, list(fields), errors, *sizes), self.errors[order]


class _Solver:
    def __init__(self, search: Search, discretization: Discretization, clock: Clock) -> None:
        self.search, self.discretization, self.clock = search, discretization, clock
        self.problem: Description = search.pencil.problem
        self._shift, self._mass = search.shift, MassRows(self.problem.mass)

    def __call__(self, subdomains: list[Subdomain]) -> _Round:
        for _ in range(MOST_MOVES):
            solved = self._solve(subdomains)
            if self.search.settles(solved.values, solved.errors):
                break
        return solved

    def _solve(self, subdomains: list[Subdomain]) -> _Round:
        search, clock, shift = self.search, self.clock, self.search.shift
        if shift != self._shift:
            modes, self._shift = self.discretization.modes, shift
            self.discretization = self.discretization.restated(
                search.pencil.shifted(shift), modes=modes
            )
        system = self.discretization(subdomains)
        self._rows = self._mass(system) if search.pencil.has_plain_mass else None
        levels = factorised(system, self.discretization.scheme, clock)
        values, vectors = self._nearest(system, levels.fine)
        clock.charge("solve")
        # Real vectors keep a real system real.
        columns = [v if v.imag.any() else v.real for v in vectors.T]
        sources = [estimate(levels.solve(self._loads(system, column))) for column in columns]
        errors = np.array(
            [
                abs(value - shift) * (each.estimate + _left(each, column / (value - shift)))
                for value, each, column in zip(values, sources, columns, strict=True)
            ]
        )
        if not (search.pencil.is_hermitian and search.pencil.has_plain_mass):
            coarser = self._nearest(system, levels.coarse)[0]
            errors = np.maximum(errors, search.differences(values, coarser))
        smooth = system.project(partial(_smooth, self.problem, search.pencil.diameter))
        probe = estimate(levels.solve(self._loads(system, smooth)))
        verdict = search.judge(values, errors)
        excess = np.append(verdict.excess, probe.estimate / max(PROBE_TOL, search.tol))
        clock.charge("estimate")
        return _Round(system, shift, values, vectors, errors, verdict, [*sources, probe], excess)

    def _nearest(self, system: DiscreteSystem, level: LeastSquares) -> tuple[Array, Array]:
        inverse = Inverse(system, level, self.search.krylov_tol)

        def apply(columns: Array) -> Array:
            if self._rows is not None:
                return inverse(self._rows @ columns)
            loaded = (self._loaded(system, column) for column in columns.T)
            return inverse(np.hstack([system.right_sides([None], p) for p in loaded]))

        dtype = complex if np.issubdtype(system.matrix.dtype, np.complexfloating) else float
        return self.search.nearest(apply, system.matrix.shape[1], dtype)

    def _loaded(self, system: DiscreteSystem, vector: Array) -> Description:
        """Return the source problem with the load m(u, v)."""
        state = Iterate(system, vector)
        terms: list = [MassLoad(term, state) for term in self.problem.mass]
        return replace(
            self.discretization.scheme.problem,
            load=[term for term in terms if not term.on_facets],
            facet_load=[term for term in terms if term.on_facets],
        )

    def _loads(self, system: DiscreteSystem, vector: Array) -> list[Load]:
        count = len(system.spaces)
        if self._rows is None or any(term.varies_in_space for term in self.problem.mass):
            return system.loads([Moment(problem=self._loaded(system, vector))] * count)
        target = self._rows @ vector[:, None]
        parts = np.split(target, system.matrix.row_starts[1:])[:count]
        return [Load(part, np.zeros(len(part)), np.zeros(system.size)) for part in parts]


def _smooth(problem: Description, diameter: float, points: Points, _: Subdomain) -> Array:
    """Return a function without any symmetry."""
    slopes = np.sin(1.0 + np.arange(problem.size * problem.dim)).reshape(problem.size, -1)
    return np.exp(slopes @ (points.x - problem.mesh.p[:, :1]) / diameter)


def _left(source: Approximation, expected: Array) -> float:
    """Return the relative error that the Krylov iteration left in a mode."""
    modal = np.vstack(source.system.modal(source.vector - expected))
    return float(np.linalg.norm(modal * source.weights))
