"""A problem as equations that hold point by point, for the methods that do not read forms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.quadrature import Points
from ..errors import WRFMError
from .forms import Term, total
from .problem import Problem, Source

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
    """

    order: int
    operator: Callable[[Points], Operator]
    adjoint: Callable[[Points], Operator]
    load: Callable[[Points], Array]
    sheets: list[Sheet]
    sources: list[Source]
    conditions: list[Condition]
    regions: Array


def strong_form(problem: Problem) -> StrongForm:
    """Return the problem's equations, or say why it has none that hold point by point."""
    if isinstance(problem._strong, StrongForm):
        return problem._strong
    reason = problem._strong or _obstacle(problem)
    if reason:
        raise WRFMError(f'The problem has no strong form: {reason} Or use method="weak".')
    operator: Operator = {}
    for (a, i, b, j), value in total(problem._operator, _cell_probe(problem)).items():
        key = a, b, multi_index(problem._dim, i, j)
        operator[key] = operator.get(key, 0) + (-value if i else value)
    operator = {key: value for key, value in operator.items() if value != 0}
    adjoint = {key: (-1) ** sum(key[2]) * value for key, value in operator.items()}
    interior = np.append(problem.mesh.f2t[1] >= 0, False)
    masks = [term.mask for term in problem._load if term.mask is not None]
    regions = np.unique([np.ones(problem.mesh.nelements), *masks], axis=1, return_inverse=True)[1]
    return StrongForm(
        order=max((sum(key[2]) for key in operator), default=0),
        operator=partial(_constant, operator),
        adjoint=partial(_constant, adjoint),
        load=partial(_load, problem._load, problem._size),
        sheets=[
            Sheet(term.mask & interior, partial(_load, [term], problem._size))
            for term in problem._facet_load
            if (term.mask & interior).any()
        ],
        sources=problem._sources,
        conditions=dirichlet_conditions(problem) + _natural_conditions(problem),
        regions=regions.ravel(),
    )


def multi_index(dim: int, *slots: int) -> MultiIndex:
    """Return the multi-index of derivatives numbered as in forms, where 0 stands for none."""
    return tuple(slots.count(axis + 1) for axis in range(dim))


def dirichlet_conditions(problem: Problem) -> list[Condition]:
    value = multi_index(problem._dim)
    return [
        Condition(fixed, 0, partial(_constant, {(a, value): 1.0}), partial(_fixed, problem, a))
        for a, fixed in enumerate(problem._dirichlet.fixed)
        if fixed.any()
    ]


def _obstacle(problem: Problem) -> str:
    restate = "State it with Problem.from_equations."
    if problem.time is not None:
        return f"it has time=. Make time one more axis of the mesh. {restate}"
    for term in problem._operator:
        if term.varies_in_space or (term.mask is not None and not term.mask.all()):
            return f"{_named(term)} varies in space, and a form cannot be differentiated. {restate}"
    for term in problem._facet_operator:
        if (problem.mesh.f2t[1, np.flatnonzero(term.mask)] >= 0).any():  # type: ignore[arg-type]
            return f"{_named(term)} is bilinear and lies on interior facets. Remove it."
    for term in problem._load + problem._facet_load + problem._facet_operator:
        probe = _facet_probe(problem, term.mask) if term.on_facets else _cell_probe(problem)
        if any(key[1] for key in total([term], probe)):
            return f"{_named(term)} holds a derivative of the test function. {restate}"
    return ""


def _natural_conditions(problem: Problem) -> list[Condition]:
    outer = np.append(problem.mesh.f2t[1] < 0, False)
    probe = _facet_probe(problem, outer)
    inside = total(problem._operator, probe)
    conditions = []
    for a, fixed in enumerate(problem._dirichlet.fixed):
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


def _flux(problem: Problem, equation: int, points: Points) -> BoundaryOperator:
    found: BoundaryOperator = {}
    for terms, through_normal in ((problem._operator, True), (problem._facet_operator, False)):
        for (a, i, b, j), value in total(terms, points).items():
            if a == equation and (i > 0) == through_normal:
                key = b, multi_index(problem._dim, j)
                found[key] = found.get(key, 0) + (value * points.normals[i - 1] if i else value)
    return found


def _inflow(problem: Problem, equation: int, points: Points) -> Array:
    return _load(problem._facet_load, problem._size, points)[equation]


def _fixed(problem: Problem, component: int, points: Points) -> Array:
    return problem._dirichlet(points)[component]


def _load(terms: list[Term], size: int, points: Points) -> Array:
    found = total(terms, points)
    return np.array([found.get((a, 0), 0) + np.zeros(len(points)) for a in range(size)])


def _constant(factors: dict[Any, Any], points: Points) -> dict[Any, Any]:
    return factors


def _named(term: Term) -> str:
    return term.name[0].lower() + term.name[1:]


def _cell_probe(problem: Problem) -> Points:
    return problem._triangulation.quadrature.rule(problem._triangulation.simplices(), 2)


def _facet_probe(problem: Problem, mask: Any) -> Points:
    faces = problem._triangulation.facet_faces(np.flatnonzero(mask))
    return problem._triangulation.quadrature.rule(faces, 2)
