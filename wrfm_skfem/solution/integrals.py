"""Integrals of a scikit-fem `Functional` of a solution."""

from functools import cached_property
from typing import Any

import numpy as np
from skfem import DiscreteField, Functional

from ..arrays import Array
from ..domain.points import Points, Quadrature, Simplices
from ..domain.selectors import Selector, select_cells, select_facets
from ..errors import WRFMError
from ..problem.data import require_finite
from ..problem.forms import Term
from ..problem.terms import Placed, form_name
from .cubature import Cubature
from .evaluation import MeshFunction
from .exact import ExactField
from .tiles import faces_on_facets, select, with_local_degrees

# The aim, relative to the integral of the magnitude. It is met by the lower of two rules.
TOLERANCE = 1e-12
# Singular features make each digit dear. So their aim is this share of the solution's own error,
# up to the second number.
ERROR_SHARE, LOOSEST = 1e-2, 1e-7
# Features cancel by many digits, so an error below this that does not fall is their rounding.
NOISE = 1e-8
# Points for the first pass, and for refinement beyond the rules that resolve the field.
BUDGET = 1_000_000


def integrate(
    solution: MeshFunction,
    functional: Any,
    cells: Selector,
    facets: Selector,
    t: float | None,
    parameters: dict[str, Any],
) -> Any:
    if not isinstance(functional, Functional) or functional.form is None:
        raise WRFMError(
            f"{form_name(functional)} is not a Functional. Decorate a function of w with "
            "@skfem.Functional, and read the solution as w.u."
        )
    if cells is not None and facets is not None:
        raise WRFMError("An integral is over cells or over facets. Give one of cells= and facets=.")
    if "u" in parameters:
        raise WRFMError("w.u is the solution itself. Give the parameter another name.")
    simplices, degrees = _region(solution, cells, facets, t)
    integrand = Integrand(solution, Placed(functional, cells, facets, parameters), t)
    sums = integral(integrand.quadrature, integrand, simplices, degrees, _aim(solution))
    return sums.reshape(integrand.result_shape)[()]


def _aim(solution: MeshFunction) -> float:
    if not isinstance(solution._field, ExactField):
        return TOLERANCE
    return min(max(TOLERANCE, ERROR_SHARE * solution.report.estimated_error), LOOSEST)


def integral(
    quadrature: Quadrature, integrand: Any, simplices: Simplices, degrees: Array, aim: float
) -> Array:
    """Integrate the rows of an integrand but the last, which holds the magnitude for the `aim`."""
    order = simplices.vertices.shape[1] - 1
    # Both rules are then exact for the square of the field.
    ceilings = degrees.astype(int) + 2
    affordable = int((BUDGET / 2 / len(simplices)) ** (1 / max(order, 1)))
    cubature = Cubature(
        quadrature,
        integrand,
        lambda sums: np.append(np.full(len(sums) - 1, aim * sums[-1].real), np.inf),
        BUDGET + 4.0 * (ceilings**order).sum(),
        max(NOISE / aim, 1.0),
    )
    counts = np.minimum(np.maximum(ceilings, 3), max(affordable, 3))
    return cubature.total(simplices, counts, ceilings, np.ones(len(simplices)))[:-1]


def _region(
    solution: MeshFunction, cells: Selector, facets: Selector, t: float | None
) -> tuple[Simplices, Array]:
    mesh = solution.mesh
    pieces = with_local_degrees(solution._triangulation.quadrature, solution._field.pieces(t))
    if facets is None:
        if cells is not None:
            pieces = select(pieces, np.isin(pieces.simplices.cells, select_cells(mesh, cells)))
        return pieces.simplices, pieces.degrees
    chosen = select_facets(mesh, facets)
    seen_from = np.full(mesh.nfacets, -1)
    seen_from[chosen] = mesh.f2t[0, chosen]
    for part in facets if isinstance(facets, tuple) else [facets]:
        tagged: Any = (mesh.boundaries or {}).get(part) if isinstance(part, str) else part
        if getattr(tagged, "ori", None) is not None:
            turned = np.asarray(tagged)[(tagged.ori != 0) & (mesh.f2t[1, tagged] >= 0)]
            seen_from[turned] = mesh.f2t[1, turned]
    return faces_on_facets(solution._triangulation.quadrature, pieces, seen_from)


