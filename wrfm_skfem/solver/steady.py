"""The adaptive loop of a problem without time."""

from dataclasses import dataclass, replace

import numpy as np

from ..methods.scheme import Moment
from ..solution.field import Field
from ..spaces.subdomain import Subdomain
from .assembly import Assembler
from .calibration import Calibration
from .conditioning import Conditioning
from .estimate import Levels, Trial
from .refine import Refiner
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
    assembler: Assembler,
    refiner: Refiner,
    subdomains: list[Subdomain],
    tol: float | None,
    budget: Budget,
    rounds: Rounds,
) -> Outcome:
    problem, clock = assembler.scheme.problem, rounds.clock
    best: Outcome | None = None
    estimates: list[float] = []
    calibration = Calibration()
    while True:
        began = clock.total
        system = assembler(subdomains)
        loads = system.loads([Moment()] * len(subdomains))
        clock.charge("assemble")
        if not system.fits_in_memory():
            if best is None:
                raise MemoryError
            return replace(best, trouble=f"A larger size would not fit in memory. {best.trouble}")
        levels = Levels(system, assembler.scheme)
        clock.charge("factorise")
        trial = levels.solve(loads)
        trial = replace(trial, shares=calibration(trial))
        shares, estimate, trouble = trial.shares, trial.estimate, ""
        # The check costs about as much as the estimate, so it waits until it matters.
        if tol is None or estimate <= tol or (estimate > 0.05 and len(estimates) > 1):
            conditioning = Conditioning.of(levels)
            if conditioning.singular:
                clock.charge("solve")
                rounds.record(system.unknowns, len(subdomains), float("inf"))
                return _outcome(trial, float("inf"), SINGULAR_MESSAGE)
            trial = replace(
                trial, shares=shares + conditioning.magnified(trial, loads) / len(shares)
            )
            shares, estimate = trial.shares, trial.estimate
            if conditioning.suspect:
                trouble = "The problem may be singular or resonant, which this size cannot settle."
                shares = shares + 100 * (tol or 0.0) * conditioning.shares
            # A smooth load has a smooth near solution, which hides the waves that it excites.
            blind = np.array([space.wave > space.subdomain.degree for space in system.spaces])
            if blind.any() and not estimates and estimate <= (tol or 0.0):
                trouble = "The operator's waves are shorter than this size can show."
                shares = shares + 100 * (tol or 0.0) * blind / blind.sum()
        del levels
        clock.charge("solve")
        rounds.record(system.unknowns, len(subdomains), estimate)
        estimates.append(estimate)
        if tol is None or (estimate <= tol and not trouble):
            return _outcome(trial, estimate, trouble)
        # Spaces only grow, so a later solution is the better one until rounding takes over.
        if best is None or estimate < best.estimate or best.estimate > NEAR_ROUNDING:
            best = _outcome(trial, estimate, f"{trouble} {whereabouts(trial)}".strip())
        plan = refiner(trial, shares, tol)
        subdomains = plan.subdomains
        clock.charge("refine")
        growth = problem._size * sum(subdomain.count for subdomain in subdomains) / system.unknowns
        reason = budget.spent(rounds, subdomains, problem._size, (clock.total - began) * growth)
        if not plan.changed or has_stalled(estimates):
            reason = "The error has stopped falling."
        if reason and best.estimate > HOPELESS:
            reason = f"{HOPELESS_MESSAGE} {reason}"
        if reason:
            return replace(best, trouble=f"{reason} {best.trouble}")


def _outcome(trial: Trial, estimate: float, trouble: str) -> Outcome:
    system = trial.system
    field = system.field(trial.vector, trial.shares)
    remark = UNBOUNDED_MESSAGE if trial.is_unbounded else ""
    return Outcome(field, system.unknowns, len(system.spaces), estimate, trouble, remark=remark)
