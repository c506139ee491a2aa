"""The statement of a problem, apart from any method that solves it."""

from typing import Any, Self

from skfem import Mesh

from ..errors import WRFMError
from .conformity import require_conforming
from .description import Description
from .stating import state_forms


class Problem:
    """A problem in weak form: bilinear and residual terms on the left, linear ones on the right.

    Args:
        mesh: A scikit-fem mesh of lines, triangles, quadrilaterals, tetrahedra or hexahedra.
        *terms: Forms, forms placed by `on`, and any `PointSource`, `Support`, `Constraint`,
            `Periodic` or `Interface`.
        dirichlet: One value for the whole boundary, or a dict or list of pairs from selector to
            value. A value is a number or a callable of `x`; for a system, a flat sequence with
            `None` for a free component, or one callable. It may also be `Normal` or `Floating`.
            Other boundary is natural.
        components: The size of one vector field, or a tuple with the size of each field.
        mass: The bilinear form, or a list of them, that takes the time derivative. Without
            `time`, it is the right side of an eigenproblem.
        initial: The value at the first time: a number, a callable of `x` or a solution.
        time: The interval `(t0, t1)`. In `(t0, t1, ..., tn)` the times between mark events,
            such as a short pulse, which the solver looks at closely.
    """

    def __init__(
        self,
        mesh: Mesh,
        *terms: Any,
        dirichlet: Any = None,
        components: int | tuple[int, ...] | None = None,
        mass: Any = None,
        initial: Any = None,
        time: tuple[float, ...] | None = None,
    ) -> None:
        self._hold(state_forms(mesh, terms, dirichlet, components, mass, initial, time))

    @classmethod
    def from_equations(
        cls, mesh: Mesh, equations: Any, unknowns: Any, dirichlet: Any = None, boundary: Any = None
    ) -> Self:
        """State a problem by equations in SymPy: linear of any order, or nonlinear up to second.

        Args:
            mesh: A scikit-fem mesh. Time may be one of its axes.
            equations: A `sympy.Eq`, or a list with one per unknown. A `DiracDelta` in the data
                is a source on a sheet of facets, or at a point. Up to second order, the list may
                also hold `Periodic`, `Interface`, `Support` and `Constraint` terms.
            unknowns: An applied function such as `u(x, y)`, whose arguments are the mesh's axes
                in order, or a list of them. A nested list makes a vector: `[[u, v], p]`.
            dirichlet: As for `Problem`. A value may also be a SymPy expression.
            boundary: A dict or list of pairs from selector to an `Eq` or a list of them, in
                which `dn(u)` is the outward normal derivative. Up to second order, no flux
                passes a side without a condition.
        """
        from .equations.statement import state  # SymPy takes long to import.

        problem = cls.__new__(cls)
        problem._hold(state(mesh, equations, unknowns, dirichlet, boundary))
        return problem

    def _hold(self, description: Description) -> None:
        self._description, self.mesh, self.time = description, description.mesh, description.time

    def __repr__(self) -> str:
        stated = self._description
        parts = [f"{type(self.mesh).__name__} of {self.mesh.nelements} cells"]
        if stated.size > 1:
            parts.append(f"components={stated.layout}")
        fixed = stated.dirichlet.fixed.any(axis=0).sum()
        parts.append(f"Dirichlet data on {fixed} facets")
        if stated.sources:
            parts.append(f"{len(stated.sources)} point source(s)")
        parts += sorted(stated.holds)
        if self.time is not None:
            parts.append(f"time={self.time}")
        return f"<Problem: {', '.join(parts)}>"


def describe(problem: Any, caller: str = "solve") -> Description:
    """Return what the solvers read of a problem. The name of the `caller` decides the checks."""
    if not isinstance(problem, Problem):
        raise WRFMError(
            f"{caller} takes a wrfm.Problem, not {type(problem).__name__}. "
            "State one with wrfm.Problem(mesh, *forms, dirichlet=...)."
        )
    stated = problem._description
    if stated.mass and stated.time is None and not caller.startswith("eigen"):
        raise WRFMError(
            "A problem in time needs mass=, initial= and time=. Give initial and time too. For the "
            f"modes of a(u, v) = λ m(u, v), use wrfm.eigen{caller}."
        )
    require_conforming(stated, elements=caller.endswith("fem"))
    return stated
