"""The adaptive loop of a problem in time. Each round runs from the start to the end."""

from collections.abc import Callable
from dataclasses import replace

from ...clock import Clock, OutOfTime
from ...errors import WRFMError
from ...problem.compatibility import require_compatible
from ...problem.description import Description
from ...problem.linearisation import require_no_net_inflow, structure
from ...problem.nullspace import free_modes
from ...problem.schedule import SCAN_SHARE, UNFINISHED_MESSAGE, Schedule
from ...spaces.subdomain import Subdomain
from ..best import has_stalled
from ..failures import SAME_LOAD
from ..linear import OVERTIME, STALLED_MESSAGE, Outcome, Setup
from ..rounds import whereabouts
from .fixed import FixedRuns, TooRich
from .growth import fastest_growth, require_forward
from .layers import refined
from .run import Context, Run
from .stepping import NoFirstStep, SteppedRuns
from .terms import is_fixed, shifted
from .yardstick import stored_components

# The shift times the length of the run. A higher one needs a smaller Krylov space for a rough
# start, and a larger basis for the slow modes.
SHIFT_PER_RUN = 100.0
# The loads' series, the steps and the Krylov space each aim at this share of the tolerance.
TIME_SHARE = 0.08
# While the space is still poor, they aim at this share of the last round's error. The first
# round has the second as its aim.
AHEAD, FIRST_AIM = 2e-3, 1e-3
# Without a tolerance, time is refined until the space limits the error, or to this aim.
FINEST_AIM = 1e-11
# A run has met the end of the solution if it breaks down three times in a row, or twice: at the
# same time, or with less error than this in space.
RESOLVED = 1e-2


class Transient:
    """A problem in time. `steady` is the problem whose discretisation its runs need."""

    def __init__(self, problem: Description, accuracy: float, clock: Clock, seconds: float) -> None:
        require_forward(problem)
        (require_no_net_inflow if problem.residual else require_compatible)(
            problem, free_modes(structure(problem))
        )
        with clock.deadline(SCAN_SHARE * seconds, abandon=False):
            self.problem, self.schedule = problem, Schedule.of(problem, accuracy)
        growth = fastest_growth(problem, self.schedule)
        self.shift = max(SHIFT_PER_RUN / self.schedule.length, 2 * growth)
        self.steady = shifted(structure(problem), self.shift)

    def solve(self, setup: Setup) -> Outcome:
        outcome = self._adapt(setup)
        if self.schedule.is_complete:
            return outcome
        return replace(outcome, trouble=f"{UNFINISHED_MESSAGE} {outcome.trouble}".strip())

    def _adapt(self, setup: Setup) -> Outcome:
        discretization, subdomains, tol = setup.discretization, setup.subdomains, setup.tol
        budget, rounds = setup.budget, setup.rounds
        problem, clock = self.problem, rounds.clock
        context = Context(problem, self.schedule, stored_components(problem, self.schedule), clock)
        runs: Callable[[list[Subdomain], float, float], Run] = SteppedRuns(context, discretization)
        if is_fixed(problem):
            runs = FixedRuns(context, discretization, self.shift)
        least = max(TIME_SHARE * (tol or 0.0), FINEST_AIM * (1e-2 if tol else 1))
        aim, estimates = max(least, FIRST_AIM), list[float]()
        best: Outcome | None = None
        stops: list[float] = []
        while True:
            began = clock.total
            try:
                with clock.deadline(OVERTIME * budget.seconds, abandon=best is not None):
                    run = runs(subdomains, aim, least)
            except TooRich:
                assert isinstance(runs, FixedRuns)
                runs = SteppedRuns(context, runs.discretization, runs.yardstick)
                continue
            except NoFirstStep as stop:
                if best is None:
                    raise WRFMError(str(stop)) from None
                return replace(best, trouble=f"{STALLED_MESSAGE} {best.trouble}")
            except (OutOfTime, MemoryError) as stop:
                if best is None:
                    raise
                reason = budget.reason_for(stop)
                return replace(best, trouble=f"{reason} {best.trouble}")
            outcome, in_space = _outcome(run), run.approximation.estimate
            rounds.record(outcome.unknowns, len(subdomains), run.estimate)
            estimates.append(run.estimate)
            if best is None or run.estimate <= best.estimate:
                best = outcome
            if tol is None:
                if run.trouble:
                    return outcome
                if run.time_error < in_space or aim <= least:
                    return replace(best, trouble="")
                aim = max(least, min(TIME_SHARE * in_space, aim / 10))
                continue
            if run.estimate <= tol:
                return replace(outcome, trouble="")
            room, changed = tol - min(run.time_error, 3 * TIME_SHARE * tol), False
            if in_space > room:
                before, subdomains = subdomains, refined(setup.refiner, run.approximation, room)
                changed = subdomains != before
                clock.charge("refine")
            if aim <= least and run.time_error > max(tol / 2, in_space) and least > 1e-3 * tol:
                least, changed = least / 4, True
            changed |= aim > least and run.time_error > in_space
            aim = max(least, min(aim if changed else 0.0, AHEAD * in_space))
            growth = problem.size * sum(s.count for s in subdomains) / outcome.unknowns
            reason = budget.spent(rounds, subdomains, problem.size, (clock.total - began) * growth)
            # A space that is too poor can also end a run early.
            stops = [*stops, run.ends[-2] - run.ends[0]] if run.trouble else []
            is_repeated = len(stops) > 1 and abs(stops[-1] - stops[-2]) < SAME_LOAD * stops[-1]
            if is_repeated or len(stops) > 2 - (in_space < RESOLVED):
                return outcome
            if not changed or has_stalled(estimates):
                reason = STALLED_MESSAGE
            if reason:
                return replace(best, trouble=f"{reason} {best.trouble}")


def _outcome(run: Run) -> Outcome:
    system = run.approximation.system
    place = f"It is largest at t = {run.worst:.3g}. {whereabouts(run.approximation)}"
    outcome = Outcome(run.field(), system.unknowns, len(system.spaces), run.estimate)
    return replace(
        outcome, trouble=run.trouble or place, slabs=len(run.ends) - 1, sweeps=run.sweeps
    )
