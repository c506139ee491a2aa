"""The adaptive loop of a problem without time."""

from dataclasses import dataclass, replace

import numpy as np

from ..adaptivity.calibration import Calibration
from ..adaptivity.conditioning import Conditioning
from ..adaptivity.estimator import Approximation, Levels
from ..adaptivity.refinement import Refiner
from ..assembly.blocks import Moment
from ..assembly.discretization import Discretization
from ..solution.field import Field
from ..spaces.subdomain import Subdomain
from .rounds import Rounds, whereabouts

# The error has stalled once this many rounds have not lowered it by a fifth. A thin layer may
# take that long to be found; near rounding there is nothing to wait for.
STALLED_ROUNDS, STALLED_NEAR_ROUNDING, NEAR_ROUNDING = 12, 3, 1e-9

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
            return (
                f"The budget of {self.seconds:g} seconds ran out; "
                "method=wrfm.Weak(max_seconds=...) raises it."
            )
        return ""


def has_stalled(estimates: list[float]) -> bool:
    wait = STALLED_NEAR_ROUNDING if min(estimates) < NEAR_ROUNDING else STALLED_ROUNDS
    return len(estimates) > wait and min(estimates[-wait:]) > 0.8 * min(estimates[:-wait])


def solve_steady(
    discretization: Discretization,
    refiner: Refiner,
    subdomains: list[Subdomain],
    tol: float | None,
    budget: Budget,
    rounds: Rounds,
) -> Outcome:
    problem, clock = discretization.scheme.problem, rounds.clock
    best: Outcome | None = None
    estimates: list[float] = []
    calibration = Calibration()
    while True:
        began = clock.total
        system = discretization(subdomains)
        loads = system.loads([Moment()] * len(subdomains))
        clock.charge("assemble")
        if not system.fits_in_memory():
            if best is None:
                raise MemoryError
            return replace(best, trouble=f"A larger size would not fit in memory. {best.trouble}")
        levels = Levels(system, discretization.scheme)
        clock.charge("factorise")
        approximation = levels.solve(loads)
        approximation = replace(approximation, indicators=calibration(approximation))
        indicators, estimate, trouble = approximation.indicators, approximation.estimate, ""
        # The check costs about as much as the estimate, so it waits until it matters.
        if tol is None or estimate <= tol or (estimate > 0.05 and len(estimates) > 1):
            conditioning = Conditioning.of(levels)
            if conditioning.singular:
                clock.charge("solve")
                rounds.record(system.unknowns, len(subdomains), float("inf"))
                return _outcome(approximation, float("inf"), SINGULAR_MESSAGE)
            approximation = replace(
                approximation,
                indicators=indicators
                + conditioning.magnified(approximation, loads) / len(indicators),
            )
            indicators, estimate = approximation.indicators, approximation.estimate
            if conditioning.suspect:
                trouble = "The problem may be singular or resonant, which this size cannot settle."
                indicators = indicators + 100 * (tol or 0.0) * conditioning.indicators
            # A smooth load has a smooth near solution, which hides the waves that it excites.
            blind = np.array([space.wave > space.subdomain.degree for space in system.spaces])
            if blind.any() and not estimates and estimate <= (tol or 0.0):
                trouble = "The operator's waves are shorter than this size can show."
                indicators = indicators + 100 * (tol or 0.0) * blind / blind.sum()
        del levels
        clock.charge("solve")
        rounds.record(system.unknowns, len(subdomains), estimate)
        estimates.append(estimate)
        if tol is None or (estimate <= tol and not trouble):
            return _outcome(approximation, estimate, trouble)
        # Spaces only grow, so a later solution is the better one until rounding takes over.
        if best is None or estimate < best.estimate or best.estimate > NEAR_ROUNDING:
            best = _outcome(
                approximation, estimate, f"{trouble} {whereabouts(approximation)}".strip()
            )
        plan = refiner(approximation, indicators, tol)
        subdomains = plan.subdomains
        clock.charge("refine")
        growth = problem.size * sum(subdomain.count for subdomain in subdomains) / system.unknowns
        reason = budget.spent(rounds, subdomains, problem.size, (clock.total - began) * growth)
        if not plan.changed or has_stalled(estimates):
            reason = "The error has stopped falling."
        if reason and best.estimate > HOPELESS:
            reason = f"{HOPELESS_MESSAGE} {reason}"
        if reason:
            return replace(best, trouble=f"{reason} {best.trouble}")


def _outcome(approximation: Approximation, estimate: float, trouble: str) -> Outcome:
    system = approximation.system
    field = system.field(approximation.vector, approximation.indicators)
    remark = UNBOUNDED_MESSAGE if approximation.is_unbounded else ""
    return Outcome(field, system.unknowns, len(system.spaces), estimate, trouble, remark=remark)
