"""Solving one slab of a problem in time, from the state that the last one left."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...adaptivity.estimator import Approximation, estimate
from ...adaptivity.levels import Levels
from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import Discretization
from ...clock import Clock
from ...domain.frame import Frame
from ...domain.points import Points
from ...spaces.features import Features
from ...spaces.subdomain import Subdomain

# Factorisations are kept for slab lengths that may come again, up to this many unknowns.
KEPT_UNKNOWNS = 20_000


@dataclass(frozen=True)
class Start:
    """Where a slab begins: its subdomains, and the `moments` that give their states."""

    subdomains: list[Subdomain]
    moments: list[Moment]

    @classmethod
    def after(cls, approximation: Approximation, time: float) -> "Start":
        """The states are the solution, and the solution with its estimated error added."""
        system, vector = approximation.system, approximation.vector
        parts = system.split(np.column_stack([vector, vector + approximation.carried]))
        moments = []
        for space, part in zip(system.spaces, parts, strict=True):
            features, frame = space.basis.features.at_last(1.0), space.subdomain.patch.frame
            state = partial(_states, features, frame, space.basis.transform @ part)
            moments.append(Moment(time, state))
        return cls([space.subdomain for space in system.spaces], moments)

    def lasting(self, duration: float) -> "Start":
        if duration == self.subdomains[0].duration:
            return self
        return replace(self, subdomains=[replace(s, duration=duration) for s in self.subdomains])


def _states(features: Features, frame: Frame, coefficients: Array, points: Points) -> Array:
    values = features.sums(frame.local(points.x), coefficients)
    return values.reshape(-1, 2, len(points)).swapaxes(0, 1)


class SlabSolver:
    """Reuses a factorisation for as long as the subdomains and the operator stay the same."""

    def __init__(self, discretization: Discretization, clock: Clock) -> None:
        self.discretization, self.clock, problem = (
            discretization,
            clock,
            discretization.scheme.problem,
        )
        terms = problem.operator + problem.facet_operator + problem.mass
        self._varies = any(term.varies_in_time for term in terms)
        self._kept: dict[float | None, Levels] = {}
        self._shape: object = None

    def __call__(self, start: Start, least_norms: Array | float) -> Approximation:
        levels = self._levels(start.subdomains, start.moments[0].start)
        loads = levels.system.loads(start.moments)
        self.clock.charge("assemble")
        approximation = estimate(levels.solve(loads), least_norms)
        self.clock.charge("solve")
        return approximation

    def _levels(self, subdomains: list[Subdomain], time: float | None) -> Levels:
        duration = subdomains[0].duration
        shape = [(s.patch, s.count, s.wave) for s in subdomains], time if self._varies else None
        if shape != self._shape:
            self._kept, self._shape = {}, shape
        levels = self._kept.pop(duration, None)
        if levels is None:
            if self._varies and time != self.discretization.start:
                self.discretization.forget()
            system = self.discretization(subdomains, time)
            self.clock.charge("assemble")
            while len(self._kept) * system.unknowns > KEPT_UNKNOWNS:
                del self._kept[next(iter(self._kept))]
            levels = Levels(system, self.discretization.scheme)
            self.clock.charge("factorise")
        self._kept[duration] = levels
        return levels
