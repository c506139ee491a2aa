"""A run whose left side varies with time or the solution. Each step iterates on a frozen one."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from ...adaptivity.estimator import Approximation
from ...adaptivity.levels import Levels
from ...adaptivity.norms import field_weights
from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import Discretization
from ...clock import check_deadline
from ...errors import WRFMError
from ...linalg.dense import adjoint, ratio
from ...problem.linearisation import Inadmissible
from ...spaces.subdomain import Subdomain
from .errors import LARGEST_SHARE, Gaps, Look, blamed, initial_state
from .loads import padded
from .radau import FIRST, NODES, SERIES, SLOPES, STAGES, Model, Path
from .reduction import Reduction, Sketch, coordinates_of, step_norms
from .run import JUMP_SHARE, LARGEST_JUMP, Context, Run, step_end, step_factor
from .terms import Frozen, States, is_fixed
from .yardstick import FAINTEST, Yardstick, slack

# The shift times the step's length. It is about the size of the rule's own rates.
SHIFT_PER_STEP = 8.0
# A factorisation serves steps within this factor of its own, while so few sweeps are enough.
REUSED_RANGE, FEW_SWEEPS = 5.0, 4
# A step fails after this many sweeps, or at one that lowers the change by less than this factor.
MOST_SWEEPS, SLOWEST_SWEEP = 12, 0.7
# The iteration may leave this share of the aim, since its errors add up over the steps.
ITERATION_SHARE = 0.1
# The first run, or a late one, takes no more steps between two marks.
HURRIED_STEPS = 16
# Steps that fail down to this share of the time since a switch have met the end of the solution.
BREAKDOWN = 1e-7
MOST_DIRECTIONS = 200
# An error below this share of the aim is not followed even where it may grow.
FAINT_ERROR = 1e-6
# Steps use their slack to this power, which leaves room for the errors of many short ones.
SLACK_USED = 0.75


@dataclass(frozen=True)
class Step:
    """`stages` (columns, stages) with the norms (components, 1) of the solution, and of the
    errors from time, from the space, and from earlier steps."""

    end: float
    stages: Array
    norms: Array
    time_error: Array
    arising: Array
    passed_on: Array
    remnant: Array
    look: Look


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
            yardstick, looks, arising, passed_on, initial, march.approximation, 1.0
        )
        worst = float(ends[yardstick.relative(time_error + arising + passed_on).argmax() + 1])
        error, stages = yardstick.total(time_error), [step.stages for step in steps]
        if trouble:
            stages.append(np.repeat(stages[-1][:, -1:], STAGES, axis=1))
            ends, error = np.append(ends, schedule.marks[-1]), np.inf
        vectors, amplitudes = _compressed(np.hstack(stages))
        amplitudes = amplitudes.reshape(len(amplitudes), -1, STAGES)
        return Run(ends, vectors, amplitudes, approximation, error, worst, trouble, march.sweeps)


class _March:
    """One run. `errors` (columns, 3) are what the initial data, the space and the steps pass on."""

    def __init__(
        self,
        context: Context,
        discretization: Discretization,
        subdomains: list[Subdomain],
        yardstick: Yardstick | None,
        aim: float,
    ) -> None:
        self.context, self.discretization, self.subdomains = context, discretization, subdomains
        self.yardstick, self.aim, self.problem = yardstick, aim, context.problem
        self.system = discretization(subdomains, self.problem.start)
        self.sketch, self.initial = Sketch(self.system), initial_state(self.system, self.problem)
        self.state = self.initial[0].astype(np.result_type(self.problem.dtype, self.initial[0]))
        self.errors = np.hstack([self.initial[1], 0 * self.state, 0 * self.state])
        self.time, self.steps = float(context.schedule.marks[0]), list[Step]()
        self.peaks = self._norms(self.state[:, :, None])[:, 0]
        self.approximation: Approximation
        self._frozen: tuple[Frozen, Levels, Array, float] | None = None
        self._model: Model
        self.sweeps = self._sweeps = 0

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
                if self._sweeps > MOST_SWEEPS / 2:
                    factor = min(factor, 1.0)
                size = max(size * factor, min(shortest, size * 1.5))
        return ""

    def _try(self, end: float, is_forced: bool) -> float | None:
        """Take a step if it keeps the aim. Return its error over the aim, or None if it fails."""
        times = self._times(end)
        guess = self._guess(times)
        with np.errstate(all="ignore"), suppress(Inadmissible, np.linalg.LinAlgError):
            self._freeze(guess, times, end)
            if (excess := self._sweep(guess, times, end, is_forced)) is not None:
                return excess
        self._frozen = None
        return None

    def _times(self, end: float) -> list[float]:
        """The last is read from just inside, since the data may jump there."""
        times, size = self.time + (end - self.time) * NODES, end - self.time
        times[-1] = end - min(max(1e-9 * size, 16 * np.spacing(abs(end))), size / 50)
        return times.tolist()

    def _guess(self, times: list[float]) -> Array:
        """Go on from the last step with its low degrees, which are safe to extend."""
        if self.time in self.context.schedule.breaks or self._frozen is None:
            return np.repeat(self.state, STAGES, axis=1)
        size = self.time - (
            self.steps[-2].end if len(self.steps) > 1 else self.problem.start or 0.0
        )
        table = legvander(1 + 2 * (np.array(times) - self.time) / size, 2) - 1
        return self.state + self.steps[-1].stages @ SERIES[:, :3] @ table.T

    def _freeze(self, guess: Array, times: list[float], end: float) -> None:
        shift, middle = SHIFT_PER_STEP / (end - self.time), STAGES // 2
        if self._frozen and self._sweeps <= FEW_SWEEPS:
            is_near = abs(np.log(shift / self._frozen[3])) < np.log(REUSED_RANGE)
            if is_near and (
                is_fixed(self.problem) or self.time not in self.context.schedule.breaks
            ):
                return
        time, state = times[middle - 1], States(self.system, guess[:, [middle - 1]], [])
        frozen = Frozen(self.problem, state, time, shift)
        terms = self.problem.operator + self.problem.mass + self.problem.residual
        keep_rules = bool(self.steps) and not any(term.varies_in_time for term in terms)
        discretization = self.discretization.restated(
            frozen.problem(), keep_rules, self.discretization.modes
        )
        system = discretization(self.subdomains, time)
        mass = shift * system.cell_rows(self.problem.mass, time)
        self._frozen = frozen, self.context.levels(system, discretization.scheme), mass, shift
        self.discretization = discretization

    def _sweep(
        self, stages: Array, times: list[float], end: float, is_forced: bool
    ) -> float | None:
        assert self._frozen is not None
        frozen, levels, mass, shift = self._frozen
        reduction, system, size = (
            Reduction(levels, mass, shift, self.sketch),
            levels.system,
            end - self.time,
        )
        lags = None
        if any(term.varies_in_time for term in self.problem.mass):
            lags = [mass / shift - system.cell_rows(self.problem.mass, t) for t in times]
        leeway = float(slack(self.context.schedule, self.time, end)) ** SLACK_USED
        allowed, before = ITERATION_SHARE * self.aim * leeway, np.inf
        for self._sweeps in range(1, MOST_SWEEPS + 1):  # noqa: B020
            self.sweeps += 1
            problem = frozen.problem(States(system, stages, times))
            targets, lagged = system.right_sides(times, problem), np.zeros((1, STAGES))
            if lags:
                rates = ((stages - self.state) @ SLOPES / size).T
                lagged = np.column_stack(
                    [lag @ rate for lag, rate in zip(lags, rates, strict=True)]
                )
            self.context.clock.charge("assemble")
            floor = 1e-3 * allowed * np.linalg.norm(targets + lagged, axis=0).max()
            loads = reduction.amplitudes(targets + lagged, floor)
            if not len(reduction):
                self.context.begin(reduction, self.state, loads)
            path, weights = self._resolve(reduction, self.state, end, loads, allowed)
            following = reduction.fine.along(path, "vectors")[:, 0]
            change = self._norms((following - stages)[:, None]) * (not is_fixed(self.problem))
            last = (following - stages)[:, -1] * (not is_fixed(self.problem))
            stages, moved = following, float(np.linalg.norm(weights * change[:, 0]))
            self.context.clock.charge("solve")
            jump = self._jump(reduction, path, stages)
            excess = np.linalg.norm(weights * jump[:, 0]) / leeway
            excess = float(excess / min(self.aim / JUMP_SHARE, LARGEST_JUMP))
            excess = max(excess, min(size / self._model.longest, 4.0) ** STAGES)
            fall = moved / before if self._sweeps > 1 else 0.5
            if not fall < SLOWEST_SWEEP and not moved <= allowed:
                return None
            left = min(fall / (1 - min(fall, SLOWEST_SWEEP)), 1.0)
            if excess > 1 and not is_forced and 10 * moved * left < excess * self.aim * leeway:
                return excess
            if moved * left <= allowed:
                extra = mass @ (reduction.basis @ path.drive[:, 0, -1]) + lagged[:, -1]
                moment, error = Moment(times[-1], problem), JUMP_SHARE * jump + left * change
                last = left * last + stages[:, -1] - reduction.basis @ path.states[:, 0, -1]
                self._keep(reduction, path, stages, moment, extra, error, weights)
                # What the iteration and the Krylov space have left may grow later.
                self.errors[:, 2] += last
                return excess
            before = moved
        return None

    def _jump(self, reduction: Reduction, path: Path, stages: Array) -> Array:
        """Return the norms (components, 1) of a step's jump from the one before."""
        jump = self._norms((stages @ FIRST[:, None] - self.state)[:, None])
        if self.time not in self.context.schedule.breaks:
            return jump
        changes = self._model.turned(path.states[:, 0] - reduction.state_of(self.state)[:, None])
        share = ratio(
            self._model.first_jump(changes, path.ends[1] - self.time),
            float(np.linalg.norm(changes @ FIRST)),
        )
        return share * jump * self.context.stored[:, None]

    def _resolve(
        self,
        reduction: Reduction,
        start: Array,
        end: float,
        loads: Array,
        allowed: float,
        weights: Array | None = None,
    ) -> tuple[Path, Array]:
        """Return a step in a Krylov space that is rich enough, and the weights of its errors."""
        ends = np.array([self.time, end])
        while True:
            projected = reduction.projected(reduction.fine)
            model = reduction.model(projected, end - self.time)
            path = model.follow(reduction.state_of(start), ends, loads[:, None])
            if weights is None:
                self._model = model
            own = self._weights(reduction, path) if weights is None else weights
            excess = reduction.missed(projected, path) * own[:, None, None, None] / allowed
            if not np.isfinite(excess).all():
                raise np.linalg.LinAlgError
            if np.linalg.norm(step_norms(excess)) <= 1:
                return path, own
            if len(reduction) > MOST_DIRECTIONS:
                raise np.linalg.LinAlgError
            if not reduction.enrich(path, excess, np.ones(1)):
                return path, own

    def _weights(self, reduction: Reduction, path: Path) -> Array:
        norms = step_norms(reduction.fine.along(path))[:, 0]
        if self.yardstick is None:
            floor = np.maximum(self.peaks, norms)
        else:
            floor = self.yardstick.norms * self.yardstick.size_at(path.ends[1])
        least = np.maximum(floor, FAINTEST * self.peaks)
        return field_weights(self.system, self.problem, np.maximum(norms, least))

    def _keep(
        self,
        reduction: Reduction,
        path: Path,
        stages: Array,
        moment: Moment,
        extra: Array,
        time_error: Array,
        weights: Array,
    ) -> None:
        end, stored = float(path.ends[1]), self.context.stored[:, None]
        # Without its own directions, the coarse level would seem to lose what it cannot represent.
        reduction.extend(reduction.coarse().along(path, "vectors")[:, 0])
        states, drive = (padded(each, len(reduction)) for each in (path.states, path.drive))
        path = replace(path, states=states, drive=drive)
        gaps, drift = Gaps.of(reduction, path, reduction.state_of(self.state), end - self.time)
        look, self.approximation = Look.at(reduction.levels, moment, extra, 1 / weights)
        arising = gaps.errors(np.array([look.share]), path.ends, self.context.schedule)[0]
        remnant, in_space, in_time = (
            self._carried(reduction, number, end, weights) for number in range(3)
        )
        coarse, share = reduction.coarse(), min(look.share, LARGEST_SHARE)
        in_space = in_space + share * coarse.along(drift, "vectors")[:, 0]
        # The next step starts from the fine state. Its coarse level then drifts for lack of this.
        local = stages[:, -1] - coarse.along(path, "vectors")[:, 0, -1]
        self.errors = np.column_stack(
            [remnant[:, -1], in_space[:, -1] + share * local, in_time[:, -1]]
        )
        norms, *errors = (self._norms(v[:, None]) for v in (stages, in_time, in_space, remnant))
        time_error, passed_on = time_error + stored * errors[0], stored * errors[1]
        self.steps.append(
            Step(end, stages, norms, time_error, arising, passed_on, stored * errors[2], look)
        )
        self.state, self.time = stages[:, -1:], end
        self.peaks = np.maximum(self.peaks, norms[:, 0])
        self.context.clock.charge("solve")

    def _carried(self, reduction: Reduction, number: int, end: float, weights: Array) -> Array:
        """Return the stages of one of the `errors`. That of the space is the coarse level's."""
        error, is_coarse = self.errors[:, [number]], number == 1
        size = float(np.linalg.norm(weights * self._norms(error[:, None])[:, 0]))
        # A faint error is taken to last, which saves following it.
        is_followed = is_coarse or self._model.longest < self.context.schedule.length
        if size <= (FAINT_ERROR if is_followed else ITERATION_SHARE) * self.aim:
            return np.repeat(error, STAGES, axis=1)
        reduction.extend(error)
        path = self._resolve(reduction, error, end, np.zeros((0, STAGES)), size / 30, weights)[0]
        if not is_coarse:
            return reduction.basis @ path.states[:, 0]
        coarse = reduction.coarse()
        model = reduction.model(reduction.projected(coarse), end - self.time)
        return coarse.along(
            model.follow(reduction.state_of(error), path.ends, path.loads), "vectors"
        )[:, 0]

    def _norms(self, vectors: Array) -> Array:
        """Return the norms (components, 1) of one step's vectors (columns, 1, stages or 1)."""
        coordinates = coordinates_of(self.system, vectors[:, 0])[:, :, None]
        return step_norms(np.broadcast_to(coordinates, (*coordinates.shape[:3], STAGES)))


def _compressed(columns: Array) -> tuple[Array, Array]:
    """Return few vectors and their amplitudes, which give each column to rounding."""
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    left, values, _ = np.linalg.svd(columns / sizes, full_matrices=False)
    vectors = left[:, : max(int((values > 1e-14).sum()), 1)]
    return vectors, adjoint(vectors) @ columns
