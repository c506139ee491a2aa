"""Fields that are computed from a solution point by point, such as a stress."""

import inspect
import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from skfem import Functional

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError, warn
from ..problem.data import require_finite
from ..problem.terms import Placed, form_name
from .atomic import writable_path
from .evaluation import CHUNK, MeshFunction
from .integrals import Integrand
from .sampled import sampled
from .saving import save
from .singular import Singularities

# A saved field is fitted to the solution's tolerance or estimate, within these bounds.
TIGHTEST_FIT, LOOSEST_FIT = 1e-9, 1e-3


class DerivedField:
    """A function of a solution and its gradient, as `Solution.derive` returns it.

    Attributes:
        mesh: The mesh of the solution.
        time: Its interval `(t0, t1)`, or None.
        shape: The shape of one value: `()`, `(dim,)`, `(dim, dim)` or any other.
    """

    def __init__(self, solution: MeshFunction, function: Callable[..., Any]) -> None:
        if not isinstance(function, Functional):
            if not callable(function) or hasattr(function, "assemble"):
                raise WRFMError(
                    f"derive takes a function of w, such as lambda w: -grad(w.u), not "
                    f"{form_name(function)}."
                )
            function = Functional(function)
        self.mesh, self.time = solution.mesh, solution.time
        self._solution, self._placed = solution, Placed(function)
        self._singularities = Singularities(solution)
        triangulation, start = solution._triangulation, self.time and self.time[0]
        probe = triangulation.quadrature.rule(triangulation.simplices([0]), 5)
        self.shape = self._evaluate(probe, start).shape[:-1]
        self._reads_gradient = self._depends_on_gradient(probe, start)

    @property
    def __signature__(self) -> inspect.Signature:
        """As data of a problem, it is a callable of `x` or of `(x, t)`."""
        return inspect.signature((lambda x: x) if self.time is None else (lambda x, t: x))

    def __call__(self, x: Any, t: float | None = None) -> Array:
        """Return the values at `x` of shape (dim, ...), as (*shape, ...), with NaN outside."""
        t = self._solution._moment(t)

        def evaluate(points: Points) -> Array:
            if self._reads_gradient:
                self._singularities.warn_of(points, t)
            return self._values(points, t)

        return self._solution._located(x, evaluate)

    def save(self, path: str | os.PathLike[str], *, t: float | None = None) -> None:
        """Write the field, at the time `t` if it has one, to one `.npz` file for `load`.

        A file holds no code, so it gets a fit by polynomials that is as accurate as the solution.
        """
        solution, t = self._solution, self._solution._moment(t)
        writable_path(path)
        error, triangulation = (
            solution.report.tol or solution.report.estimated_error,
            solution._triangulation,
        )

        def values(points: Points) -> Array:
            found = self._values(points, t).reshape(-1, len(points))
            require_finite(found, points.x, "The derived field")
            return found

        aim = max(np.fmin(error, LOOSEST_FIT), TIGHTEST_FIT)
        field, missed = sampled(triangulation, solution._field.pieces(t).simplices, values, aim)
        message = f"This is a fit to a derived field, which it misses by {missed:.0e}."
        if missed > np.fmax(error, LOOSEST_FIT):
            warn(f"The saved field misses by {missed:.0e}, as it does at a jump within a cell.")
        # The solution's estimate is that of its values, and says little of a stress.
        report = replace(solution.report, estimated_error=np.nan, converged=False, message=message)
        fit = MeshFunction(triangulation, field, (prod(self.shape),), report)
        fit._shape = self.shape
        save(fit, path)

    def __repr__(self) -> str:
        return f"<Field of shape {self.shape} derived by {form_name(self._placed.form)}>"

    def _as_data(self) -> "DerivedField":
        data = copy(self)
        data._solution = self._solution._as_data()
        data._singularities = Singularities(data._solution)
        return data

    def _values(self, points: Points, t: float | None) -> Array:
        """Return (*shape, n) at located points, NaN where the cell is -1."""
        values, inside = np.full((*self.shape, len(points)), np.nan), points.cells >= 0
        rows = np.flatnonzero(inside)
        for start in range(0, len(rows), CHUNK):
            part = self._evaluate(points[rows[start : start + CHUNK]], t)
            values = values.astype(np.result_type(values, part), copy=False)
            values[..., rows[start : start + CHUNK]] = part
        return values

    def _evaluate(self, points: Points, t: float | None, jets: Array | None = None) -> Array:
        integrand = Integrand(self._solution, self._placed, t)
        values = integrand.values(points, (1, len(points)), jets)[..., 0, :]
        if values.dtype.kind not in "biufc":
            raise WRFMError(f"{integrand.name} must give numbers, but gave {values.dtype} values.")
        return values

    def _depends_on_gradient(self, probe: Points, t: float | None) -> bool:
        jets = self._solution._jets(probe, t, gradient=True)
        known = self._evaluate(probe, t, jets).copy()
        jets[:, 1:] = np.nan
        try:
            return not np.array_equal(known, self._evaluate(probe, t, jets))
        except WRFMError:
            return True
