"""Newton's method on vectors, with a line search and continuation, for any discretisation.

Progress is judged by the length of the next correction, not of the residual, so neither units nor
the scale of an equation matter. A Jacobian is kept for as long as it contracts well.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
from ..domain.triangulation import describe_point
from ..problem.linearisation import Inadmissible
from .failures import Diverged

# The correction -J⁻¹ R(u) of any iterate u, with one Jacobian J.
Correction = Callable[[Array], Array]

# The iteration may leave this share of the tolerance.
ITERATION_SHARE = 0.02
# A Jacobian is kept while each correction is at most this share of the one before.
KEPT_CONTRACTION = 0.35
# Corrections that are mixed into the next step while a Jacobian is kept.
MIXED = 6
# A relative correction below this that no longer shrinks is rounding.
NOISE = 1e-8
# An iterate that has shrunk to this share of the first is on its way to zero.
VANISHED = 1e-10
# Continuation begins with this share of the load, and gives up at increments below the second.
FIRST_INCREMENT, LEAST_INCREMENT = 0.25, 1 / 512
# The relative correction at which a stage of the continuation is near enough to its path.
STAGE_TOL = 1e-3


class SingularJacobian(ArithmeticError):
    """The linearised problem has no unique solution."""


class Equations(Protocol):
    def linearise(self, u: Array) -> Correction:
        """Factorise the Jacobian at `u`. This and the correction may raise `Inadmissible`."""
        ...

    def metric(self, states: list[Array]) -> Callable[[Array], Array]:
        """Return a linear map to coordinates whose length is relative to the largest state."""
        ...


@dataclass(frozen=True)
class Patience:
    """When to give up: after so many Jacobians, or at a step shortened to a `share` of the
    correction that also moves the iterate by less than a share `move` of itself."""

    jacobians: int
    share: float
    move: float = np.inf

    def shortest(self, size: float) -> float:
        """Return the least share of a correction, for an iterate `size` times as long."""
        return min(self.share, self.move * size) if size else self.share


# A step to exp(u) or u^4 from far off may have to be very short, and lengthens quickly then. In a
# stage of the continuation, a smaller increment is the cheaper cure.
DIRECT, STAGE = Patience(40, 1e-6, 1e-2), Patience(6, 0.2)
# Steps that shorten this often in a row, to below the share, are heading for a singular Jacobian.
CREEPING, CREEPING_SHARE = 3, 0.03


class Newton:
    """It counts the `steps` that were taken and the `jacobians` that served."""

    def __init__(self) -> None:
        self.steps, self.jacobians = 0, 0

    def solve(
        self, equations: Equations, u: Array, tol: float, correct: Correction | None = None
    ) -> Array:
        """Iterate from `u`, whose Jacobian may be given, or raise `Diverged`."""
        return self._iterate(equations, u, tol, DIRECT, correct)

    def search(self, equations: Equations, starts: Iterable[Array], tol: float) -> Array:
        """Iterate from each start in turn, and continue in the load where that fails."""
        failures: list[Diverged] = []
        for start in starts:
            before = self.jacobians
            try:
                return self.solve(equations, start, tol)
            except Diverged as failure:
                failures.append(failure)
            if self.jacobians > before and not any(failure.reached for failure in failures):
                try:
                    return self._continued(equations, start, tol)
                except Diverged as failure:
                    failures += [failure] * bool(failure.reached)
        raise max(reversed(failures), key=lambda failure: failure.reached)

    def _continued(self, equations: Equations, start: Array, tol: float) -> Array:
        """Follow R(u) = (1 - s) R(start) from s = 0 to 1. From zero, s is the share of the load."""
        path, increment = [(0.0, start)], FIRST_INCREMENT
        while True:
            reached, u = path[-1]
            share, guess = min(reached + increment, 1.0), u
            if len(path) > 1:
                guess = u + (u - path[-2][1]) * (share - reached) / (reached - path[-2][0])
            stage = _Stage(equations, start, share)
            try:
                u = self._iterate(stage, guess, STAGE_TOL, STAGE, None)
                if share == 1:
                    return self.solve(equations, u, tol)
            except Diverged as failure:
                increment = (share - reached) / 4
                if increment < LEAST_INCREMENT or check_deadline():
                    raise Diverged(failure.cause, path[-1][1], reached) from None
                continue
            path, increment = [path[-1], (share, u)], 2 * increment

    def _iterate(
        self,
        equations: Equations,
        start: Array,
        tol: float,
        patience: Patience,
        correct: Correction | None,
    ) -> Array:
        u, lengths = start, [1.0]
        for _ in range(patience.jacobians):
            if check_deadline():
                raise Diverged("the time ran out", start)
            try:
                correct = correct or equations.linearise(u)
                step = correct(u)
            except Inadmissible as error:
                where = describe_point(error.args[0])
                raise Diverged(f"the residual is NaN or infinite near {where}", start) from None
            except SingularJacobian:
                raise Diverged("the linearised problem is singular", start) from None
            self.jacobians += 1
            metric = equations.metric([u, u + step])
            size = _length(metric(step))
            if size <= tol:
                self.steps += 1
                return u + step
            shortest = patience.shortest(_length(metric(u)) / size)
            found = _search(correct, metric, u, step, min(1.0, 10 * lengths[-1]), shortest)
            if found is None and size <= NOISE:
                return u
            if found is None:
                raise Diverged("no step along the correction brings it closer", start)
            length, following = found
            self.steps += 1
            lengths.append(length)
            if length == 1:
                u, done = self._chord(correct, equations, [u, u + step], [step, following], tol)
                if done:
                    return u
            else:
                u = u + length * step
            if np.abs(u).max() < VANISHED * np.abs(start).max():
                with suppress(Inadmissible):
                    if not correct(0 * u).any():
                        return 0 * u
            recent = lengths[-CREEPING - 1 :]
            if len(recent) > CREEPING and length < CREEPING_SHARE and max(np.diff(recent)) < 0:
                raise Diverged("its steps get ever shorter", start)
            correct = None
        raise Diverged(f"it had not settled after {patience.jacobians} Jacobians", start)

    def _chord(
        self,
        correct: Correction,
        equations: Equations,
        states: list[Array],
        steps: list[Array],
        tol: float,
    ) -> tuple[Array, bool]:
        """Go on with one Jacobian, by Anderson's mixing. Return the iterate, and if it is final."""
        metric = equations.metric(states[-1:] if states[-1].any() else states)
        images = [metric(step) for step in steps]
        while True:
            before, size = map(_length, images[-2:])
            if size > KEPT_CONTRACTION * before:
                return states[-1 if size < before else -2], False
            if size <= tol:
                self.steps += 1
                return states[-1] + steps[-1], True
            # Real weights, since a complex residual need not be analytic.
            columns = np.array(images[-MIXED:])
            columns = columns.view(float) if np.iscomplexobj(columns) else columns
            weights = np.linalg.lstsq(np.diff(columns, axis=0).T, columns[-1], rcond=1e-12)[0]
            ends = np.add(states[-MIXED:], steps[-MIXED:])
            u = ends[-1] - weights @ np.diff(ends, axis=0)
            try:
                steps.append(correct(u))
            except Inadmissible:
                return states[-1], False
            self.steps += 1
            states.append(u)
            images.append(metric(steps[-1]))


