"""One step of a run whose left side varies, by sweeps on a frozen one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...adaptivity.levels import Levels
from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import DiscreteSystem, Discretization
from ...linalg.dense import ratio
from ...problem.linearisation import Inadmissible
from ...spaces.subdomain import Subdomain
from .radau import FIRST, NODES, SLOPES, STAGES, Model, Path
from .reduction import Reduction, Sketch, coordinates_of, step_norms
from .run import JUMP_SHARE, LARGEST_JUMP, Context
from .terms import Frozen, States, is_fixed
from .yardstick import slack

# The shift times the step's length. It is about the size of the rule's own rates.
SHIFT_PER_STEP = 8.0
# A factorisation serves steps within this factor of its own, while so few sweeps are enough.
REUSED_RANGE, FEW_SWEEPS = 5.0, 4
# A step fails after this many sweeps, or at one that lowers the change by less than this factor.
MOST_SWEEPS, SLOWEST_SWEEP = 12, 0.7
# The iteration may leave this share of the aim, since its errors add up over the steps.
ITERATION_SHARE = 0.1
MOST_DIRECTIONS = 200
# Steps use their slack to this power, which leaves room for the errors of many short ones.
SLACK_USED = 0.75


# Gives the weights (components,) that make the errors of a step relative.
Weigh = Callable[[Reduction, Path], Array]


@dataclass(frozen=True)
class Swept:
    """A step that has settled, with its `stages` (columns, stages).

    At the `moment` of its end it solves a steady problem, to whose right side the rate adds
    `extra`. `time_error` (components, 1) is its own error, and `left` the vector that the iteration
    and the Krylov space have left at its end. Steps beyond the `longest` would miss a growth.
    """

    reduction: Reduction
    path: Path
    stages: Array
    moment: Moment
    extra: Array
    time_error: Array
    left: Array
    weights: Array
    longest: float


class Sweeper:
    """Keeps a frozen left side for as long as it serves. `sweeps` counts those of all steps, and
    `latest` those of the last."""

    def __init__(
        self,
        context: Context,
        discretization: Discretization,
        subdomains: list[Subdomain],
        aim: float,
        weigh: Weigh,
    ) -> None:
        self.context, self.discretization, self.subdomains = context, discretization, subdomains
        self.problem, self.aim, self.weigh = context.problem, aim, weigh
        self.system = discretization(subdomains, self.problem.start)
        self.sketch = Sketch(self.system)
        self.sweeps = self.latest = 0
        self._frozen: tuple[Frozen, Levels, Array, float] | None = None

    @property
    def has_failed(self) -> bool:
        return self._frozen is None

    def __call__(
        self, state: Array, guess: Array, ends: Array, is_forced: bool
    ) -> tuple[float, Swept | None] | None:
        """Return a step's error over the aim, and the step if it is kept. None is a failure."""
        with np.errstate(all="ignore"), suppress(Inadmissible, np.linalg.LinAlgError):
            self._freeze(guess, ends)
            if (found := self._sweep(state, guess, ends, is_forced)) is not None:
                return found
        self._frozen = None
        return None

    def _freeze(self, guess: Array, ends: Array) -> None:
        shift, middle = SHIFT_PER_STEP / (ends[1] - ends[0]), STAGES // 2
        if self._frozen and self.latest <= FEW_SWEEPS:
            is_near = abs(np.log(shift / self._frozen[3])) < np.log(REUSED_RANGE)
            if is_near and (is_fixed(self.problem) or ends[0] not in self.context.schedule.breaks):
                return
        time, state = stage_times(ends)[middle - 1], States(self.system, guess[:, [middle - 1]], [])
        frozen = Frozen(self.problem, state, time, shift)
        problem = self.problem
        terms = problem.operator + problem.facet_operator + problem.mass + problem.residual
        keep_rules = ends[0] != self.problem.start and not any(t.varies_in_time for t in terms)
        discretization = self.discretization.restated(
            frozen.problem(), keep_rules, self.discretization.modes
        )
        system = discretization(self.subdomains, time)
        mass = shift * system.cell_rows(self.problem.mass, time)
        self._frozen = frozen, self.context.levels(system, discretization.scheme), mass, shift
        self.discretization = discretization

    def _sweep(
        self, state: Array, stages: Array, ends: Array, is_forced: bool
    ) -> tuple[float, Swept | None] | None:
        assert self._frozen is not None
        frozen, levels, mass, shift = self._frozen
        reduction, system = Reduction(levels, mass, shift, self.sketch, self.aim), levels.system
        times, size, lags = stage_times(ends), ends[1] - ends[0], None
        if any(term.varies_in_time for term in self.problem.mass):
            lags = [mass / shift - system.cell_rows(self.problem.mass, t) for t in times]
        leeway = float(slack(self.context.schedule, *ends)) ** SLACK_USED
        allowed, before = ITERATION_SHARE * self.aim * leeway, np.inf
        for self.latest in range(1, MOST_SWEEPS + 1):  # noqa: B020
            self.sweeps += 1
            problem = frozen.problem(States(system, stages, times))
            targets, lagged = system.right_sides(times, problem), np.zeros((1, STAGES))
            if lags:
                rates = ((stages - state) @ SLOPES / size).T
                lagged = np.column_stack(
                    [lag @ rate for lag, rate in zip(lags, rates, strict=True)]
                )
            self.context.clock.charge("assemble")
            floor = 1e-3 * allowed * np.linalg.norm(targets + lagged, axis=0).max()
            loads = reduction.amplitudes(targets + lagged, floor)
            if not len(reduction):
                self.context.begin(reduction, state, loads)
            path, model, weights = resolved(reduction, state, ends, loads, allowed, self.weigh)
            following = reduction.fine.along(path, "vectors")[:, 0]
            change = norms_of(system, following - stages) * (not is_fixed(self.problem))
            last = (following - stages)[:, -1] * (not is_fixed(self.problem))
            stages, moved = following, float(np.linalg.norm(weights * change[:, 0]))
            self.context.clock.charge("solve")
            jump = self._jump(reduction, model, path, state, stages)
            excess = np.linalg.norm(weights * jump[:, 0]) / leeway
            excess = float(excess / min(self.aim / JUMP_SHARE, LARGEST_JUMP))
            excess = max(excess, min(size / model.longest, 4.0) ** STAGES)
            fall = moved / before if self.latest > 1 else 0.5
            if not fall < SLOWEST_SWEEP and not moved <= allowed:
                return None
            left = min(fall / (1 - min(fall, SLOWEST_SWEEP)), 1.0)
            if excess > 1 and not is_forced and 10 * moved * left < excess * self.aim * leeway:
                return excess, None
            if moved * left <= allowed:
                extra = mass @ (reduction.basis @ path.drive[:, 0, -1]) + lagged[:, -1]
                moment, error = Moment(times[-1], problem), JUMP_SHARE * jump + left * change
                last = left * last + stages[:, -1] - reduction.basis @ path.states[:, 0, -1]
                kept = reduction, path, stages, moment, extra, error, last, weights, model.longest
                return excess, Swept(*kept)
            before = moved
        return None

    def _jump(
        self, reduction: Reduction, model: Model, path: Path, state: Array, stages: Array
    ) -> Array:
        """Return the norms (components, 1) of a step's jump from the one before."""
        jump = norms_of(self.system, stages @ FIRST[:, None] - state)
        if path.ends[0] not in self.context.schedule.breaks:
            return jump
        changes = model.turned(path.states[:, 0] - reduction.state_of(state)[:, None])
        first = model.first_jump(changes, path.ends[1] - path.ends[0])
        share = ratio(first, float(np.linalg.norm(changes @ FIRST)))
        return share * jump * self.context.stored[:, None]


