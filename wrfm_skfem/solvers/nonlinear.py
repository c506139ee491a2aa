"""The weak method for a nonlinear problem without time.

Each adaptive round iterates on its own subdomains, starting from the solution of the round before.
Its estimate is that of the last linearised problem, plus the length of the last correction.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from ..adaptivity.calibration import Calibration
from ..adaptivity.conditioning import Conditioning
from ..adaptivity.estimator import estimate
from ..adaptivity.levels import Levels
from ..adaptivity.norms import field_weights
from ..arrays import Array
from ..assembly.blocks import Moment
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
)
from ..spaces.subdomain import Subdomain
from .guess import Guess, default_guess
from .iterate import Iterate
from .linear import Outcome, Round, assess, solve_steady
from .newton import ITERATION_SHARE, Correction, Diverged, Failures, Newton, SingularJacobian
from .options import SolveOptions
from .rounds import Rounds
from .weak import Weak

# The tolerance of the iteration in a solve of a fixed size.
FIXED_TOL = 1e-10
# A round seldom lowers the estimate by more than this, so its iteration need go no further.
LONGEST_STRIDE = 1e-3


def solve_nonlinear(
    problem: Description,
    newton: Newton,
    guess: Guess | None,
    settings: Weak,
    options: SolveOptions,
    pool: Pool,
    rounds: Rounds,
) -> Outcome:
    discretization, refiner, subdomains, budget = settings._prepare(
        structure(problem), options, pool, rounds, lasting=True
    )
    require_no_net_inflow(problem, discretization.modes)
    one_round = _Rounds(problem, newton, guess)
    return solve_steady(discretization, refiner, subdomains, options.tol, budget, rounds, one_round)


class _Equations:
    """The nonlinear rows on some subdomains. `levels` belong to the last Jacobian, at `frozen`."""

    system: DiscreteSystem
    levels: Levels
    frozen: State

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
        """Return the vector nearest to a function, in the bases of the `plain` discretisation."""
        self.discretization, self.system = plain, plain(self.subdomains)
        self._start = self.system.project(read).astype(self.problem.dtype)
        return self._start

    def begin_at_zero(self, plain: Discretization) -> Array:
        """Zero is the same in every basis, so the first Jacobian may choose them."""
        self.discretization, shape = plain, (self.problem.size, 1 + self.problem.dim)
        self.freeze(lambda points: np.zeros((*shape, len(points))), keep_rules=False)
        self._start = self._at = np.zeros(self.system.matrix.shape[1], self.problem.dtype)
        return self._start

    def freeze(self, state: State, keep_rules: bool = True) -> None:
        other = self.discretization.restated(
            linearised(self.problem, state), keep_rules, self.discretization.modes
        )
        system = other(self.subdomains)
        self.clock.charge("assemble")
        if not system.fits_in_memory():
            raise MemoryError
        self.discretization, self.system, self.frozen, self._at = other, system, state, None
        self.levels = Levels(system, other.scheme)
        self.clock.charge("factorise")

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
        target = system.right_sides([None], problem)
        self.clock.charge("assemble")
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
        self._failures = Failures()
        self._discretization: Discretization | None = None
        self._last: Iterate | None = None
        self._estimate = 0.0

    def __call__(
        self,
        discretization: Discretization,
        subdomains: list[Subdomain],
        tol: float | None,
        clock: Clock,
        calibration: Calibration,
        number: int,
    ) -> Round:
        earlier = self._discretization or discretization
        equations = _Equations(self.problem, earlier, subdomains, clock)
        aim = FIXED_TOL
        if tol is not None:
            aim = max(ITERATION_SHARE * tol, LONGEST_STRIDE * min(self._estimate, 1.0))
        try:
            u = self._from_last_round(equations, aim)
            if u is None:
                u = self.newton.search(equations, self._starts(equations, discretization), aim)
        except Diverged as failure:
            self._last, self._estimate = None, 0.0
            return self._failed(equations, failure, tol)
        finally:
            self._discretization = equations.discretization
        system = equations.system
        problem = linearised(self.problem, equations.frozen, Iterate(system, u))
        loads = system.loads([Moment(problem=problem)] * len(subdomains))
        solved = assess(equations.levels, loads, tol, clock, calibration, number)
        vector = solved.approximation.vector
        left = float(np.linalg.norm(equations.metric([vector])(vector - u)))
        self._last, self._estimate = Iterate(system, vector), solved.estimate
        return replace(solved, estimate=solved.estimate + left)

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

    def _starts(self, equations: _Equations, plain: Discretization) -> Iterator[Array]:
        if last := self._last:
            yield equations.begin(plain, lambda points, own: last.on(own)(points)[:, 0])
        if self.guess is None:
            with suppress(Inadmissible):
                yield equations.begin_at_zero(plain)
        guess = self.guess or default_guess(self.problem)
        yield equations.begin(plain, lambda points, _: guess(points.x))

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
