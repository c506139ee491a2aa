"""Fields that are computed from a solution point by point, such as a stress."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from skfem import Functional

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from ..problem.terms import Placed, form_name
from .evaluation import CHUNK, MeshFunction
from .integrals import Integrand
from .singular import Singularities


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

    def save(self, path: Any) -> None:
        """Refuse, since a saved file holds no code."""
        raise WRFMError(
            "A derived field holds a function, which a saved file cannot. Save the solution and "
            "derive it again after wrfm.load, or write the field with wrfm.export."
        )

    def __repr__(self) -> str:
        return f"<Field of shape {self.shape} derived by {form_name(self._placed.form)}>"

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
