"""The weak method for a nonlinear problem without time.

Each adaptive round iterates on its own subdomains, starting from the solution of the round before.
Its estimate is that of the last linearised problem, plus the length of the last correction.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from ..adaptivity.calibration import Calibration
from ..adaptivity.conditioning import Conditioning
from ..adaptivity.estimator import estimate
from ..adaptivity.levels import Levels
from ..adaptivity.norms import field_weights
from ..arrays import Array
from ..assembly.blocks import Load, Moment
from ..assembly.discretization import DiscreteSystem, Discretization
from ..clock import Clock
from ..domain.points import Points
from ..linalg.dense import squares_of
from ..linalg.pool import Pool
from ..problem.description import Description
from ..problem.linearisation import (
    Inadmissible,
    State,
    linearised,
    require_no_net_inflow,
    structure,
    typical_sizes,
)
from ..spaces.subdomain import Subdomain
from .failures import Diverged, Failures
from .guess import Guess, default_guesses, first_levels, level_state, uniform
from .iterate import Iterate
from .linear import Outcome, Round, assess, factorised, solve_steady
from .newton import ITERATION_SHARE, Correction, Newton, SingularJacobian
from .options import SolveOptions
from .rounds import Rounds
from .sizes import with_spare_degrees
from .weak import Weak

# The tolerance of the iteration in a solve of a fixed size.
FIXED_TOL = 1e-10
# A round iterates to this share of the estimate before it, and goes on if what is left is above
# the second share of its own.
STRIDE, ITERATION_LEFT = 1e-2, 0.2
# Subdomains are refined for the problem linearised at a constant, which costs far less, until its
# error is below this or so many rounds have passed.
WORTH_ITERATING, MOST_LINEAR_ROUNDS = 0.03, 10
NOT_BEGUN = "Newton's method had not begun, so this solves the problem linearised at its start."


def solve_nonlinear(
    problem: Description,
    newton: Newton,
    guess: Guess | None,
    settings: Weak,
    options: SolveOptions,
    pool: Pool,
    rounds: Rounds,
) -> Outcome:
    setup = settings._prepare(structure(problem), options, pool, rounds, lasting=True)
    require_no_net_inflow(problem, setup.discretization.modes)
    if options.is_free and problem.dim < 3:
        room = setup.budget.unknowns // problem.size
        setup = replace(setup, subdomains=with_spare_degrees(setup.subdomains, room))
    return solve_steady(setup, _Rounds(problem, newton, guess))


class _Equations:
    """The nonlinear rows on some subdomains. `levels` belong to the last Jacobian, at `frozen`."""

    system: DiscreteSystem
    levels: Levels
    frozen: State
    # The last linear problem that was solved, and the iterate whose successor it gives.
    last: tuple[Levels, list[Load], Any]

    def __init__(
        self,
        problem: Description,
        discretization: Discretization,
        subdomains: list[Subdomain],
        clock: Clock,
    ) -> None:
        self.problem, self.discretization = problem, discretization
        self.subdomains, self.clock = subdomains, clock
        self._at: Array | None = None
        self._start: Array | None = None

    def begin(self, plain: Discretization, read: Callable[[Points, Subdomain], Array]) -> Array:
        """Return the vector nearest to a function, in the bases of the `plain` discretisation if
        there are none yet."""
        if not hasattr(self, "system"):
            self.discretization, self.system = plain, plain(self.subdomains)
        self._start = self.system.project(read).astype(self.problem.dtype)
        return self._start

    def begin_level(self, levels: Array) -> Array:
        """Every basis holds the constants, so the discretisation may be the one made for them."""
        self._factorise(self.discretization, partial(level_state, levels))
        start = np.zeros(self.system.matrix.shape[1])
        if levels.any():
            start = self.system.project(partial(_guessed, uniform(levels)))
        self._start = self._at = start.astype(self.problem.dtype)
        return self._start

    def freeze(self, state: State, keep_rules: bool = True) -> None:
        old, linear = self.discretization, linearised(self.problem, state)
        new = old.restated(linear, keep_rules, old.modes)
        survey = new.scheme.survey  # type: ignore[attr-defined]
        survey.typical = survey.typical | typical_sizes(linear)
        self._factorise(new, state)

    def _factorise(self, discretization: Discretization, state: State) -> None:
        system = discretization(self.subdomains)
        self.levels, self._at = factorised(system, discretization.scheme, self.clock), None
        self.discretization, self.system, self.frozen = discretization, system, state

    def linearise(self, u: Array) -> Correction:
        if self._at is not u:
            self.freeze(Iterate(self.system, u), keep_rules=u is not self._start)
            self._at = u
        # Least squares would go on from a degenerate start, to nowhere.
        if u is self._start and Conditioning.of(self.levels).singular:
            raise SingularJacobian
        return self.correction()

    def correction(self) -> Correction:
        levels, frozen, at = self.levels, self.frozen, self._at
        return lambda u: self._following(levels, frozen, None if u is at else u) - u

    def following(self) -> Array:
        """Return the iterate after the frozen state."""
        return self._following(self.levels, self.frozen, None)

    def _following(self, levels: Levels, frozen: State, u: Array | None) -> Array:
        system = levels.system
        problem = None if u is None else linearised(self.problem, frozen, Iterate(system, u))
        loads = system.loads([Moment(problem=problem)] * len(system.spaces))
        self.last = levels, loads, self._at if u is None else u
        self.clock.charge("assemble")
        target = np.vstack([*(load.target for load in loads), np.zeros((system.gauge.height, 1))])
        solution = system.solve(levels.fine, target)[0][:, 0]
        self.clock.charge("solve")
        return solution

    def metric(self, states: list[Array]) -> Callable[[Array], Array]:
        system = self.system
        norms = np.sqrt(np.max([squares_of(np.vstack(system.modal(u))) for u in states], axis=0))
        weights = field_weights(system, self.problem, norms)
        return lambda u: (np.vstack(system.modal(u)) * weights).ravel()


class _Rounds:
    """Makes the rounds of `solve_steady`."""

    def __init__(self, problem: Description, newton: Newton, guess: Guess | None) -> None:
        self.problem, self.guess, self.newton = problem, guess, newton
        self._failures, self._levels = Failures(), first_levels(problem)
        self._discretization: Discretization | None = None
        self._last: Iterate | None = None
        self._estimate, self._is_linear = 1.0, guess is None

    def __call__(
        self,
        discretization: Discretization,
        subdomains: list[Subdomain],
        tol: float | None,
        clock: Clock,
        calibration: Calibration,
        number: int,
    ) -> Round:
        equations = _Equations(
            self.problem, self._discretization or discretization, subdomains, clock
        )
        tight = FIXED_TOL if tol is None else ITERATION_SHARE * tol
        try:
            level = self._at_level(equations)
            if level is not None and tol is not None and number < MOST_LINEAR_ROUNDS:
                loads = equations.system.loads([Moment()] * len(subdomains))
                solved = assess(equations.levels, loads, None, clock, Calibration(), 0)
                if max(WORTH_ITERATING, tol) < solved.estimate < inf:
                    return replace(solved, trouble=NOT_BEGUN)
            self._is_linear = False
            aim = tight if tol is None else max(tight, STRIDE * min(self._estimate, 1.0))
            u = self._from_last_round(equations, aim)
            if u is None:
                u = self.newton.search(
                    equations, self._starts(equations, discretization, level), aim
                )
            while True:
                levels, loads, before = equations.last
                solved = assess(levels, loads, tol, clock, calibration, number)
                vector = solved.approximation.vector
                left = float(np.linalg.norm(equations.metric([vector])(vector - before)))
                if aim == tight or left <= max(tight, ITERATION_LEFT * solved.estimate):
                    break
                aim = max(tight, STRIDE * min(solved.estimate, aim))
                u = self.newton.solve(equations, u, aim, equations.correction())
        except Diverged as failure:
            self._last, self._estimate = None, 1.0
            return self._failed(equations, failure, tol)
        finally:
            self._discretization = equations.discretization
        self._last, self._estimate = Iterate(levels.system, vector), solved.estimate
        return replace(solved, estimate=solved.estimate + left)

    def _at_level(self, equations: _Equations) -> Array | None:
        """Return the constant start with its Jacobian factorised, until an iteration has begun."""
        if not self._is_linear:
            return None
        plain = equations.discretization
        if self._discretization is None:
            problem = linearised(self.problem, partial(level_state, self._levels))
            equations.discretization = plain.restated(problem, modes=plain.modes)
        try:
            return equations.begin_level(self._levels)
        except Inadmissible:
            equations.discretization = plain
            return None

    def _from_last_round(self, equations: _Equations, aim: float) -> Array | None:
        last = self._last
        if last is None:
            return None
        try:
            equations.freeze(last)
            self.newton.steps += 1
            return self.newton.solve(equations, equations.following(), aim, equations.correction())
        except (Inadmissible, Diverged):
            return None

    def _starts(
        self, equations: _Equations, plain: Discretization, level: Array | None
    ) -> Iterator[Array]:
        if last := self._last:
            yield equations.begin(plain, lambda points, own: last.on(own)(points)[:, 0])
        if self.guess is None:
            read = partial(_guessed, uniform(self._levels))
            yield equations.begin(plain, read) if level is None else level
        for guess in [self.guess] if self.guess else default_guesses(self.problem):
            yield equations.begin(plain, partial(_guessed, guess))

    def _failed(self, equations: _Equations, failure: Diverged, tol: float | None) -> Round:
        """Return the last good state. While that is poorly resolved, the size may be at fault."""
        with suppress(Inadmissible, SingularJacobian):
            equations.linearise(failure.last)
        system = equations.system
        loads = system.loads([Moment()] * len(system.spaces))
        approximation = estimate(Levels(system, equations.discretization.scheme).solve(loads))
        is_final = tol is None or self._failures.are_final(failure, approximation.estimate)
        return Round(
            replace(approximation, vector=failure.last),
            inf if is_final else max(approximation.estimate, 1.0),
            approximation.indicators,
            str(failure),
        )


def _guessed(guess: Guess, points: Points, _: Subdomain) -> Array:
    return guess(points.x)