@dataclass(frozen=True)
class _Stage:
    """The equations R(u) = (1 - share) R(start)."""

    whole: Equations
    start: Array
    share: float

    def linearise(self, u: Array) -> Correction:
        correct = self.whole.linearise(u)
        withheld = (1 - self.share) * correct(self.start)
        return lambda iterate: correct(iterate) - withheld

    def metric(self, states: list[Array]) -> Callable[[Array], Array]:
        return self.whole.metric(states)


def _search(
    correct: Correction,
    metric: Callable[[Array], Array],
    u: Array,
    step: Array,
    length: float,
    shortest: float,
) -> tuple[float, Array] | None:
    """Return a share of the step after which the correction is smaller, and that correction."""
    size = _length(metric(step))
    while length >= shortest:
        try:
            following = correct(u + length * step)
        except Inadmissible:
            length /= 4
            continue
        if _length(metric(following)) <= (1 - length / 4) * size:
            return length, following
        if size <= NOISE:
            break
        # What the linear model missed grows with the square of the length.
        missed = _length(metric(following - (1 - length) * step))
        length *= float(np.clip(size * length / (2 * missed), 0.1, 0.5))
    return None


def _length(coordinates: Array) -> float:
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.linalg.norm(coordinates), nan=np.inf, posinf=np.inf))
