"""What both ways of running through time share."""

from dataclasses import dataclass

import numpy as np

from ...adaptivity.estimator import Approximation
from ...adaptivity.levels import Levels
from ...adaptivity.norms import field_weights
from ...arrays import Array
from ...assembly.blocks import Scheme
from ...assembly.discretization import DiscreteSystem
from ...clock import Clock
from ...problem.description import Description
from ...problem.schedule import Schedule
from ...solution.steps import StepField
from ..linear import factorised
from .radau import SERIES, STAGES
from .reduction import Reduction, coordinates_of
from .yardstick import Yardstick

# The root mean square of a step's error is this share of its jump from the step before.
JUMP_SHARE = (2 * STAGES - 1) ** -0.5
# A step damps an oscillation by half its jump squared, which must not add up over a long run.
LARGEST_JUMP = 1e-3
# A step aims at this share of what is allowed, and changes its length by at most this factor.
STEP_SAFETY, STEP_CHANGE = 0.8, 4.0


@dataclass(frozen=True)
class Context:
    """What all runs of a problem go by. `stored` marks the components that have a rate."""

    problem: Description
    schedule: Schedule
    stored: Array
    clock: Clock

    def yardstick(self, system: DiscreteSystem, ends: Array, norms: Array) -> Yardstick:
        return Yardstick(system, self.problem, self.schedule, self.stored, ends, norms)

    def levels(self, system: DiscreteSystem, scheme: Scheme) -> Levels:
        return factorised(system, scheme, self.clock)

    def begin(self, reduction: Reduction, start: Array, loads: Array) -> None:
        """Give a reduction its norm and its first directions, from a state and loads (n, times)."""
        system = reduction.system
        vectors = np.hstack([start, reduction.fine.loads.vectors @ loads])
        if system.size > 1:
            # Some components may only get their size from the others.
            later = system.solve(reduction.levels.fine, reduction.mass @ vectors[:, [0, -1]])[0]
            vectors = np.hstack([vectors, later])
        norms = np.linalg.norm(coordinates_of(system, vectors), axis=1)
        reduction.weights = field_weights(system, self.problem, norms.max(axis=1)) * self.stored
        reduction.extend(start)
        reduction.extend(vectors[:, [(reduction.weights @ norms)[1:].argmax() + 1]])
        if not len(reduction):
            reduction.extend(np.ones_like(start))


@dataclass(frozen=True)
class Run:
    """The solution is `vectors` (columns, n) times `amplitudes` (n, steps, stages).

    The `approximation` holds the error of the space, and `time_error` is the rest. `worst` is the
    time of the largest error. `trouble` says why the run did not get to its end.
    """

    ends: Array
    vectors: Array
    amplitudes: Array
    approximation: Approximation
    time_error: float
    worst: float
    trouble: str = ""
    sweeps: int = 0

    @property
    def estimate(self) -> float:
        return self.approximation.estimate + self.time_error

    def field(self) -> StepField:
        system, errors = self.approximation.system, self.approximation.indicators
        # Rough vectors that cancel would leave their rounding, magnified, in the features' factors.
        # With orthonormal amplitudes none do.
        table = self.amplitudes.reshape(len(self.amplitudes), -1)
        sizes = np.linalg.norm(table, axis=0) + 1e-300
        orthonormal, upper = np.linalg.qr((table / sizes).T)
        steady = system.field(self.vectors @ upper.T, errors)
        values = (orthonormal.T * sizes).reshape(len(upper), -1, STAGES)
        shapes = steady.coefficients.reshape(len(steady.coefficients), system.size, -1)
        amplitudes = np.ascontiguousarray((values @ SERIES).swapaxes(0, 1))
        return StepField(steady.cover, shapes, self.ends, amplitudes, errors)


def step_factor(excess: float) -> float:
    """Return the next step's length over that of one whose error was `excess` times its aim."""
    factor = STEP_SAFETY * (excess + 1e-30) ** (-1 / STAGES)
    return float(np.clip(factor, 1 / STEP_CHANGE, STEP_CHANGE))


def step_end(time: float, size: float, limit: float) -> float:
    """Return where a step of about a size ends, without leaving a sliver before the limit."""
    left = limit - time
    return limit if left < 1.1 * size else time + min(size, left / 2)
