"""One run of a problem in time on one grid: the choice of steps, and the error estimate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..arrays import Array
from ..clock import Clock, check_deadline
from ..problem.nullspace import FreeMode
from ..problem.schedule import Schedule
from ..solution.elements import interpolate_in_time
from ..solvers.failures import Stopped
from .estimate import SATURATION, Attempt, Pair, relative_to, shares
from .nonlinear import Unsolved
from .radau import NODES, Stepper
from .space import ElementSpace
from .timeline import LONGEST, SHORTEST, Timeline

# The first step, as a share of the run. A late run accepts any step up to the second.
FIRST, HURRIED = 2.0**-10, 2.0**-7
# A run has at most this many steps, and stores at most this many values (800 MB).
MOST_STEPS, MOST_VALUES = 20_000, 10**8
# Before this share of the run an error counts less, as in the L2 norm over space and time: no
# grid resolves rough initial data at every instant.
EARLY = 1 / 64
# An error is relative to the solution at that time, but to no less than this share of its peak.
FADED = 1e-3
# The instants with the largest errors that steer the refinement.
STEERING = 8


@dataclass(frozen=True)
class ElementRun:
    """The `sizes` of the steps and the `times` of the `states`, both as shares of the run."""

    sizes: list[float]
    times: Array
    states: Array

    def sample(self, instants: Array) -> list[Array]:
        return [interpolate_in_time(self.times, self.states, share) for share in instants]


class ElementTransient:
    """Solves in time. The accuracy that the steps need is carried from one grid to the next."""

    def __init__(
        self,
        modes: list[FreeMode],
        clock: Clock,
        tol: float,
        schedule: Schedule,
        stepper: Callable[[ElementSpace, list[FreeMode]], Stepper] = Stepper,
    ) -> None:
        self.modes, self.clock, self.tol, self.stepper = modes, clock, tol, stepper
        self.step_tol, self.timeline = tol / 4, Timeline(schedule)

    def __call__(self, space: ElementSpace, check: ElementSpace | None) -> Attempt:
        stepper = self.stepper(space, self.modes)
        self.clock.charge("assemble")
        run, estimate = self._run(stepper)
        times = stepper.start + stepper.length * run.times
        if check is None:
            unknown = np.full(len(space.grid), np.nan)
            field = space.field(run.states, times, unknown)
            return Attempt(field, space.size, np.nan, unknown.copy, len(run.sizes))

        instants = self.timeline.instants
        pair, other = Pair(space, check), self.stepper(check, self.modes)
        states = [pair.lift(u) for u in run.sample(instants)]
        checked = _follow(other, run.sizes, self.step_tol).sample(instants)
        errors = [pair.lift(v) - u for u, v in zip(states, checked, strict=True)]
        relative, scales = _relative(pair.high.norm, errors, states, instants)
        estimate += SATURATION * float(relative.max())
        field = space.field(
            run.states, times, shares(pair.squares(errors[relative.argmax()]), estimate)
        )
        self.clock.charge("estimate")

        def sources() -> Array:
            systems = [
                each.systems(each.start, LONGEST * each.length)[0] for each in (stepper, other)
            ]
            # The worst instant of each stretch, so that a moving feature is followed all along.
            stretches = np.array_split(np.arange(len(instants)), STEERING)
            chosen = [part[relative[part].argmax()] for part in stretches]
            return sum(  # type: ignore[return-value]
                pair.sources(
                    systems, states[k], errors[k], stepper.start + stepper.length * instants[k]
                )
                * relative_to(_weight(instants[k]), scales[k]) ** 2
                for k in chosen
                if relative[k] >= relative.max() / 4
            )

        return Attempt(field, space.size, estimate, sources, len(run.sizes))

    def _run(self, stepper: Stepper) -> tuple[ElementRun, float]:
        """Return a run whose steps are short enough, and its distance to one with half steps."""
        timeline, instants = self.timeline, self.timeline.instants
        pilot = _follow(stepper, timeline.longest_steps(), 1e-2)
        scales = _scales(np.array([stepper.norm(u) for u in pilot.sample(instants)]), instants)
        previous = np.inf
        while True:
            spent = False
            while (run := _control(stepper, timeline, scales, self.step_tol)) is None:
                self.step_tol, spent = 16 * self.step_tol, True
            self.clock.charge("solve")
            halves = [size / 2 for size in run.sizes for _ in range(2)]
            states, finer = (
                run.sample(instants),
                _follow(stepper, halves, self.step_tol).sample(instants),
            )
            errors = [u - v for u, v in zip(states, finer, strict=True)]
            error = SATURATION * float(
                _relative(stepper.space.norm, errors, states, instants)[0].max()
            )
            self.clock.charge("estimate")
            if error <= self.tol / 2 or error > previous / 2 or spent or check_deadline():
                return run, error
            previous = error
            self.step_tol = max(self.step_tol * max(self.tol / (6 * error), 1e-3), 1e-13)


def _control(stepper: Stepper, timeline: Timeline, scales: Array, tol: float) -> ElementRun | None:
    """Run with steps that follow the error. Return None if they are more than the budget."""
    most = max(min(MOST_STEPS, MOST_VALUES // (9 * stepper.space.size)), 4 / LONGEST)
    u, done, size = stepper.initial, 0.0, FIRST
    # Far from t = 0 the clock itself has too few digits for the shortest step.
    shortest = max(SHORTEST, 1e-13 * abs(stepper.start) / stepper.length)
    sizes, stages = list[float](), list[Array]()
    while done < 1:
        is_late, size = check_deadline(), timeline.allowed(done, size)
        t, span = stepper.start + done * stepper.length, size * stepper.length
        scale = max(np.interp(done, timeline.instants, scales), stepper.norm(u))
        found, miss = stepper.step(u, t, span, tol * scale / 100)
        error = max(stepper.error(u, found, t, span), 100 * miss) * _weight(done + size)
        excess = float(relative_to(error, tol * max(scale, stepper.norm(found[-1]))))
        if is_late and size <= HURRIED and miss < np.inf:
            excess = min(excess, size / HURRIED / 20)
        if excess > 1 and size > shortest:
            size = max(size / (2 if excess < 16 else 8), SHORTEST)
            continue
        if miss == np.inf:
            run = _join(stepper, [*sizes, 1 - done], [*stages, found])
            times, space = stepper.start + stepper.length * run.times, stepper.space
            field = space.field(run.states, times, np.full(len(space.grid), np.nan))
            raise Unsolved(Stopped(t, u, done), field, space.size)
        u, done = found[-1], done + size
        sizes.append(size)
        stages.append(found)
        if len(sizes) > most and tol < 1:
            return None
        # The error grows sixteenfold with a doubled step, which must end on its own raster.
        while excess < 1 / 20 and size < LONGEST and done % (2 * size) == 0:
            size, excess = 2 * size, 16 * excess
    return _join(stepper, sizes, stages)


def _follow(stepper: Stepper, sizes: list[float], tol: float) -> ElementRun:
    u, done, stages = stepper.initial, 0.0, []
    for size in sizes:
        check_deadline()
        allowed = tol / 100 * stepper.norm(u) if stepper.varies else 0.0
        t = stepper.start + done * stepper.length
        stages.append(stepper.step(u, t, size * stepper.length, allowed)[0])
        u, done = stages[-1][-1], done + size
    return _join(stepper, sizes, stages)


def _join(stepper: Stepper, sizes: list[float], stages: list[Array]) -> ElementRun:
    times = np.cumsum(sizes)[:, None] + np.outer(sizes, NODES[1:] - 1)
    return ElementRun(
        sizes, np.append(0, times), np.vstack([stepper.first_state(stages[0]), *stages])
    )


def _relative(
    norm: Callable[[Array], float], errors: list[Array], states: list[Array], instants: Array
) -> tuple[Array, Array]:
    """Return the relative error at each instant, and what it is relative to."""
    scales = _scales(np.array([norm(u) for u in states]), instants)
    return relative_to(
        np.array([norm(error) for error in errors]) * _weight(instants), scales
    ), scales


def _scales(norms: Array, instants: Array) -> Array:
    """Return the solution's size around each instant, which does not vanish where it crosses 0."""
    scales = np.maximum(maximum_filter1d(norms, 3), FADED * (norms * _weight(instants)).max())
    early = instants <= 4 * EARLY
    scales[early] = np.maximum(scales[early], norms[early][-1])
    return scales


def _weight(share: Array | float) -> Array:
    return np.sqrt(np.minimum(share / EARLY, 1))
