"""The march through time: the choice of slabs, and the error of the whole run."""

from dataclasses import dataclass, replace

import numpy as np

from ...adaptivity.estimator import Approximation
from ...adaptivity.refinement import Refiner
from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import Discretization
from ...problem.forms import total
from ...solution.features import FeatureField
from ...solution.slabs import SlabField
from ...spaces.subdomain import Subdomain
from ..linear import Budget, Outcome, has_stalled
from ..rounds import Rounds, whereabouts
from ..sizes import HIGHEST_DEGREE
from .growth import coming_peak, longest_slab, require_forward
from .merging import Lineage
from .schedule import Schedule
from .slab import SlabSolver, Start

# A slab's own error aims at this share of the tolerance, which leaves room for inherited error.
SLAB_SHARE = 0.4
# Without a tolerance, slabs shorten until space limits the error, or it is this small.
FIXED_AIM = 1e-9
# An error is relative to the solution in its slab, but to no less than this share of its peak.
FAINTEST = 1e-4
# Within this share of the run after a start or a switch, an error counts only by its part in the
# norm over space and time: no size resolves the first instant of rough data.
SETTLING = 0.05
# The same holds for any slab below this share of the run.
BRIEF = 1e-5
# A leap at a slab's start counts by this share: polynomials spread it over a part of the slab.
# Any lower, and a dropped oscillation could exceed three times the tolerance.
LEAP = 0.15
SHORTEST = 1e-12
MOST_RUNS = 3


@dataclass(frozen=True)
class Slab:
    """`error` is relative to `scale`, and may be `slack` times the tolerance."""

    end: float
    field: FeatureField
    unknowns: int
    error: float
    slack: float
    scale: float
    norm: float
    place: str


def solve_transient(
    discretization: Discretization,
    refiner: Refiner,
    subdomains: list[Subdomain],
    tol: float | None,
    budget: Budget,
    rounds: Rounds,
    schedule: Schedule,
) -> Outcome:
    require_forward(discretization.scheme.problem)
    peak = coming_peak(discretization, subdomains, schedule, rounds.clock)
    aim = FIXED_AIM if tol is None else SLAB_SHARE * tol
    best: Outcome | None = None
    for _ in range(MOST_RUNS):
        discretization.forget()
        march = _March(discretization, refiner, schedule, aim, tol is None, budget, rounds)
        outcome = _outcome(march.run(subdomains, peak), schedule, tol, march.trouble)
        best = outcome if best is None or outcome.estimate < best.estimate else best
        if tol is None or outcome.estimate <= tol or march.trouble:
            break
        # The errors of the slabs have added up, as they do where nothing damps them.
        aim *= max(0.25 * tol / outcome.estimate, 1e-3)
    assert best is not None
    return best


