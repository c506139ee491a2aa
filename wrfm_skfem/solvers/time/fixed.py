"""A run with a fixed operator: one factorisation, and steps in a small Krylov space."""

from dataclasses import replace

import numpy as np

from ...adaptivity.estimator import Approximation
from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import Discretization
from ...clock import check_deadline
from ...linalg.dense import ratio
from ...spaces.subdomain import Subdomain
from .errors import Gaps, Look, blamed, initial_state
from .loads import Loads, series_at
from .radau import FIRST, LAST_DEGREE_SHARE, NODES, SERIES, STAGES, Model, Path, nodes_of
from .reduction import Reduction, Sketch, coordinates_of, step_norms
from .run import JUMP_SHARE, LARGEST_JUMP, Context, Run, step_end, step_factor
from .terms import shifted
from .yardstick import FAINTEST, Yardstick, slack

# Beyond so many steps, a run hurries as if it were late.
MOST_STEPS = 20_000
# Beyond these, a run is better cut into steps of the whole space.
MOST_DIRECTIONS, MOST_PASSES = 700, 40
# So is one that needs more than these for the first instants, which have at least this slack: a
# low shift does not tell their fast modes apart. A small system may fill its whole space.
EARLY_DIRECTIONS, EARLY_SLACK, SMALL_SYSTEM = 70, 20.0, 350
# Least squares keeps the phase of a wave only if the shift is near its frequency. So the shift
# moves up to a solution that keeps changing faster than this multiple of it.
FASTEST_PACE = 1.5
# The Krylov space may leave this multiple of the aim, as it is the dearest part.
KRYLOV_SHARE = 2.5
# Time aims at this share of the error that the space leaves.
BESIDE_SPACE = 0.01
# A run that would need more steps for its growth overflows.
MOST_GROWTH_STEPS = 500
# The error of the initial data is followed to this share of itself.
REMNANT_ACCURACY = 0.3
# The most instants at which the space's error is estimated.
MOST_LOOKS = 10
# A subdomain with this share of the largest residual is looked at near its own worst time: at this
# share of its peak or more.
NOTABLE, NEAR_PEAK = 0.1, 0.4


class TooRich(Exception):
    """The run visits too many directions for one Krylov space."""


