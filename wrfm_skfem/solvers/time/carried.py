"""The errors of each step of a swept run, and those that it passes on to the next."""

from dataclasses import dataclass, replace

import numpy as np

from ...adaptivity.estimator import Approximation
from ...arrays import Array
from .errors import LARGEST_SHARE, Gaps, Look
from .loads import padded
from .radau import STAGES
from .run import Context
from .sweeps import ITERATION_SHARE, Swept, norms_of, resolved

# An error below this share of the aim is not followed even where it may grow.
FAINT_ERROR = 1e-6


@dataclass(frozen=True)
class TimeStep:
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


class CarriedErrors:
    """`vectors` (columns, 3) are what the initial data, the space and the steps pass on."""

    approximation: Approximation

    def __init__(self, context: Context, initial: Array, aim: float) -> None:
        self.context, self.aim = context, aim
        self.vectors = np.hstack([initial, 0 * initial, 0 * initial])

    def through(self, swept: Swept, state: Array) -> TimeStep:
        """Follow them through a step that starts from a state, and add its own."""
        reduction, path, stages = swept.reduction, swept.path, swept.stages
        (start, end), stored = path.ends.tolist(), self.context.stored[:, None]
        # Without its own directions, the coarse level would seem to lose what it cannot represent.
        reduction.extend(reduction.coarse().along(path, "vectors")[:, 0])
        states, drive = (padded(each, len(reduction)) for each in (path.states, path.drive))
        path = replace(path, states=states, drive=drive)
        gaps, drift = Gaps.of(reduction, path, reduction.state_of(state), end - start)
        look, self.approximation = Look.at(
            reduction.levels, swept.moment, swept.extra, 1 / swept.weights
        )
        arising = gaps.errors(np.array([look.share]), path.ends, self.context.schedule)[0]
        remnant, in_space, in_time = (self._carried(swept, number) for number in range(3))
        coarse, share = reduction.coarse(), min(look.share, LARGEST_SHARE)
        in_space = in_space + share * coarse.along(drift, "vectors")[:, 0]
        # The next step starts from the fine state. Its coarse level then drifts for lack of this.
        local = stages[:, -1] - coarse.along(path, "vectors")[:, 0, -1]
        # What the iteration and the Krylov space have left may grow later.
        ends = remnant[:, -1], in_space[:, -1] + share * local, in_time[:, -1] + swept.left
        self.vectors = np.column_stack(ends)
        norms = (norms_of(reduction.system, v) for v in (stages, in_time, in_space, remnant))
        size, earlier, passed_on, initial = norms
        time_error = swept.time_error + stored * earlier
        return TimeStep(
            end, stages, size, time_error, arising, stored * passed_on, stored * initial, look
        )

    def _carried(self, swept: Swept, number: int) -> Array:
        """Return the stages of one of the errors. That of the space is the coarse level's."""
        reduction, ends, weights = swept.reduction, swept.path.ends, swept.weights
        error, is_coarse = self.vectors[:, [number]], number == 1
        size = float(np.linalg.norm(weights * norms_of(reduction.system, error)[:, 0]))
        # A faint error is taken to last, which saves following it.
        is_followed = is_coarse or swept.longest < self.context.schedule.length
        if size <= (FAINT_ERROR if is_followed else ITERATION_SHARE) * self.aim:
            return np.repeat(error, STAGES, axis=1)
        reduction.extend(error)
        path = resolved(
            reduction, error, ends, np.zeros((0, STAGES)), size / 30, lambda *_: weights
        )[0]
        if not is_coarse:
            return reduction.basis @ path.states[:, 0]
        coarse = reduction.coarse()
        model = reduction.model(reduction.projected(coarse), ends[1] - ends[0])
        return coarse.along(
            model.follow(reduction.state_of(error), path.ends, path.loads), "vectors"
        )[:, 0]
