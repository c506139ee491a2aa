"""The result of a solve: a function on the mesh, whichever method made it."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.selectors import Selector
from ..problem.description import Description
from .derived import DerivedField
from .evaluation import MeshFunction
from .faceting import faceting_advice
from .field import Field
from .integrals import integrate
from .origin import Origin
from .reaction import reaction
from .report import Report
from .saving import save
from .singular import Singularities
from .transfer import project


class Solution(MeshFunction):
    """A function on a mesh, as `solve`, `solve_fem` and `load` return it.

    Attributes:
        mesh: The scikit-fem mesh of the problem.
        report: What was solved, how well and how fast.
        time: The interval `(t0, t1)`, or None for a problem without time.
    """

    def __call__(self, x: Any, t: float | None = None) -> Array:
        """Return the values at the points `x` of shape (dim, ...), with NaN outside the domain.

        The result has shape (...), or (components, ...) for a system. In 1D, `x` may also be a
        number or a flat array. A problem in time needs `t`.
        """
        t = self._moment(t)
        return self._shaped(self._located(x, lambda points: self._jets(points, t, False)[:, 0]))

    def grad(self, x: Any, t: float | None = None) -> Array:
        """Return the gradient at `x`, of shape (dim, ...) or (components, dim, ...).

        A point where the gradient is unbounded, such as a re-entrant corner, gets a `WRFMWarning`.
        """
        t = self._moment(t)

        def evaluate(points: Points) -> Array:
            self._singularities.warn_of(points, t)
            return self._jets(points, t, gradient=True)[:, 1:]

        return self._shaped(self._located(x, evaluate))

    def derive(self, function: Callable[..., Any]) -> DerivedField:
        """Return the field `function(w)`, such as a stress or a heat flux.

        It is called like the solution, and `export` and `plot` take it.

        Args:
            function: It reads `w.u`, `w.x` and `w.t` as a `Functional` does, and returns a
                number, a vector or a tensor per point.
        """
        return DerivedField(self, function)

    def reaction(self, where: Any, *, t: float | None = None) -> Any:
        """Return the net source or force with which some facets, or a support, hold the solution.

        All reactions and loads add up to zero, or in time to the rate of storage. The result is a
        number, or has one entry per component.

        Args:
            where: A selector of facets that `dirichlet` or `Periodic` holds, or a `Support`.
            t: The time, for a problem in time.
        """
        return reaction(self, where, self._moment(t))

    def integrate(
        self,
        functional: Any,
        *,
        cells: Selector = None,
        facets: Selector = None,
        t: float | None = None,
        **parameters: Any,
    ) -> Any:
        """Return the integral of a scikit-fem `Functional`: a number, or an array.

        Args:
            functional: It reads the solution as `w.u`, a tuple if there are several fields, and
                may read `w.x`, `w.h`, `w.t` and on facets `w.n`.
            cells: A selector of the cells to integrate over. The default is all cells.
            facets: A selector of facets. An interior one is seen from its first cell, unless
                its tag is oriented.
            t: The time, for a problem in time.
            **parameters: Values that the functional reads as `w.name`, as in `on`.
        """
        return integrate(self, functional, cells, facets, self._moment(t), parameters)

    def project(self, basis: Any, *, t: float | None = None, components: Any = None) -> Array:
        """Return the coefficients of the L2 projection onto a scikit-fem basis.

        Args:
            basis: A scalar, vector or composite basis on any mesh of the same domain. Its own
                quadrature is used.
            t: The time, for a problem in time.
            components: The index, or the indices, of the components to project. The default is all.
        """
        return project(self, basis, self._moment(t), components)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution, its mesh and its report to one `.npz` file for `load`."""
        save(self, path)

    def _shaped(self, array: Array) -> Array:
        """Give the components, which come first, the shape of one value."""
        if self._shape:
            return array.reshape(*self._shape, *array.shape[1:])
        return array[0] if len(array) == 1 else array

    @cached_property
    def _singularities(self) -> Singularities:
        return Singularities(self)

    def __repr__(self) -> str:
        report = self.report
        parts = [f"{type(self.mesh).__name__} of {self.mesh.nelements} cells"]
        if self._layout != (1,):
            parts.append(f"components={self._layout}")
        if self.time is not None:
            parts.append(f"time={self.time}")
        parts.append(f"{report.method} method with {report.unknowns} unknowns")
        if not np.isnan(report.estimated_error):
            parts.append(f"estimated error {report.estimated_error:.1e}")
        return f"<Solution: {', '.join(parts)}>"


def solution_of(problem: Description, field: Field, report: Report) -> Solution:
    """Return what a solver hands to the user. It remembers its problem, for reactions."""
    solution = Solution(problem.triangulation, field, problem.layout, report, problem.time)
    solution._origin = Origin(problem)
    if advice := faceting_advice(solution, problem.has_trace):
        solution.report = replace(report, message=f"{report.message} {advice}".strip())
    return solution
