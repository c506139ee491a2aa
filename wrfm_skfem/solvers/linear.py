"""The adaptive loop of a problem without time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ..adaptivity.calibration import Calibration
from ..adaptivity.conditioning import Conditioning
from ..adaptivity.estimator import Approximation, estimate, with_magnified_rounding
from ..adaptivity.levels import Levels, Solutions
from ..adaptivity.refinement import Refiner
from ..arrays import Array
from ..assembly.blocks import Load, Moment, Scheme
from ..assembly.discretization import DiscreteSystem, Discretization
from ..clock import Clock, OutOfTime
from ..domain.triangulation import Triangulation
from ..solution.field import Field
from ..spaces.subdomain import Subdomain
from .best import distance, has_stalled
from .options import DEFAULT_TOL
from .rounds import Rounds, whereabouts

# A round that has begun may run on to this multiple of the budget of time.
OVERTIME = 1.25
# An estimate that stays above this may belong to a singular problem.
POOR = 0.05
# If the round that should meet the tolerance is beyond the budget, one that lowers the error by the
# first of these factors that fits takes its place.
MODEST_GAINS = (10.0, 3.0, 1.3)
# Trouble is refined as if its error were this multiple of the tolerance.
URGENCY = 100.0

STALLED_MESSAGE = "The error has stopped falling."
MEMORY_MESSAGE = "A larger size would not fit in memory."
SINGULAR_MESSAGE = (
    "The problem is singular or resonant: it has no solution, or more than one. Check for a "
    "missing boundary condition, a wrong sign, or a frequency that is an eigenvalue."
)
# Beyond this estimate, advice on sizes would mislead.
HOPELESS = 30.0
HOPELESS_MESSAGE = (
    "No digit is right, so the problem may be ill-posed: check the signs of its terms and its "
    "boundary conditions."
)
UNBOUNDED_MESSAGE = (
    "The pressure grows too fast toward a singular point to have an L2 norm, so near that point "
    "its error counts less."
)


@dataclass(frozen=True)
class Outcome:
    """A field with its estimate. `trouble` says why it cannot be trusted or was left unfinished."""

    field: Field
    unknowns: int
    subdomains: int
    estimate: float
    trouble: str = ""
    slabs: int | None = None
    remark: str = ""
    sweeps: int = 0


@dataclass(frozen=True)
class Budget:
    unknowns: int
    seconds: float

    def spent(
        self, rounds: Rounds, subdomains: list[Subdomain], size: int, expected: float = 0.0
    ) -> str:
        """Return why there is no room for a round of about `expected` seconds, if there is none."""
        if size * sum(subdomain.count for subdomain in subdomains) > self.unknowns:
            return (
                f"The budget of {self.unknowns} unknowns ran out; "
                "method=wrfm.Weak(max_unknowns=...) raises it."
            )
        if rounds.clock.total + expected / 2 > self.seconds:
            return self.out_of_time
        return ""

    def reason_for(self, stop: OutOfTime | MemoryError) -> str:
        return self.out_of_time if isinstance(stop, OutOfTime) else MEMORY_MESSAGE

    @property
    def out_of_time(self) -> str:
        return (
            f"The budget of {self.seconds:g} seconds ran out; "
            "method=wrfm.Weak(max_seconds=...) raises it."
        )


@dataclass(frozen=True)
class Setup:
    """What an adaptive loop starts from. Without a `tol` it makes one round."""

    discretization: Discretization
    refiner: Refiner
    subdomains: list[Subdomain]
    tol: float | None
    budget: Budget
    rounds: Rounds


def solve_steady(setup: Setup, one_round: Callable[..., "Round"] | None = None) -> Outcome:
    """Solve, estimate and refine, until the tolerance is met or the budget is spent.

    `one_round` takes the place of `solve_round`.
    """
    discretization, subdomains, tol = setup.discretization, setup.subdomains, setup.tol
    budget, rounds = setup.budget, setup.rounds
    problem, clock = discretization.scheme.problem, rounds.clock
    best: Outcome | None = None
    estimates: list[float] = []
    sizes: list[int] = []
    calibration, reason = Calibration(), ""
    try:
        while not reason:
            began = clock.total
            with clock.deadline(OVERTIME * budget.seconds, abandon=best is not None):
                solved = (one_round or solve_round)(
                    discretization, subdomains, tol, clock, calibration, len(estimates)
                )
            approximation, error, trouble = solved.approximation, solved.estimate, solved.trouble
            rounds.record(approximation.system.unknowns, len(subdomains), error)
            estimates.append(error)
            sizes.append(approximation.system.unknowns)
            if tol is None or error == inf or (error <= tol and not trouble):
                return _outcome(approximation, error, trouble)
            last = _outcome(approximation, error, f"{trouble} {whereabouts(approximation)}".strip())
            best = _better(best, last, problem.triangulation, approximation.weights)
            if has_stalled(estimates, sizes):
                reason = STALLED_MESSAGE
            else:
                with clock.deadline(OVERTIME * budget.seconds, abandon=True):
                    seconds = clock.total - began
                    subdomains, reason = _next(setup, solved, tol, seconds)
                clock.charge("refine")
            # The rows of subdomains that were cut need not outlive their round.
            del solved, approximation
    except (OutOfTime, MemoryError) as stop:
        if best is None:
            raise
        reason = budget.reason_for(stop)
    assert best is not None
    if best.estimate > HOPELESS:
        reason = f"{HOPELESS_MESSAGE} {reason}"
    return replace(best, trouble=f"{reason} {best.trouble}")


def _better(best: Outcome | None, last: Outcome, mesh: Triangulation, weights: Array) -> Outcome:
    """Go by the estimates, unless the solutions differ by more than both allow. The earlier one has
    then overlooked something."""
    if best is None or last.estimate <= best.estimate:
        return last
    is_refuted = distance(best.field, last.field, mesh, weights) > best.estimate + last.estimate
    return last if is_refuted else best


def _next(setup: Setup, solved: "Round", tol: float, seconds: float) -> tuple[list[Subdomain], str]:
    """Return the subdomains that follow a round of some `seconds`, or why there are none."""
    refiner, budget, rounds = setup.refiner, setup.budget, setup.rounds
    system, reason = solved.approximation.system, ""
    modest = [solved.estimate / gain for gain in MODEST_GAINS]
    for aim in (tol, *(aim for aim in modest if aim > 2 * tol)):
        plan = refiner(solved.approximation, solved.indicators, aim)
        if not plan.changed:
            return [], reason or STALLED_MESSAGE
        growth = system.size * sum(s.count for s in plan.subdomains) / system.unknowns
        if not (reason := budget.spent(rounds, plan.subdomains, system.size, seconds * growth)):
            break
    return plan.subdomains, reason


@dataclass(frozen=True)
class Round:
    """A solution with its `estimate`, which is infinite for a singular problem. Refinement goes by
    the `indicators`, which also point at the cause of any `trouble`."""

    approximation: Approximation
    estimate: float
    indicators: Array
    trouble: str = ""


def solve_round(
    discretization: Discretization,
    subdomains: list[Subdomain],
    tol: float | None,
    clock: Clock,
    calibration: Calibration,
    number: int,
) -> Round:
    """Assemble, solve and estimate. `number` counts the rounds before this one."""
    system = discretization(subdomains)
    loads = system.loads([Moment()] * len(subdomains))
    levels = factorised(system, discretization.scheme, clock)
    return assess(levels, loads, tol, clock, calibration, number)


def factorised(system: DiscreteSystem, scheme: Scheme, clock: Clock) -> Levels:
    """The time until now counts as assembly."""
    clock.charge("assemble")
    if not system.fits_in_memory():
        raise MemoryError
    levels = Levels(system, scheme)
    clock.charge("factorise")
    return levels


def assess(
    levels: Levels,
    loads: list[Load],
    tol: float | None,
    clock: Clock,
    calibration: Calibration,
    number: int,
) -> Round:
    """Solve a factorised system, and estimate the error."""
    solutions = levels.solve(loads)
    approximation = estimate(solutions)
    has_risen = approximation.estimate > calibration.last_estimate
    approximation = replace(approximation, indicators=calibration(approximation))
    solved = Round(approximation, approximation.estimate, approximation.indicators)
    is_poor = solved.estimate > POOR or has_risen
    # The check costs about as much as the estimate, so it waits until it matters.
    if tol is None or solved.estimate <= tol or (is_poor and number > 1):
        solved = _checked(approximation, solutions, tol or 0.0)
    clock.charge("solve")
    return solved


def _checked(approximation: Approximation, solutions: Solutions, tol: float) -> Round:
    """Look for what the estimate cannot see: a mode that the operator sends to nearly zero."""
    conditioning = Conditioning.of(solutions.levels)
    if conditioning.singular:
        return Round(approximation, inf, approximation.indicators, SINGULAR_MESSAGE)
    approximation = with_magnified_rounding(approximation, solutions, conditioning.fine)
    indicators, error, trouble = approximation.indicators, approximation.estimate, ""
    if conditioning.suspect:
        trouble = "The problem may be singular or resonant, which this size cannot settle."
        indicators = indicators + URGENCY * tol * conditioning.indicators
    # A smooth load has a smooth near solution, which hides the waves that it excites.
    blind = np.array([space.wave > space.subdomain.degree for space in approximation.system.spaces])
    if blind.any() and error <= (tol or DEFAULT_TOL):
        trouble = "The operator's waves are shorter than this size can show."
        indicators = indicators + URGENCY * tol * blind / blind.sum()
    return Round(approximation, error, indicators, trouble)


def _outcome(approximation: Approximation, estimate: float, trouble: str) -> Outcome:
    system = approximation.system
    field = system.field(approximation.vector, approximation.indicators)
    remark = UNBOUNDED_MESSAGE if approximation.is_unbounded else ""
    return Outcome(field, system.unknowns, len(system.spaces), estimate, trouble, remark=remark)