class _March:
    """One run. With a `fixed` size only the slabs' lengths adapt."""

    def __init__(
        self,
        discretization: Discretization,
        refiner: Refiner,
        schedule: Schedule,
        aim: float,
        fixed: bool,
        budget: Budget,
        rounds: Rounds,
    ) -> None:
        self.solver, self.size = (
            SlabSolver(discretization, rounds.clock),
            discretization.scheme.problem.size,
        )
        self.refiner, self.schedule, self.aim, self.fixed = refiner, schedule, aim, fixed
        self.budget, self.rounds, self.trouble = budget, rounds, ""
        self.time, self.end = map(float, schedule.marks[[0, -1]])
        self.length = self.end - self.time
        self.duration = self.longest = longest_slab(discretization.scheme.problem, schedule)
        self.shortest = max(SHORTEST * self.length, 1e3 * np.spacing(abs(schedule.marks).max()))
        self.peak: Array | float = 0.0
        # The largest solution of any slab that was tried, long ones that failed included.
        self.largest = 0.0
        # The length of the longest of those, and its solution's size.
        self.usual = 0.0, 0.0
        self.slabs: list[Slab] = []
        chart, axes = refiner.chart, refiner.chart.dim + 1
        self.lineage = Lineage(chart, min(refiner.degree + 4, HIGHEST_DEGREE[axes]))

    def run(self, subdomains: list[Subdomain], peak: Array | float) -> list[Slab]:
        self.peak = peak
        start = Start(subdomains, [Moment(self.time)] * len(subdomains))
        patience = wait = 0
        grown = False
        while self.time < self.end:
            tried, began, size = self.duration, self.time, sum(s.count for s in start.subdomains)
            approximation, ease = self._advance(start)
            start = Start.after(approximation, self.time)
            # Only while things change, or a periodic run would merge and cut for ever.
            is_changing = grown or sum(s.count for s in start.subdomains) > size
            if is_changing and not self.trouble and self.time < self.end:
                weights = approximation.weights * (self.time - began) ** 0.5 / self.aim
                start = self.lineage.merged(start, weights)
            if grown:
                # A longer slab that fails is tried again ever more rarely.
                patience = wait = 2 * patience + 1 if self.duration < tried else 0
            grown, wait = wait <= 0 and self.duration == tried, wait - 1
            if grown and self.time < self.end:
                since, until = self.schedule.stretch(self.time)
                settling = self.time - since < SETTLING * (until - since) and not patience
                self.duration = min(
                    self.duration * (4 if ease > 30 or settling else 2), self.longest
                )
        return self.slabs

    def _advance(self, start: Start) -> tuple[Approximation, float]:
        """Add a slab. Return its solution, and by what factor that beat its aim."""
        estimates: list[float] = []
        too_long: list[float] = []
        while True:
            end, duration, slack = self._next_slab()
            start = start.lasting(duration)
            approximation = self.solver(start, FAINTEST * self.peak * duration**0.5)
            slack = max(slack * self._outlook(approximation, end, duration), 1.0)
            estimates.append(approximation.estimate / slack)
            if estimates[-1] <= self.aim:
                if duration < 2 * self.shortest or self._leap(approximation) <= self.aim * slack:
                    break
                self.duration = max(duration / 8, self.shortest)
                continue
            plan = self.refiner(
                approximation, approximation.indicators, self.aim * slack, self.fixed
            )
            self.rounds.clock.charge("refine")
            self._watch_budget(plan.subdomains)
            if plan.shorter and duration >= 2 * self.shortest:
                too_long.append(approximation.estimate)
                self.duration = max(duration / self._cut(too_long, estimates[-1]), self.shortest)
                estimates.clear()
            elif self.fixed or self.trouble:
                break
            elif not plan.changed or has_stalled(estimates):
                self.trouble = "The error has stopped falling."
                self._hurry()
                break
            else:
                self.lineage.record(start.subdomains, plan)
                start = Start(plan.subdomains, [start.moments[n] for n in plan.parents])
        self._keep(approximation, end, duration, slack)
        return approximation, self.aim * slack / (approximation.estimate + 1e-300)

    def _cut(self, too_long: list[float], estimate: float) -> float:
        """Return by what factor to shorten a slab, given the errors of the lengths that failed."""
        excess = 1.0 if self.fixed else estimate / self.aim
        if len(too_long) > 1 and too_long[-2] / 3 < too_long[-1] < 0.5:
            # Rough data look alike at every scale, so mainly the slack can close the gap.
            return 2.0 ** min(max(round(float(np.log2(excess))), 1), 8)
        return 2.0 if excess < 300 and len(too_long) < 3 else 4.0

    def _next_slab(self) -> tuple[float, float, float]:
        """Return its end, its length, and how far its error may exceed the aim."""
        since, until = self.schedule.stretch(self.time)
        while self.duration >= 2 * self.shortest:
            if self.schedule.allows(self.time, min(self.time + self.duration, until)):
                break
            self.duration /= 2
        end, duration, left = self.time + self.duration, self.duration, until - self.time
        if left < 1.01 * duration:
            # What is left equals the usual length but for rounding, or needs its own matrix.
            end, duration = until, duration if abs(left / duration - 1) < 1e-11 else left
        shares = SETTLING * (until - since) / (end - since), BRIEF * self.length / duration
        # The few shortest slabs, which cost the most, may take a larger part of that norm.
        return end, duration, max(1.0, *shares) ** 0.5 * float(np.clip(shares[0] ** 0.12, 1, 3))

    def _leap(self, approximation: Approximation) -> float:
        """Return the error from a leap at a start or a switch. A slab that is far longer than
        the time that the solution takes to settle shows it in no residual."""
        problem = self.solver.discretization.scheme.problem
        if self.time != self.schedule.stretch(self.time)[0] or problem.initial is None:
            return 0.0
        probe, field = (
            problem.mass[0].probe,
            approximation.system.field(approximation.vector, approximation.indicators),
        )
        first, last = (field.evaluate(probe, moment, False)[:, 0] for moment in (-1.0, 1.0))
        if self.slabs:
            before = self.slabs[-1].field.evaluate(probe, 1.0, False)[:, 0]
        else:
            before = problem.initial(probe.x, self.time)
        stored = sorted({key[2] for key in total(problem.mass, probe, self.time)})
        size = max(np.linalg.norm(values[stored]) for values in (before, last))
        return LEAP * float(np.linalg.norm((first - before)[stored]) / (size + 1e-300))

    def _outlook(self, approximation: Approximation, end: float, duration: float) -> float:
        """Return the factor by which the solution will grow while it settles, or else by which
        the whole run is fainter than this slab."""
        since, until = self.schedule.stretch(self.time)
        size = float(np.linalg.norm(approximation.norms)) / duration**0.5
        self.largest = max(self.largest, size)
        ahead = min(SETTLING * (until - since) / (end - since), self.largest / (size + 1e-300))
        self.usual = max(self.usual, (duration, size))
        return ahead if ahead > 1.5 else float(np.clip(self.usual[1] / (size + 1e-300), 0.3, 1))

    def _watch_budget(self, subdomains: list[Subdomain]) -> None:
        if not self.trouble and (spent := self.budget.spent(self.rounds, subdomains, self.size)):
            self.trouble = spent
            self._hurry()

    def _hurry(self) -> None:
        """Bound the slabs that are still to come by a multiple of those so far."""
        self.shortest = max(self.shortest, (self.end - self.time) / (4 * len(self.slabs) + 16))
        self.duration = max(self.duration, self.shortest)

    def _keep(
        self, approximation: Approximation, end: float, duration: float, slack: float
    ) -> None:
        system, error = approximation.system, approximation.estimate + approximation.inherited
        scale = np.linalg.norm(
            np.maximum(approximation.norms, FAINTEST * self.peak * duration**0.5)
        )
        self.peak = np.maximum(self.peak, approximation.norms / duration**0.5)
        field, norm = (
            system.field(approximation.vector, approximation.indicators),
            np.linalg.norm(approximation.norms),
        )
        place = f"It is largest at t = {end:.3g}. {whereabouts(approximation)}"
        self.slabs.append(
            Slab(end, field, system.unknowns, error, slack, float(scale), float(norm), place)
        )
        self.rounds.record(system.unknowns, len(system.spaces), error, f"t = {end:.4g}, ")
        self.time = end


def _outcome(slabs: list[Slab], schedule: Schedule, tol: float | None, trouble: str) -> Outcome:
    errors = np.linalg.norm([slab.error * slab.scale for slab in slabs])
    overall = errors / (np.linalg.norm([slab.norm for slab in slabs]) or 1.0)
    # A quiet part of the run counts for little in that norm, yet a user may look just there.
    worst = max(slabs, key=lambda slab: slab.error / slab.slack)
    estimate = float(max(overall, worst.error / worst.slack / 2))
    field = SlabField(
        np.array([schedule.marks[0], *(slab.end for slab in slabs)]), [s.field for s in slabs]
    )
    unknowns, subdomains = max((s.unknowns, len(s.field.errors)) for s in slabs)
    outcome = Outcome(field, unknowns, subdomains, estimate, "", len(slabs))
    if tol is None or estimate <= tol:
        return outcome
    return replace(outcome, trouble=f"{trouble or 'It adds up over the run.'} {worst.place}")