class FixedRuns:
    """Runs a problem on one set of subdomains after another. The `discretization` is that of
    the operator a + `shift` * m."""

    def __init__(self, context: Context, discretization: Discretization, shift: float) -> None:
        self.context, self.discretization, self.shift = context, discretization, shift
        self.loads = Loads(context.schedule, context.schedule.data_vary)
        self.yardstick: Yardstick | None = None
        self._pace = 0.0

    def __call__(self, subdomains: list[Subdomain], aim: float, least: float) -> Run:
        """Time may add the relative error `aim`, or down to the `least` if the space has less."""
        context, problem = self.context, self.context.problem
        if self._pace > FASTEST_PACE * self.shift:
            self.shift = self._pace
            self.discretization = self.discretization.restated(
                shifted(problem, self.shift), modes=self.discretization.modes
            )
        system = self.discretization(subdomains, problem.start)
        mass = self.shift * system.cell_rows(problem.mass, problem.start)
        start, error, squares = initial_state(system, problem)
        levels = context.levels(system, self.discretization.scheme)
        reduction = Reduction(levels, mass, self.shift, Sketch(system), least)
        # The loads are cut off so far down that even the quietest part of a run keeps its aim.
        self.loads.begin(reduction, max(FAINTEST * least, 1e-15))
        context.clock.charge("assemble")
        context.begin(reduction, start, self.loads.values)
        while True:
            path, yardstick, time_error = self._settle(reduction, start, aim)
            gaps = Gaps.of(reduction, path, reduction.state_of(start), context.schedule.length)[0]
            wanted = max(least, BESIDE_SPACE * yardstick.total(gaps.whole))
            if aim <= max(least, 3 * wanted) or check_deadline():
                looks, approximation = self._looks(reduction, path, yardstick, gaps)
                shares = np.array([look.share for look in looks])
                errors = gaps.errors(shares, path.ends, context.schedule)
                wanted = max(least, BESIDE_SPACE * yardstick.total(np.add(*errors)))
                if aim <= max(least, 3 * wanted) or check_deadline():
                    break
            aim = wanted
        fine, self._pace = reduction.fine, _pace(path, yardstick, self.shift)
        vectors = np.hstack([fine.loads.vectors[:, : len(path.loads)], fine.states.vectors])
        remnant = self._remnant(reduction, error, yardstick, aim)
        approximation = blamed(
            yardstick, looks, *errors, (remnant, start, squares), approximation, yardstick.shares
        )
        worst = path.ends[yardstick.relative(sum(errors) + remnant).argmax() + 1]
        context.clock.charge("solve")
        amplitudes = np.concatenate([path.loads, path.drive])
        return Run(path.ends, vectors, amplitudes, approximation, time_error, float(worst))

    def _settle(
        self, reduction: Reduction, start: Array, aim: float
    ) -> tuple[Path, Yardstick, float]:
        """Refine the loads' series, the steps and the Krylov space, until each keeps the aim."""
        context, schedule = self.context, self.context.schedule
        step_aim, gain = aim, 1.0
        before: tuple[Path, float] | None = None
        for passes in range(MOST_PASSES):
            projected = reduction.projected(reduction.fine)
            model = reduction.model(projected, schedule.length)
            path = self._march(model, reduction, reduction.state_of(start), step_aim)
            sketches = reduction.fine.along(path)
            yardstick = context.yardstick(reduction.system, path.ends, step_norms(sketches))
            self.yardstick, missed = yardstick, reduction.missed(projected, path)
            residual = yardstick.total(step_norms(missed))
            if before is not None:
                # An undamped or growing mode gathers its residual, which shows as the space grows.
                again = model.follow(reduction.state_of(start), before[0].ends, before[0].loads)
                old = reduction.fine.along(before[0])
                measure = context.yardstick(reduction.system, again.ends, step_norms(old))
                change = measure.total(step_norms(reduction.fine.along(again) - old))
                gain = max(change / before[1], 1.0)
            data, steps = (
                self.loads.errors(reduction, yardstick),
                _step_error(context, sketches, yardstick),
            )
            errors = gain * residual, float(data.max()), steps
            if check_deadline() and passes > 2:
                break
            changed, before = False, None
            if errors[0] > KRYLOV_SHARE * aim or (not passes and residual > aim / 1e3):
                worst = yardstick.relative(step_norms(missed)).argmax()
                most = MOST_DIRECTIONS
                if yardstick.slack[worst] > EARLY_SLACK:
                    most = min(EARLY_DIRECTIONS + 4 * len(reduction.fine.loads), most)
                if len(reduction) > most and len(reduction.basis) > SMALL_SYSTEM:
                    raise TooRich
                factors = yardstick.factors * gain / (KRYLOV_SHARE * aim)
                if reduction.enrich(path, missed * factors[:, None, :, None], factors.max(axis=0)):
                    changed, before = True, (path, residual)
            if errors[1] > aim and self.loads.refine(data > aim):
                self.loads.read(reduction)
                changed = True
            if not changed and steps > 2 * aim and step_aim > aim / 1e3:
                step_aim, changed = step_aim * max(aim / steps, 0.03), True
            if not changed:
                break
        else:
            raise TooRich
        return path, yardstick, sum(errors)

    def _march(self, model: Model, reduction: Reduction, start: Array, aim: float) -> Path:
        schedule, yardstick = self.context.schedule, self.yardstick
        state, ends, changes, loads = model.turned(start), [float(schedule.marks[0])], [], []
        # The basis has norm one where the solution is at its largest, as far as was known.
        unit = 1.0
        if yardstick is not None:
            unit = float(np.linalg.norm(reduction.weights * yardstick.norms))
        size, is_late = schedule.length, False
        for piece in self.loads.pieces:
            series, length = piece.series, piece.end - piece.start
            longest = length * min(1.5 * STAGES / max(piece.degree, 1), 1.0)
            longest = min(longest, max(model.longest, schedule.length / MOST_GROWTH_STEPS))
            size = longest if piece.start in schedule.breaks else size
            while (time := ends[-1]) < piece.end:
                is_late = is_late or check_deadline() or len(ends) > MOST_STEPS
                shortest = max(schedule.shortest, length / 16 if is_late and len(ends) > 99 else 0)
                end = step_end(time, min(max(size, shortest), longest), piece.end)
                now = series_at(piece, series, time + (end - time) * NODES)
                change = model.step(state, now, end - time)
                scale = unit if yardstick is None else unit * yardstick.size_at(end)
                scale = max(scale, float(np.linalg.norm(state + change[:, -1]))) + 1e-300
                # Less than the whole slack, or a faint oscillation would be damped away at once.
                allowed = min(aim / JUMP_SHARE, LARGEST_JUMP) * slack(schedule, time, end) ** 0.5
                jump = float(np.linalg.norm(change @ FIRST))
                jump = model.first_jump(change, end - time) if time in schedule.breaks else jump
                excess = float(jump / (scale * allowed))
                size = (end - time) * step_factor(excess)
                if not excess > 1 or end - time < 2 * shortest:
                    state = state + change[:, -1]
                    ends.append(end)
                    changes.append(change)
                    loads.append(now)
                elif time in schedule.breaks:
                    size = min(size, (end - time) / 4)
        return model.path(start, np.array(ends), np.stack(loads, axis=1), changes)

    def _remnant(
        self, reduction: Reduction, error: Array, yardstick: Yardstick, aim: float
    ) -> Array:
        """Return the norms (components, steps) of what the error of the initial data becomes."""
        ends, stored = yardstick.ends, self.context.stored
        norms = np.linalg.norm(coordinates_of(reduction.system, error), axis=1) * stored[:, None]
        if yardstick.total(norms + 0 * ends[1:]) < aim / 10:
            return norms + 0 * ends[1:]
        # A space of its own, which keeps that of the solution small.
        own = Reduction(reduction.levels, reduction.mass, self.shift, reduction.sketch, aim)
        own.weights = reduction.weights
        if not own.extend(error):
            return 0 * yardstick.factors
        while True:
            projected, none = own.projected(own.fine), np.zeros((0, len(ends) - 1, STAGES))
            model = own.model(projected, self.context.schedule.length)
            path = model.follow(own.state_of(error), ends, none)
            missed = own.missed(projected, path)
            norms = step_norms(np.tensordot(own.sketches, path.states, 1)) * stored[:, None]
            allowed = max(aim, REMNANT_ACCURACY * yardstick.total(norms))
            factors = yardstick.factors / allowed
            if (
                yardstick.total(step_norms(missed)) <= allowed
                or len(own) > max(len(reduction), 30)
                or not own.enrich(path, missed * factors[:, None, :, None], factors.max(axis=0))
            ):
                return norms + step_norms(missed)

    def _looks(
        self, reduction: Reduction, path: Path, yardstick: Yardstick, gaps: Gaps
    ) -> tuple[list[Look], Approximation]:
        """Return for each step the estimate of a step nearby, and the first estimate in full."""
        system, stage = reduction.system, STAGES // 2
        middle = replace(path, loads=path.loads[..., stage], drive=path.drive[..., stage])
        squares = np.abs(reduction.residuals(middle)) ** 2
        residuals = np.add.reduceat(squares, system.matrix.row_starts)[: len(system.spaces)] ** 0.5
        stiffest = np.array([space.stiffest for space in system.spaces])
        residuals *= (yardstick.factors / np.sqrt(stiffest)[:, :, None]).min(axis=1)
        peaks, times = residuals.max(axis=1), nodes_of(path.ends)[:, stage]
        found: dict[int, tuple[Look, Approximation]] = {}
        step = int(yardstick.relative(gaps.whole).argmax())
        while step not in found and len(found) < MOST_LOOKS:
            extra = reduction.mass @ (reduction.basis @ middle.drive[:, step])
            norms = yardstick.norms * yardstick.sizes[step]
            found[step] = Look.at(reduction.levels, Moment(float(times[step])), extra, norms)
            seen = np.array(sorted(found))
            nearest = seen[np.abs(np.arange(len(times))[:, None] - seen).argmin(axis=1)]
            looks = [found[number][0] for number in nearest]
            errors = gaps.errors(
                np.array([look.share for look in looks]), path.ends, self.context.schedule
            )
            step = int(yardstick.relative(errors[0]).argmax())
            unseen = peaks * (residuals[:, seen].max(axis=1) < NEAR_PEAK * peaks)
            if step in found and unseen.max() > NOTABLE * peaks.max():
                step = int(residuals[unseen.argmax()].argmax())
        return looks, next(iter(found.values()))[1]


def _pace(path: Path, yardstick: Yardstick, shift: float) -> float:
    """Return the relative rate of change that a solution keeps up for half of its run."""
    rates, sizes = (step_norms(y[None])[0] for y in (path.states - path.drive, path.states))
    paces = shift * ratio(rates, np.maximum(sizes, FAINTEST * sizes.max()))
    order = np.argsort(paces)
    return float(paces[order][np.searchsorted(np.cumsum(yardstick.shares[order]), 0.5)])


def _step_error(context: Context, sketches: Array, yardstick: Yardstick) -> float:
    """Return the error of the steps from their jumps. At a switch the solution may jump too."""
    jumps = np.linalg.norm(sketches[:, :, 1:] @ FIRST - sketches[:, :, :-1, -1], axis=1)
    last = np.linalg.norm(sketches @ SERIES[:, -1], axis=1) * context.stored[:, None]
    is_first = np.isin(yardstick.ends[:-1], context.schedule.breaks)
    jumps = np.where(is_first, LAST_DEGREE_SHARE * last, np.pad(jumps, ((0, 0), (1, 0))))
    return yardstick.total(JUMP_SHARE * jumps) + float((yardstick.relative(jumps) ** 2).sum())
