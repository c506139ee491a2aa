"""The solutions and callables that the user asks to see, behind one interface."""

from math import prod
from typing import Any

import numpy as np
from skfem import Mesh

from ...arrays import Array
from ...domain.points import Points, Simplices
from ...errors import WRFMError
from ...problem.data import Function, Values
from ...solution.derived import DerivedField
from ...solution.evaluation import cell_widths
from ...solution.solution import Solution
from ...solution.transfer import continued_jets, same_mesh

# A derived field is read this share of a cell away from a point where it is unbounded.
STAND_OFF = 1e-3


def solution_behind(data: Any) -> Any:
    """Return the solution that a field is, or is derived from. A plain callable has none."""
    data = data._solution if isinstance(data, DerivedField) else data
    return data if isinstance(data, Solution) else None


class ViewSource:
    """A named solution, derived field or callable, evaluated at points of `mesh`."""

    def __init__(self, name: str, data: Any, solutions: list[Solution], t: float | None) -> None:
        self.name = name
        self.mesh: Mesh = solutions[0].mesh
        self.solution: Solution | None = solution_behind(data)
        self.derived = data if isinstance(data, DerivedField) else None
        self.shares_mesh = self.solution is not None and same_mesh(data.mesh, self.mesh)
        shape = self.derived.shape if self.derived else self.solution and self.solution._shape
        self.is_tensor = shape in ((2, 2), (3, 3))
        if self.solution is not None:
            self.layout = (prod(self.derived.shape),) if self.derived else self.solution._layout
            return
        label, triangulation = f"The field {name!r}", solutions[0]._triangulation
        probe = triangulation.quadrature.rule(triangulation.simplices([0]), 5).x
        sample = Function(data, label)(probe, t)
        count = len(sample) if isinstance(sample, list | tuple) or np.ndim(sample) > 1 else 1
        self.layout = next((s._layout for s in solutions if sum(s._layout) == count), (count,))
        self._values = Values(data, count, label, probe, t)

    def time(self, t: float | None) -> float | None:
        """Return `t` as the solution's field takes it. A steady one is the same at all times."""
        if self.solution is None or self.solution.time is None:
            return None
        return self.solution._moment(t)

    def jets(self, points: Points, t: float | None, gradient: bool = False) -> Array:
        """Return (components, 1, n), or for a solution's gradient (components, 1 + dim, n)."""
        if self.solution is None:
            values = self._values(points.x, t)
            values[~self._values.given] = np.nan
            return values[:, None]
        if self.derived is not None:
            return self._derived_values(self.derived, points, self.time(t))[:, None]
        return self.solution_jets(points, t, gradient)

    def solution_jets(self, points: Points, t: float | None, gradient: bool = False) -> Array:
        assert self.solution is not None
        if self.shares_mesh:
            return self.solution._jets(points, self.time(t), gradient)
        widths = cell_widths(self.mesh, points.cells)
        jets = continued_jets(self.solution, points.x, widths, self.time(t))
        return jets if gradient else jets[:, :1]

    def _derived_values(self, derived: DerivedField, points: Points, t: float | None) -> Array:
        solution = derived._solution
        if not self.shares_mesh:
            points = solution._locator.locate(points.x)
        values = derived._values(points, t).reshape(self.layout[0], -1)
        unbounded = ~np.isfinite(values).all(axis=0) & (points.cells >= 0)
        if derived._reads_gradient:
            unbounded |= derived._singularities.corners_under(points) >= 0
        if unbounded.any():
            near = points[unbounded]
            assert near.reference is not None
            steps = STAND_OFF * (solution.mesh.refdom.p.mean(axis=1) - near.reference.T)
            moved = Simplices(near.cells, (near.reference.T + steps)[:, None])
            near = solution._triangulation.quadrature.place(moved, np.ones((1, 1)))
            values[:, unbounded] = derived._values(near, t).reshape(self.layout[0], -1)
        return values

    def split(self, array: Array) -> list[Array]:
        """Part an array with the components first into the fields of a system."""
        return np.split(array, np.cumsum(self.layout)[:-1])


def gather(fields: dict[str, Any], times: list[float | None]) -> list[ViewSource]:
    """Check what the user gave, before any long work."""
    for name, data in fields.items():
        if not name.strip() or not name.isprintable():
            raise WRFMError(f"{name!r} cannot name a field. Use visible characters and spaces.")
        if not callable(data):
            raise WRFMError(
                f"{name}= must be a solution or a callable of x, not {type(data).__name__}. "
                "If it is meant as an option, check its spelling."
            )
    solutions = [u for u in map(solution_behind, fields.values()) if u is not None]
    if not solutions:
        raise WRFMError("There is no solution to show. Give at least one by name, as in u=u.")
    if len(dims := {solution._dim for solution in solutions}) > 1:
        raise WRFMError(f"The solutions have dimensions {sorted(dims)}. Show them separately.")
    for solution in [s for s in solutions if s.time is not None] or solutions:
        for t in times:
            solution._moment(t)
    return [ViewSource(name, data, solutions, times[0]) for name, data in fields.items()]


def spread(values: Array) -> float:
    """Return the range of the values (..., n) that a colour scale would span."""
    flat = values.reshape(-1, values.shape[-1])
    flat = flat[:, np.isfinite(flat).all(axis=0)]
    if not flat.size:
        return np.inf
    widest = max(np.ptp(flat.real, axis=1).max(), np.ptp(flat.imag, axis=1).max())
    # The floor keeps the rounding in a constant field from looking like detail.
    return float(max(widest, 1e-6 * np.abs(flat).max(), np.finfo(float).tiny))
