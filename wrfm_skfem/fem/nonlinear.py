"""Newton's method on one grid after another, for a nonlinear problem without time."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import cg

from ..arrays import Array
from ..clock import Clock
from ..domain.points import Points
from ..problem.compatibility import require_compatible
from ..problem.description import Description
from ..problem.linearisation import (
    Jacobian,
    Remainder,
    linearised,
    residual_terms,
)
from ..problem.nullspace import FreeMode
from ..solution.elements import ElementField
from ..solvers.failures import Diverged
from ..solvers.guess import Guess, default_guesses, first_levels, uniform
from ..solvers.newton import ITERATION_SHARE, Correction, Newton, SingularJacobian
from .assembly import assemble_vector
from .estimate import Attempt
from .space import ElementSpace
from .steady import Steady
from .system import FreeUnknowns, SingularError, SparseSystem

# A mass matrix with a unit diagonal is well conditioned, so this takes few iterations.
PROJECTION_TOL = 1e-12


class ElementState:
    """A function of a space, as the state at which a nonlinear term is read."""

    def __init__(self, space: ElementSpace, u: Array) -> None:
        self.space, self.u = space, u
        self._batches = {id(batch.points): batch for batch in space.cells + space.faces}

    @cached_property
    def field(self) -> ElementField:
        return self.space.field(self.u[None], np.zeros(1), np.full(len(self.space.grid), np.nan))

    def __call__(self, points: Points) -> Array:
        if batch := self._batches.get(id(points)):
            return self.space.jet(self.u, batch)
        return self.field.evaluate(points, None, True)


class Unsolved(Exception):
    """Newton's method has failed on a grid. The `attempt` holds its last good state."""

    def __init__(self, failure: Diverged, field: ElementField, unknowns: int) -> None:
        self.failure, self.attempt = failure, Attempt(field, unknowns, np.inf, field.errors.copy)


class Nonlinearity:
    """The nonlinear terms of a problem on one space."""

    def __init__(self, problem: Description, space: ElementSpace) -> None:
        self.terms, self.space = residual_terms(problem), space

    def load(self, u: Array, t: float | None) -> Array:
        """Return -r(u; v) for every test."""
        space, state = self.space, ElementState(self.space, u)
        parts = space.coefficients([Remainder(term, state) for term in self.terms], t)
        return assemble_vector(parts, space.basis, space.offsets)

    def jacobian(self, u: Array, t: float | None) -> csr_array:
        state = ElementState(self.space, u)
        return self.space.matrix([Jacobian(term, state) for term in self.terms], t)


def restated(space: ElementSpace, problem: Description) -> ElementSpace:
    """Return the same space for other terms on the same cells and facets."""
    other = copy(space)
    other.problem = problem
    return other


class _ElementEquations:
    def __init__(self, problem: Description, space: ElementSpace, modes: list[FreeMode]) -> None:
        self.space, self.nonlinear = space, Nonlinearity(problem, space)
        self.unknowns, self.boundary = FreeUnknowns(space, modes), space.boundary_values(None)
        self.matrix = restated(space, replace(problem, residual=[])).operator(None)
        self.load, self._masses = space.load(None), np.sqrt(space.gram.diagonal())

    def linearise(self, u: Array) -> Correction:
        here, jacobian = self.nonlinear.load(u, None), self.nonlinear.jacobian(u, None)
        try:
            system = SparseSystem(self.unknowns, self.matrix + jacobian)
        except SingularError:
            raise SingularJacobian from None

        def correct(w: Array) -> Array:
            load = self.load + jacobian @ w + (here if w is u else self.nonlinear.load(w, None))
            return system.solve(load, self.boundary) - w

        return correct

    def metric(self, states: list[Array]) -> Callable[[Array], Array]:
        size = max(float(np.linalg.norm(self._masses * u)) for u in states) or 1.0
        return lambda u: self._masses * u / size

    def nearest(self, read: Callable[[Points], Array]) -> Array:
        """Return the L2 projection of a function, with the boundary values that it has."""
        space = self.space
        moments = space.moments((batch, read(batch.points)) for batch in space.cells)
        scaled = space.gram.multiply(1 / self._masses).multiply(1 / self._masses[:, None]).tocsr()
        found = cg(scaled, moments / self._masses, rtol=PROJECTION_TOL)[0] / self._masses
        return found.astype(np.result_type(found, space.problem.dtype))


class NonlinearSteady:
    """Takes the place of `Steady`. Each grid starts from the solution on the one before."""

    def __init__(
        self,
        problem: Description,
        newton: Newton,
        guess: Guess | None,
        modes: list[FreeMode],
        clock: Clock,
        tol: float,
    ) -> None:
        self.problem, self.guess, self.modes, self.clock = problem, guess, modes, clock
        self.tol, self.newton = tol, newton
        self._last: ElementField | None = None

    def __call__(self, space: ElementSpace, check: ElementSpace | None) -> Attempt:
        equations = _ElementEquations(self.problem, space, self.modes)
        try:
            u = self.newton.search(equations, self._starts(equations), ITERATION_SHARE * self.tol)
        except Diverged as failure:
            raise Unsolved(failure, ElementState(space, failure.last).field, space.size) from None
        finally:
            self.clock.charge("solve")
        linear = linearised(self.problem, ElementState(space, u))
        if any(mode.affine[linear.has_trace].any() for mode in self.modes):
            require_compatible(linear, self.modes)
        attempt = Steady(self.modes, self.clock)(
            restated(space, linear), check and restated(check, linear)
        )
        self._last = attempt.field
        return attempt

    def _starts(self, equations: _ElementEquations) -> Iterator[Array]:
        if last := self._last:
            yield equations.nearest(lambda points: last.evaluate(points, None, False)[:, 0])
        if self.guess is None:
            level = uniform(first_levels(self.problem))
            yield equations.nearest(lambda points: level(points.x))
        for guess in [self.guess] if self.guess else default_guesses(self.problem):
            yield equations.nearest(lambda points: guess(points.x))  # noqa: B023
