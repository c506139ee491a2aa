"""Steps in time of a nonlinear problem, by Newton's method with a Jacobian that is kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..problem.description import Description
from ..problem.linearisation import Inadmissible
from ..problem.nullspace import FreeMode
from ..solvers.newton import NOISE, Newton
from .nonlinear import Nonlinearity, restated
from .radau import MOST_SWEEPS, NODES, SLOPES, Stepper
from .space import ElementSpace
from .system import SingularError

# After a step with more sweeps than this, a new Jacobian is the cheaper way.
SLOW_SWEEPS = 5
# A sweep must shorten the correction to this share.
LEAST_CONTRACTION = 0.7


class NonlinearStepper(Stepper):
    """A step that fails stays where it is, and misses its equations by infinity."""

    def __init__(
        self, problem: Description, newton: Newton, space: ElementSpace, modes: list[FreeMode]
    ) -> None:
        self.nonlinear, self.newton = Nonlinearity(problem, space), newton
        self._last: tuple[Array, Array] | None = None
        super().__init__(restated(space, replace(problem, residual=[])), modes)
        self.varies = True

    def force(self, t: float, u: Array) -> Array:
        return super().force(t, u) + self.nonlinear.load(u, t)

    def tangent(self, t: float) -> Any:
        return self.operator(t) + self.nonlinear.jacobian(self.state, t)

    def error(self, u: Array, stages: Array, t: float, size: float) -> float:
        try:
            return super().error(u, stages, t, size)
        except (Inadmissible, SingularError):
            return np.inf

    def _iterate(self, u: Array, t: float, size: float, allowed: float) -> tuple[Array, float]:
        times, stages = t + NODES[1:] * size, self._predicted(u, t, size)
        self.state, self._last, before = u, None, np.inf
        for sweep in range(MOST_SWEEPS):
            rates = SLOPES @ (stages - u) / size
            try:
                defects = [self._defect(*each) for each in zip(times, stages, rates, strict=True)]
                correction = self._correct(self.systems(t, size), np.array(defects))
            except (Inadmissible, SingularError):
                break
            stages, change = stages + correction, self.norm(correction[-1])
            self.newton.steps += 1
            is_stalled = not change < LEAST_CONTRACTION * before
            if change <= allowed or (is_stalled and change < NOISE * self.norm(stages[-1])):
                if sweep >= SLOW_SWEEPS:
                    self._factors.clear()
                self._last = t + NODES * size, np.vstack([u, stages])
                return stages, min(change, allowed)
            if is_stalled:
                break
            before = change
        return np.tile(u, (3, 1)), np.inf

    def _predicted(self, u: Array, t: float, size: float) -> Array:
        """Return the stages that the cubic of the step before points to."""
        if self._last is not None:
            times, states = self._last
            length = times[-1] - times[0]
            if times[0] <= t <= times[-1] + length / 2 and 0 < size < 3 * length:
                wanted = np.vander((t + NODES[1:] * size - times[0]) / length, 4)
                return wanted @ np.linalg.solve(np.vander(NODES), states)
        return np.tile(u, (3, 1))
