"""Eigenvalues by finite elements, on grids that adapt to all the modes that were asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..clock import Clock
from ..domain.triangulation import describe_point
from ..errors import WRFMError, warn
from ..problem.description import Description
from ..problem.nullspace import free_modes
from ..problem.pencil import Pencil
from ..problem.problem import Problem, describe
from ..solution.modes import Modes
from ..solvers.eigen.search import MOST_MOVES, Search, Verdict
from ..solvers.eigen.spectrum import Spectrum, magnified
from ..threads import one_blas_thread
from . import sizes
from .adapt import HINDSIGHT, History, reason_to_stop, refined_at
from .estimate import SATURATION, Pair, relative_to, shares
from .solve import CONVERGED, DEFAULT_AIM, FEWEST_ELEMENTS, first_size, require_settings
from .space import ElementSpace, pressures
from .start import first_grid
from .system import FreeUnknowns, SparseSystem

# At the tip of a slit, the next degree removes only a third of a value's error.
VALUE_SATURATION = 3.0
# Adaptive rounds start with at least this many unknowns for each value.
UNKNOWNS_PER_VALUE = 10
# No value is known better than this share of its distance from the shift.
ROUNDING = 1e-14
# An estimate that was lower than this is taken for a value that had not been found yet.
MOST_HINDSIGHT = 30.0


def eigensolve_fem(
    problem: Problem,
    count: int = 6,
    *,
    near: complex | None = None,
    degree: int | None = None,
    refine: int | None = None,
    tol: float | None = None,
) -> Modes:
    """Solve a(u, v) = λ m(u, v) with scikit-fem, as a reference for `eigensolve`.

    `count` and `near` are as for `eigensolve`, and `degree` and `refine` as for `solve_fem`.
    `tol` is the relative error of each value, to be reached by adaptive refinement.
    """
    clock = Clock()
    stated = describe(problem, "eigensolve_fem")
    require_settings(stated, degree, refine, tol)
    history: History = []
    try:
        with one_blas_thread():
            search = Search(Pencil(stated), count, near, float(tol or DEFAULT_AIM), seed=0)
            spectrum = _adapt(search, degree, refine, tol, clock, history)
    except MemoryError:
        raise WRFMError(
            "The finite element solve ran out of memory. Lower count=, refine= or degree=, or "
            "raise tol=."
        ) from None
    if tol is None and spectrum.errors.max() <= CONVERGED:
        spectrum = replace(spectrum, trouble="")
    modes = spectrum.modes(stated, clock, method="fem", tol=tol, history=tuple(history))
    if tol is not None and not modes.report.converged:
        warn(f"eigensolve_fem did not reach tol={tol:g}. {modes.report.message}")
    return modes


def _adapt(
    search: Search,
    degree: int | None,
    refine: int | None,
    tol: float | None,
    clock: Clock,
    history: History,
) -> Spectrum:
    problem = search.pencil.problem
    adaptive, lowered = tol is not None or (degree is None and refine is None), pressures(problem)
    elements, degree, lowest = first_size(problem, degree, refine, tol)
    elements, budget = max(elements, adaptive * FEWEST_ELEMENTS), sizes.budget(problem, tol)
    least = adaptive * min(UNKNOWNS_PER_VALUE * search.wanted, budget)
    while sizes.unknowns(problem, elements, degree) < least:
        elements *= 2
    grid = first_grid(problem, elements, degree == 1)
    earlier: list[tuple[Array, Array]] = []
    excesses: History = []
    while True:
        other = sizes.check_degree(problem, len(grid), degree, lowest, tol) or degree + 1
        # With the mass among its terms, a space also has the facets that this lies on.
        both = search.pencil.shifted(search.shift)
        spaces = [ElementSpace(both, grid, each, lowered) for each in (degree, other)]
        solved = _ElementRound(search, spaces, earlier, clock)
        history.append((spaces[0].size, float(solved.verdict.errors.max())))
        excesses.append((spaces[0].size, search.tol * solved.verdict.excess.max()))
        if excesses[-1][1] <= search.tol:
            return solved.spectrum("")
        if not adaptive:
            return solved.spectrum("Give tol= to refine where it is needed.")
        earlier.append((solved.values, solved.errors))
        sources = solved.sources()
        clock.charge("estimate")
        finer = refined_at(grid, sources, budget * len(grid) / spaces[0].size)
        clock.charge("refine")
        is_late = clock.total > sizes.MOST_SECONDS
        if reason := reason_to_stop(excesses, grid, finer, sources, budget, is_late):
            where = describe_point(grid.centres[sources.argmax()])
            return solved.spectrum(f"Most of it arises near {where}, and {reason}.")
        del solved
        grid = finer


@dataclass(frozen=True)
class _Inverse:
    """The operator (a - shift m)⁻¹ m on a space."""

    space: ElementSpace
    mass: Any
    system: SparseSystem

    @classmethod
    def of(cls, space: ElementSpace, shifted: Description, mass: Any) -> "_Inverse":
        space.problem = shifted
        unknowns = FreeUnknowns(space, free_modes(shifted))
        return cls(space, mass, SparseSystem(unknowns, space.operator(None)))

    def __call__(self, columns: Array) -> Array:
        zeros = np.zeros(self.space.size)
        return np.column_stack([self.system.solve(self.mass @ u, zeros) for u in columns.T])

    def nearest(self, search: Search) -> tuple[Array, Array]:
        return search.nearest(self, self.space.size, self.space.problem.dtype)


class _ElementRound:
    """The values on one grid, with absolute `errors` from those of another degree."""

    def __init__(
        self,
        search: Search,
        spaces: list[ElementSpace],
        earlier: list[tuple[Array, Array]],
        clock: Clock,
    ) -> None:
        self.search, self.pair = search, Pair(*spaces)
        masses = [space.matrix(search.pencil.problem.mass, None) for space in spaces]
        for _ in range(MOST_MOVES):
            self.shift = search.shift
            shifted = search.pencil.shifted(self.shift)
            self.own, self.check = (
                _Inverse.of(space, shifted, mass)
                for space, mass in zip(spaces, masses, strict=True)
            )
            clock.charge("factorise")
            self.values, self.vectors = self.own.nearest(search)
            clock.charge("solve")
            others = self.check.nearest(search)[0]
            errors = VALUE_SATURATION * search.differences(self.values, others)
            errors += ROUNDING * np.abs(self.values - self.shift)
            self.errors = _with_hindsight(search, self.values, errors, earlier)
            self.verdict: Verdict = search.judge(self.values, self.errors)
            clock.charge("estimate")
            if search.settles(self.values, self.errors):
                break

    def sources(self) -> Array:
        """Return each element's part in the errors that are too large, by their energy."""
        high, excess = self.pair.high, self.verdict.excess
        terms = list(high.coefficients(self.search.pencil.problem.operator, None))
        sources = np.zeros(len(high.grid))
        for number in np.flatnonzero(excess > 1).tolist():
            error, energy = self._error(number), np.zeros(len(sources))
            for batch, coefficients in terms:
                jet = np.abs(high.jet(error, batch))
                density = sum(abs(c) * jet[k[:2]] * jet[k[2:]] for k, c in coefficients.items())
                energy[batch.elements] += batch.per_element(np.asarray(density))
            sources += excess[number] * relative_to(energy, energy.sum())
        return sources

    def spectrum(self, trouble: str) -> Spectrum:
        space, mass, pair = self.own.space, self.own.mass, self.pair
        values, vectors, order = self.search.finished(
            self.values, self.vectors, self.errors, lambda some: some.conj().T @ (mass @ some)
        )
        squares = [
            pair.squares(self._error(n)) / space.norm(self.vectors[:, n]) ** 2 for n in order
        ]
        errors = SATURATION * np.sqrt(np.sum(squares, axis=1))
        errors *= magnified(self.values, self.errors, self.shift)[order]
        space.problem = self.search.pencil.problem
        fields = [
            space.field(vector[None], np.zeros(1), shares(own, error))
            for vector, own, error in zip(vectors.T, squares, errors, strict=True)
        ]
        relative = self.verdict.errors[order]
        return Spectrum(
            values, relative, list(fields), errors, space.size, len(space.grid), trouble
        )

    def _error(self, number: int) -> Array:
        """Return by how much the other degree changes a mode, in one step of inverse iteration."""
        pair, u = self.pair, self.vectors[:, number]
        moved = pair.lift(u) if self.check.space is pair.high else self._lowering @ u
        v = (self.values[number] - self.shift) * self.check(moved[:, None])[:, 0]
        return pair.lift(v) - pair.lift(u)

    @cached_property
    def _lowering(self) -> Any:
        return self.pair.low.interpolation(self.pair.high)


def _with_hindsight(
    search: Search, values: Array, errors: Array, earlier: list[tuple[Array, Array]]
) -> Array:
    """Raise each error by as much as that of an earlier round has proved too low."""
    count, factors = search.count, np.ones(len(errors))
    for old, claimed in earlier:
        is_judged = claimed[:count] >= HINDSIGHT * errors[:count]
        found = relative_to(
            search.differences(values, old)[:count], claimed[:count] - errors[:count]
        )
        factors[:count] = np.where(is_judged, np.clip(found, 1.0, MOST_HINDSIGHT), factors[:count])
    return errors * factors