def stage_times(ends: Array) -> list[float]:
    """The last is read from just inside, since the data may jump there."""
    start, end = ends.tolist()
    times, size = start + (end - start) * NODES, end - start
    times[-1] = end - min(max(1e-9 * size, 16 * np.spacing(abs(end))), size / 50)
    return times.tolist()


def resolved(
    reduction: Reduction, start: Array, ends: Array, loads: Array, allowed: float, weigh: Weigh
) -> tuple[Path, Model, Array]:
    """Return a step in a Krylov space that is rich enough, and the weights of its errors."""
    while True:
        projected = reduction.projected(reduction.fine)
        model = reduction.model(projected, ends[1] - ends[0])
        path = model.follow(reduction.state_of(start), ends, loads[:, None])
        weights = weigh(reduction, path)
        excess = reduction.missed(projected, path) * weights[:, None, None, None] / allowed
        if not np.isfinite(excess).all():
            raise np.linalg.LinAlgError
        if np.linalg.norm(step_norms(excess)) <= 1:
            return path, model, weights
        if len(reduction) > MOST_DIRECTIONS:
            raise np.linalg.LinAlgError
        if not reduction.enrich(path, excess, np.ones(1)):
            return path, model, weights


def norms_of(system: DiscreteSystem, vectors: Array) -> Array:
    """Return the norms (components, 1) of one step's vectors (columns, stages or 1)."""
    coordinates = coordinates_of(system, vectors)[:, :, None]
    return step_norms(np.broadcast_to(coordinates, (*coordinates.shape[:3], STAGES)))