class Integrand(Term):
    """A functional, which reads its parameters as a problem's forms do."""

    def __init__(self, solution: MeshFunction, placed: Placed, t: float | None) -> None:
        self.solution, self.t = solution, t
        self.result_shape: tuple[int, ...] = ()
        nowhere = Points(np.empty((solution._dim, 0)), np.empty(0, dtype=int))
        quadrature = solution._triangulation.quadrature
        super().__init__(placed, None, solution._layout, quadrature, nowhere, t)

    def _check(self, probe: Points, t: float | None) -> None:
        """A functional need not be linear."""

    def __call__(self, simplices: Simplices, count: int, points: Points) -> Array:
        """Return the functional's entries and, last, the sum of their magnitudes."""
        result = self.values(points, (len(simplices), len(points) // len(simplices)))
        self.result_shape = result.shape[:-2]
        values = result.reshape(-1, len(points))
        require_finite(values, points.x, self.name)
        return np.vstack([values, np.abs(values).sum(axis=0)])

    def values(self, points: Points, shape: tuple[int, int], jets: Array | None = None) -> Array:
        """Return (..., *shape) at the points, for the solution or for other `jets`."""
        extra = _Arguments(self, points, shape)
        if jets is not None:
            extra["u"] = self._as_fields(jets, shape)
        try:
            with np.errstate(all="ignore"):
                return _spread(self.form.form(extra), shape)
        except WRFMError:
            raise
        except Exception as error:
            raise WRFMError(
                f"{self.name} failed: {error!r}. It must return a number or an array per point, "
                "and may use w.u with its first derivatives. For several fields w.u is a tuple."
            ) from error

    def _as_fields(self, jets: Array, shape: tuple[int, int]) -> Any:
        fields = self._fields(jets.reshape(-1, *shape))
        return fields[0] if len(fields) == 1 else tuple(fields)

    def read(self, name: str, points: Points, shape: tuple[int, int]) -> Any:
        """Return `w.name`, with the points in the given shape."""
        if name == "u":
            return self._as_fields(self.solution._jets(points, self.t, gradient=True), shape)
        if name == "h" and self.on_facets and name not in self.parameters:
            return DiscreteField(self._facet_sizes[points.facets].reshape(shape))
        if not self.offers(name, self.t):
            hint = {"n": "Normals need facets=.", "t": "The solution has no time."}
            advice = hint.get(name, f"In an integral, pass it as u.integrate(f, {name}=...).")
            raise WRFMError(f"{self.name} reads w.{name}, which has no value here. {advice}")
        value = self.parameter(name, points, self.t)
        if not isinstance(value, DiscreteField):
            return value
        parts = (np.asarray(value), value.grad)
        return DiscreteField(*(p if p is None else p.reshape(*p.shape[:-1], *shape) for p in parts))

    @cached_property
    def _facet_sizes(self) -> Array:
        """scikit-fem's `w.h` on each facet."""
        mesh, dim = self.quadrature.mesh, self.quadrature.dim
        if dim == 1:
            return np.zeros(mesh.nfacets)
        faces = self.solution._triangulation.facet_faces(np.arange(mesh.nfacets))
        points = self.quadrature.rule(faces, 2)
        measures = np.bincount(points.facets, points.weights)
        return (measures * (2 if len(mesh.facets) == 3 else 1)) ** (1 / (dim - 1))


class _Arguments(dict[str, Any]):
    """The `w` of a functional, which computes only what is read."""

    def __init__(self, integrand: Integrand, points: Points, shape: tuple[int, int]) -> None:
        self._read = lambda name: integrand.read(name, points, shape)
        self._has = lambda name: name == "u" or integrand.offers(name, integrand.t)

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._read(name))

    __getattr__ = dict.__getitem__

    def __contains__(self, name: Any) -> bool:
        return self._has(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if self._has(name) else default


def _spread(result: Any, shape: tuple[int, int]) -> Array:
    if isinstance(result, list | tuple):
        return np.stack([_spread(entry, shape) for entry in result])
    if result is None:
        raise TypeError("it returned None")
    array = np.asarray(result)
    return np.broadcast_to(array, (*array.shape[:-2], *shape))
