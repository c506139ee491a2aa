"""A problem as equations that hold point by point, for the methods that do not read forms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from .description import Description
from .forms import Term, total
from .sources import Source

# How often a function is differentiated along each axis: (2, 0) is d²/dx² in 2D.
MultiIndex = tuple[int, ...]
# The factors of an operator: numbers, or arrays over the points. A missing key is zero.
Operator = dict[tuple[int, int, MultiIndex], Any]
BoundaryOperator = dict[tuple[int, MultiIndex], Any]

# A flux this small beside the coefficients comes from rounding in the normals.
NO_FLUX = 1e-12


@dataclass(frozen=True)
class Condition:
    """One scalar condition `B u = g` on the facets in the mask `facets` (facets + 1,).

    `operator(points)` maps (component, multi-index) to its factor in B, whose highest derivative
    has the `order`. `data(points)` is g, (n,). The points need their `normals` and `facets`.
    """

    facets: Array
    order: int
    operator: Callable[[Points], BoundaryOperator]
    data: Callable[[Points], Array]


@dataclass(frozen=True)
class Sheet:
    """A source on the interior facets in a mask. `density(points)` has shape (equations, n)."""

    facets: Array
    density: Callable[[Points], Array]


@dataclass(frozen=True)
class StrongForm:
    """The equations `L u = load + sheets + sources`, one per component, and their conditions.

    `operator(points)` maps (equation, component, multi-index) to its factor in L. `adjoint(points)`
    has the same keys, with the derivative on the test: for tests of compact support, equation a
    gives `∫ v (L u)_a = Σ ∫ adjoint[a, b, α] (∂^α v) u_b`. `load(points)` has shape (equations, n).
    `regions` (cells,) labels the parts of the mesh between which the data change their formula.
    If it `is_uniformly_loaded`, the load is known to be one number per equation.
    """

    order: int
    operator: Callable[[Points], Operator]
    adjoint: Callable[[Points], Operator]
    load: Callable[[Points], Array]
    sheets: list[Sheet]
    sources: list[Source]
    conditions: list[Condition]
    regions: Array
    is_uniformly_loaded: bool = False


def strong_form(problem: Description) -> StrongForm:
    """Return the problem's equations, or say why it has none that hold point by point."""
    if isinstance(problem.strong, StrongForm):
        return problem.strong
    reason = problem.strong or _obstacle(problem)
    if reason:
        raise WRFMError(f'The problem has no strong form: {reason} Or use method="weak".')
    operator: Operator = {}
    for (a, i, b, j), value in total(problem.operator, _cell_probe(problem)).items():
        key = a, b, multi_index(problem.dim, i, j)
        operator[key] = operator.get(key, 0) + (-value if i else value)
    operator = {key: value for key, value in operator.items() if value != 0}
    adjoint = {key: (-1) ** sum(key[2]) * value for key, value in operator.items()}
    interior = np.append(problem.mesh.f2t[1] >= 0, False)
    masks = [term.mask for term in problem.load if term.mask is not None]
    regions = np.unique([np.ones(problem.mesh.nelements), *masks], axis=1, return_inverse=True)[1]
    return StrongForm(
        order=max((sum(key[2]) for key in operator), default=0),
        operator=partial(_constant, operator),
        adjoint=partial(_constant, adjoint),
        load=partial(_load, problem.load, problem.size),
        sheets=[
            Sheet(term.mask & interior, partial(_load, [term], problem.size))
            for term in problem.facet_load
            if (term.mask & interior).any()
        ],
        sources=problem.sources,
        conditions=dirichlet_conditions(problem) + _natural_conditions(problem),
        regions=regions.ravel(),
    )


def multi_index(dim: int, *slots: int) -> MultiIndex:
    """Return the multi-index of derivatives numbered as in forms, where 0 stands for none."""
    return tuple(slots.count(axis + 1) for axis in range(dim))


def dirichlet_conditions(problem: Description) -> list[Condition]:
    value = multi_index(problem.dim)
    return [
        Condition(fixed, 0, partial(_constant, {(a, value): 1.0}), partial(_fixed, problem, a))
        for a, fixed in enumerate(problem.dirichlet.fixed)
        if fixed.any()
    ]


def _obstacle(problem: Description) -> str:
    restate = "State it with Problem.from_equations."
    if problem.time is not None:
        return f"it has time=. Make time one more axis of the mesh. {restate}"
    for term in problem.operator:
        if term.varies_in_space or (term.mask is not None and not term.mask.all()):
            return f"{_named(term)} varies in space, and a form cannot be differentiated. {restate}"
    for term in problem.facet_operator:
        if (problem.mesh.f2t[1, np.flatnonzero(term.mask)] >= 0).any():  # type: ignore[arg-type]
            return f"{_named(term)} is bilinear and lies on interior facets. Remove it."
    for term in problem.load + problem.facet_load + problem.facet_operator:
        probe = _facet_probe(problem, term.mask) if term.on_facets else _cell_probe(problem)
        if any(key[1] for key in total([term], probe)):
            return f"{_named(term)} holds a derivative of the test function. {restate}"
    return ""


def _natural_conditions(problem: Description) -> list[Condition]:
    outer = np.append(problem.mesh.f2t[1] < 0, False)
    probe = _facet_probe(problem, outer)
    inside = total(problem.operator, probe)
    conditions = []
    for a, fixed in enumerate(problem.dirichlet.fixed):
        size = max((abs(value) for key, value in inside.items() if key[0] == a), default=0.0)
        orders = np.full(len(outer), -1)
        for (_, index), value in _flux(problem, a, probe).items():
            present = np.broadcast_to(np.abs(value) > NO_FLUX * size, len(probe))
            np.maximum.at(orders, probe.facets[present], sum(index))
        for order in (0, 1):
            facets = (orders == order) & ~fixed
            if facets.any():
                data = partial(_inflow, problem, a)
                conditions.append(Condition(facets, order, partial(_flux, problem, a), data))
    return conditions


def _flux(problem: Description, equation: int, points: Points) -> BoundaryOperator:
    found: BoundaryOperator = {}
    for terms, through_normal in ((problem.operator, True), (problem.facet_operator, False)):
        for (a, i, b, j), value in total(terms, points).items():
            if a == equation and (i > 0) == through_normal:
                key = b, multi_index(problem.dim, j)
                found[key] = found.get(key, 0) + (value * points.normals[i - 1] if i else value)
    return found


def _inflow(problem: Description, equation: int, points: Points) -> Array:
    return _load(problem.facet_load, problem.size, points)[equation]


def _fixed(problem: Description, component: int, points: Points) -> Array:
    return problem.dirichlet(points)[component]


def _load(terms: list[Term], size: int, points: Points) -> Array:
    found = total(terms, points)
    return np.array([found.get((a, 0), 0) + np.zeros(len(points)) for a in range(size)])


def _constant(factors: dict[Any, Any], points: Points) -> dict[Any, Any]:
    return factors


def _named(term: Term) -> str:
    return term.name[0].lower() + term.name[1:]


def _cell_probe(problem: Description) -> Points:
    return problem.triangulation.quadrature.rule(problem.triangulation.simplices(), 2)


def _facet_probe(problem: Description, mask: Any) -> Points:
    faces = problem.triangulation.facet_faces(np.flatnonzero(mask))
    return problem.triangulation.quadrature.rule(faces, 2)
