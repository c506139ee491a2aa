"""The error that the space leaves over a run, and the subdomains that are to blame.

At any instant the solution solves a steady problem, with its own rate as a load. The steady
estimate of a few instants says what share of the gap between the two levels is error. The gap
itself is known at every step, with all that it has gathered since the start.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...adaptivity.estimator import Approximation, estimate
from ...adaptivity.levels import Levels
from ...arrays import Array
from ...assembly.blocks import Moment
from ...assembly.discretization import DiscreteSystem
from ...linalg.dense import ratio, squares_of
from ...problem.description import Description
from ...problem.schedule import Schedule
from .radau import Path
from .reduction import Reduction, coordinates_of, step_norms
from .yardstick import Yardstick, earliness

# An estimate beyond this multiple of the gap comes from what neither level sees, and is not
# applied to the part of the gap that has gathered.
LARGEST_SHARE = 2.0
ROUNDING = 1e-15


@dataclass(frozen=True)
class Look:
    """The steady estimate at an instant. The error is the `share` of the gap between the levels,
    and each subdomain bears its part of the `blame`."""

    share: float
    blame: Array
    vector: Array
    falls: Array

    @classmethod
    def at(
        cls, levels: Levels, moment: Moment, extra: Array, norms: Array
    ) -> tuple["Look", Approximation]:
        """`extra` (rows,) adds to the right side. Errors are relative to at least the `norms`."""
        system = levels.system
        loads = [
            replace(load, target=load.target + extra[top : top + len(load.target), None])
            for load, top in zip(
                system.loads([moment] * len(system.spaces)), system.matrix.row_starts, strict=False
            )
        ]
        solutions = levels.solve(loads)
        found = estimate(solutions, norms)
        gaps = np.linalg.norm(
            coordinates_of(system, solutions.fine - solutions.coarse), axis=(1, 2)
        )
        share = found.estimate / (np.linalg.norm(found.weights * gaps) + ROUNDING)
        blame = ratio(found.indicators, found.estimate)
        return cls(float(share), blame, found.vector, found.falls), found


@dataclass(frozen=True)
class Gaps:
    """Norms (components, steps) of the fine solution less the coarse one. The `whole` has a
    `local` part, and one that is `gathered` over time. `damped` is what it changed to make the
    unresolved modes stable."""

    whole: Array
    local: Array
    gathered: Array
    damped: Array

    @classmethod
    def of(
        cls, reduction: Reduction, path: Path, start: Array, length: float
    ) -> tuple["Gaps", Path]:
        """Also return the path whose coarse image is the gathered part."""
        coarse = reduction.coarse()
        model = reduction.model(reduction.projected(coarse), length)
        drift = model.follow(start, path.ends, path.loads)
        drift = replace(path, loads=path.loads[:0], drive=path.drive - drift.drive)
        fine = reduction.fine.along(path)
        local, gathered = fine - coarse.along(path), coarse.along(drift)
        loads, states = reduction.projected(reduction.fine)
        inside = np.tensordot(loads[:, : len(path.loads)], path.loads, 1)
        inside = inside + np.tensordot(states, path.drive, 1) - path.states
        damped = (
            np.tensordot(reduction.sketches, inside, 1)
            * (reduction.weights > 0)[:, None, None, None]
        )
        floor = ROUNDING * step_norms(fine)
        norms = (step_norms(each) + floor for each in (local + gathered, local, gathered, damped))
        return cls(*norms), drift

    def errors(self, shares: Array, ends: Array, schedule: Schedule) -> tuple[Array, Array]:
        """Return the errors that arise on each step, and those that earlier steps pass on."""
        # A steady estimate takes a residual to act for long, which just after a switch it has not.
        lasted = np.minimum(1 / earliness(schedule, ends[:-1], ends[1:]), 1.0)
        capped = np.minimum(shares, LARGEST_SHARE)
        sources = self.local * np.diff(ends)
        earlier = ratio(np.cumsum(capped * sources, axis=1), np.cumsum(sources, axis=1))
        local, gathered = np.minimum(self.local, self.whole), np.minimum(self.gathered, self.whole)
        arising = capped * local + (shares - capped) * lasted * self.local + self.damped
        return arising, earlier * gathered


def initial_state(system: DiscreteSystem, problem: Description) -> tuple[Array, Array, Array]:
    """Return the projection of the initial data, a vector that stands for its error, and the
    squares (subdomains, components) of that error."""
    assert problem.initial is not None
    if problem.initial.constant and not problem.initial(problem.mesh.p[:, :1]).any():
        zeros = np.zeros((system.matrix.shape[1], 1))
        return zeros, zeros, np.zeros((len(system.spaces), system.size))
    vector = system.project(_Initial(problem))
    parts = system.parts(vector)
    calls = [(local, problem, part) for local, part in zip(system.locals, parts, strict=True)]
    found = system.matrix.pool.fetch(_projection_error, calls)
    error = np.zeros_like(vector)
    for own, (part, _) in zip(system.parts(error), found, strict=True):
        own[:] = part
    return vector[:, None], error[:, None], np.array([squares for _, squares in found])


@dataclass(frozen=True)
class _Initial:
    problem: Description

    def __call__(self, points: Any, subdomain: Any = None) -> Array:
        assert self.problem.initial is not None
        return self.problem.initial(points.x, self.problem.start)


def _projection_error(local: Any, problem: Description, part: Array) -> tuple[Array, Array]:
    """What the space lacks is given the shape of the roughest that it has. An error of the
    quadrature, which does not fade, is given that of a constant."""
    space, region = local.space, local.volume.region
    values = space.features.sums(region.xi, space.coefficients(part))[:, 0]
    missed = space.measure * np.abs(_Initial(problem)(region.points) - values) ** 2 @ region.weights
    rough = part.reshape(-1, space.size).copy()
    rough[: space.coarse_columns // space.size] = 0
    rough[-1] += ROUNDING * np.abs(part).max() + 1e-100
    rough *= np.sqrt(missed / squares_of(space.modal(rough.ravel())))
    level = np.zeros_like(rough)
    level[0] = 1.0
    means = local.volume.initial_errors / space.measure**0.5
    level *= means / np.sqrt(squares_of(space.modal(level.ravel())))
    return (rough + level).ravel(), missed + np.abs(means) ** 2


def blamed(
    yardstick: Yardstick,
    looks: list[Look],
    arising: Array,
    passed_on: Array,
    initial: tuple[Array, Array, Array],
    approximation: Approximation,
    exposures: Array | float,
) -> Approximation:
    """Return an approximation whose indicators sum to the run's error, and in which each
    subdomain has the solution of the step at which it does worst.

    The errors are norms (components, steps). `initial` holds those from the initial data, the
    projected data, and the squares of that projection's error. What a step passes on goes as its
    `exposures`: its length times its shift.
    """
    remnant, start, squares = initial
    blame = np.array([look.blame for look in looks]).T
    own = blame * yardstick.relative(arising)
    sources = np.cumsum(blame * exposures * (yardstick.weights @ arising), axis=1)
    later = ratio(sources, sources.sum(axis=0)) * yardstick.relative(passed_on)
    first = squares @ yardstick.weights**2
    first = ratio(first, first.sum()) * yardstick.relative(remnant).max()
    indicators = (own + later).max(axis=1) + first
    indicators *= ratio(yardstick.total(arising + passed_on + remnant), indicators.sum())
    system, vector, falls = approximation.system, approximation.vector.copy(), []
    for number, part in enumerate(system.parts(vector)):
        look = looks[own[number].argmax()]
        chosen = start[:, 0] if first[number] > own[number].max() else look.vector
        top = system.matrix.starts[number]
        part[:] = chosen[top : top + len(part)]
        falls.append(look.falls[number])
    return replace(approximation, vector=vector, falls=np.array(falls), indicators=indicators)
