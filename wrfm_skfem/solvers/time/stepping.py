"""A run whose left side varies with time or the solution. It goes step by step."""

import numpy as np
from numpy.polynomial.legendre import legvander

from ...adaptivity.norms import field_weights
from ...arrays import Array
from ...assembly.discretization import Discretization
from ...clock import check_deadline
from ...errors import WRFMError
from ...linalg.dense import adjoint
from ...problem.linearisation import Inadmissible
from ...spaces.subdomain import Subdomain
from .carried import CarriedErrors, TimeStep
from .errors import blamed, initial_state
from .radau import SERIES, STAGES, Path
from .reduction import Reduction, step_norms
from .run import Context, Run, step_end, step_factor
from .sweeps import MOST_SWEEPS, Sweeper, norms_of, stage_times
from .yardstick import FAINTEST, Yardstick

# The first run, or a late one, takes no more steps between two marks.
HURRIED_STEPS = 16
# Steps that fail down to this share of the time since a switch have met the end of the solution.
BREAKDOWN = 1e-7


class NoFirstStep(WRFMError):
    """A run that cannot leave its initial state."""


class SteppedRuns:
    """Runs a problem on one set of subdomains after another."""

    def __init__(
        self, context: Context, discretization: Discretization, yardstick: Yardstick | None = None
    ) -> None:
        self.context, self.discretization = context, discretization
        self._yardstick, self._is_first = yardstick, yardstick is None

    def __call__(self, subdomains: list[Subdomain], aim: float, least: float) -> Run:
        """Time may add the relative error `aim`. It is too dear to go on to the `least` at once."""
        context, schedule = self.context, self.context.schedule
        march = _March(context, self.discretization, subdomains, self._yardstick, aim)
        trouble, self._is_first = march.run(self._is_first), False
        steps = march.steps
        if not steps:
            raise NoFirstStep(
                "No first step converges, however short. The residual may be NaN or infinite near "
                "the initial data, or the problem ill-posed: check initial= and the signs."
            )
        ends = np.array([schedule.marks[0], *(step.end for step in steps)])
        norms, time_error, arising, passed_on, remnant = (
            np.hstack([getattr(step, name) for step in steps])
            for name in ("norms", "time_error", "arising", "passed_on", "remnant")
        )
        yardstick = context.yardstick(march.system, ends, norms)
        # Beside a solution that has blown up, any error would look small.
        self._yardstick = None if trouble else yardstick
        looks, initial = [step.look for step in steps], (remnant, *march.initial[::2])
        approximation = blamed(
            yardstick, looks, arising, passed_on, initial, march.errors.approximation, 1.0
        )
        worst = float(ends[yardstick.relative(time_error + arising + passed_on).argmax() + 1])
        error, stages = yardstick.total(time_error), [step.stages for step in steps]
        if trouble:
            stages.append(np.repeat(stages[-1][:, -1:], STAGES, axis=1))
            ends, error = np.append(ends, schedule.marks[-1]), np.inf
        vectors, amplitudes = _compressed(np.hstack(stages))
        amplitudes = amplitudes.reshape(len(amplitudes), -1, STAGES)
        sweeps = march.sweeper.sweeps
        return Run(ends, vectors, amplitudes, approximation, error, worst, trouble, sweeps)


class _March:
    """One run, which chooses the lengths of its steps."""

    def __init__(
        self,
        context: Context,
        discretization: Discretization,
        subdomains: list[Subdomain],
        yardstick: Yardstick | None,
        aim: float,
    ) -> None:
        self.context, self.yardstick, self.problem = context, yardstick, context.problem
        self.sweeper = Sweeper(context, discretization, subdomains, aim, self._weights)
        self.system = self.sweeper.system
        self.initial = initial_state(self.system, self.problem)
        self.state = self.initial[0].astype(np.result_type(self.problem.dtype, self.initial[0]))
        self.errors = CarriedErrors(context, self.initial[1] + 0 * self.state, aim)
        self.time, self.steps = float(context.schedule.marks[0]), list[TimeStep]()
        self.peaks = norms_of(self.system, self.state)[:, 0]

    def run(self, is_first: bool) -> str:
        """Return why the run stopped before its end, if it did."""
        schedule = self.context.schedule
        size = schedule.length
        for begin, limit in zip(schedule.marks.tolist(), schedule.marks[1:].tolist(), strict=False):
            longest = (limit - begin) / (4 if schedule.data_vary else 1)
            if self.yardstick is not None and begin in schedule.breaks:
                ends = self.yardstick.ends
                size = min(ends[ends > begin], default=limit) - begin
            while self.time < limit:
                is_hurried = check_deadline() or is_first
                shortest = (limit - begin) / HURRIED_STEPS if is_hurried else schedule.shortest
                end = step_end(self.time, min(size, longest), limit)
                size = end - self.time
                excess = self._try(end, size < 1.5 * shortest)
                if excess is None:
                    since = schedule.stretch(self.time)[0]
                    if size < max(BREAKDOWN * (end - since), schedule.shortest):
                        return (
                            f"No step beyond t = {self.time:.6g} converges, so the state of that "
                            "time is kept. The solution may blow up or cease to exist there."
                        )
                    size /= 3
                    continue
                factor = step_factor(excess)
                if excess > 1 and self.time in schedule.breaks:
                    factor = min(factor, 0.25)
                if self.sweeper.latest > MOST_SWEEPS / 2:
                    factor = min(factor, 1.0)
                size = max(size * factor, min(shortest, size * 1.5))
        return ""

    def _try(self, end: float, is_forced: bool) -> float | None:
        """Take a step if it keeps the aim. Return its error over the aim, or None if it fails."""
        ends = np.array([self.time, end])
        found = self.sweeper(self.state, self._guess(ends), ends, is_forced)
        if found is None:
            return None
        excess, swept = found
        if swept is not None:
            try:
                with np.errstate(all="ignore"):
                    step = self.errors.through(swept, self.state)
            except (Inadmissible, np.linalg.LinAlgError):
                return None
            self.steps.append(step)
            self.state, self.time = step.stages[:, -1:], end
            self.peaks = np.maximum(self.peaks, step.norms[:, 0])
            self.context.clock.charge("solve")
        return excess

    def _guess(self, ends: Array) -> Array:
        """Go on from the last step with its low degrees, which are safe to extend."""
        if self.time in self.context.schedule.breaks or self.sweeper.has_failed:
            return np.repeat(self.state, STAGES, axis=1)
        before = self.steps[-2].end if len(self.steps) > 1 else self.problem.start or 0.0
        places = 1 + 2 * (np.array(stage_times(ends)) - self.time) / (self.time - before)
        return self.state + self.steps[-1].stages @ SERIES[:, :3] @ (legvander(places, 2) - 1).T

    def _weights(self, reduction: Reduction, path: Path) -> Array:
        norms = step_norms(reduction.fine.along(path))[:, 0]
        if self.yardstick is None:
            floor = np.maximum(self.peaks, norms)
        else:
            floor = self.yardstick.norms * self.yardstick.size_at(path.ends[1])
        least = np.maximum(floor, FAINTEST * self.peaks)
        return field_weights(self.system, self.problem, np.maximum(norms, least))


def _compressed(columns: Array) -> tuple[Array, Array]:
    """Return few vectors and their amplitudes, which give each column to rounding."""
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    left, values, _ = np.linalg.svd(columns / sizes, full_matrices=False)
    vectors = left[:, : max(int((values > 1e-14).sum()), 1)]
    return vectors, adjoint(vectors) @ columns
