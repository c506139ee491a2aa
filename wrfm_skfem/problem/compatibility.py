"""The check that the data of a problem with free modes admit a solution."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.triangulation import describe_point
from ..errors import WRFMError
from .description import Description
from .forms import Coefficients, total
from .nullspace import FreeMode, free_modes

# A net load below this share of the gross load is taken for rounding in the data.
BALANCED = 1e-5
# Gauss points per axis of the rules that are tried in turn, until one finds the data balanced.
COUNTS = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377, 610)
# No rule after the third has more points than this, which takes about half a second.
MOST_POINTS = 2_000_000
# The change between rules, times this, bounds the quadrature error even of singular data.
QUADRATURE_MARGIN = 4.0
# A parabola through an arc of angle a misses lengths and areas by about a**4 / 500.
ARC_ERROR = 1 / 400


def require_compatible(problem: Description, modes: list[FreeMode]) -> None:
    """Refuse data that do work on a free mode of the adjoint, for then there is no solution."""
    tests = free_modes(problem, adjoint=True) if modes else []
    if not tests:
        return
    for t in [None] if problem.time is None else np.linspace(*problem.time, 4)[1:]:
        _require_balance_at(problem, tests, t)


def _require_balance_at(problem: Description, tests: list[FreeMode], t: float | None) -> None:
    slack = BALANCED + _geometry_error(problem)
    nets: list[Array] = []
    for count in COUNTS:
        if len(nets) >= 3 and len(problem.triangulation) * count**problem.dim > MOST_POINTS:
            break
        net, gross = _work(problem, tests, count, t)
        nets.append(net)
        if count > 2 and (np.abs(net) <= slack * gross).all():
            return
    doubt = QUADRATURE_MARGIN * np.abs(np.diff(nets[-3:], axis=0)).max(axis=0)
    refused = np.flatnonzero(np.abs(net) > slack * gross + doubt)
    if len(refused):
        first = min(refused, key=lambda index: tests[index].affine[:, 1:].any())
        raise WRFMError(_explain(problem, tests[first], net[first], gross[first]))


def _work(problem: Description, tests: list[FreeMode], count: int, t: float | None) -> Array:
    """Return the net and the gross work (2, tests) of all data on each test."""
    triangulation = problem.triangulation
    rule = triangulation.quadrature.rule
    work = np.zeros((2, len(tests)), dtype=np.result_type(problem.dtype, float))

    def add(points: Points, load: Coefficients, weights: Array | float) -> None:
        bodies = problem.bodies[points.cells]
        for index, test in enumerate(tests):
            jet, here = test(points.x), (bodies == test.body) * weights
            for (a, i), value in load.items():
                density = here * value * (test.affine[a, i] if i else jet[a])
                work[:, index] += density.sum(), np.abs(density).sum()

    # Term by term, so that loads which cancel each other still count toward the gross.
    if problem.load:
        points = rule(triangulation.simplices(), count)
        for term in problem.load:
            add(points, total([term], points, t), points.weights)
    for term in problem.facet_load:
        points = rule(triangulation.facet_faces(np.flatnonzero(term.mask)), count + 1)  # type: ignore[arg-type]
        add(points, total([term], points, t), points.weights)
    for source in problem.sources:
        add(source.point, {(a, 0): value for a, value in enumerate(source(t))}, 1.0)
    for conductor in problem.dirichlet.conductors:
        point = rule(triangulation.facet_faces(np.flatnonzero(conductor.facets)[:1]), 1)[:1]
        add(point, {(conductor.component, 0): conductor.flux(t)}, 1.0)
    for points, data in _prescribed(problem, count + 1, t):
        inflow: Coefficients = {}
        for (a, i, b, j), value in total(problem.operator, points, t).items():
            if j > 0:
                inflow[a, i] = inflow.get((a, i), 0) - value * points.normals[j - 1] * data[b]
        add(points, inflow, points.weights)
        # Sliding walls carry no flow, but set the scale for what rounding lets through.
        net = work[0].copy()
        for (a, i, b, j), value in total(problem.operator, points, t).items():
            if j > 0 and not problem.has_trace[a]:
                add(points, {(a, i): value * data[b]}, points.weights)
        work[0] = net
    return work


def _prescribed(
    problem: Description, count: int, t: float | None
) -> Iterator[tuple[Points, Array]]:
    """Yield rules on sides with the part of u that is prescribed there."""
    triangulation, dirichlet = problem.triangulation, problem.dirichlet
    rule = triangulation.quadrature.rule
    held = np.flatnonzero(dirichlet.fixed[:, :-1].any(axis=0) & (problem.mesh.f2t[1] < 0))
    if len(held):
        points = rule(triangulation.facet_faces(held), count)
        yield points, dirichlet(points, t)
    for slip in dirichlet.slips:
        points = rule(triangulation.facet_faces(np.flatnonzero(slip.facets)), count)
        data: Array = np.zeros((problem.size, len(points)), dtype=problem.dtype)
        data[slip.components] = points.normals * slip.value(points.x, t)
        yield points, data
    for joint in problem.joints:
        points = joint.rule(triangulation, count)
        yield points, joint.offset(points.x, t) * joint.tied[:, None]


def _geometry_error(problem: Description) -> float:
    """Return the relative error of integrals that a second-order mesh makes on a round boundary."""
    mesh, triangulation = problem.mesh, problem.triangulation
    if mesh.doflocs.shape[1] == mesh.nvertices:
        return 0.0
    faces = triangulation.facet_faces(mesh.boundary_facets())
    normals = triangulation.quadrature.rule(faces, 2).normals.reshape(problem.dim, len(faces), -1)
    # Two Gauss points span 1 / sqrt(3) of an edge.
    turn = np.sqrt(3) * np.linalg.norm(normals[..., None] - normals[:, :, None], axis=0).max()
    return float(ARC_ERROR * (problem.dim - 1) ** 3 * turn**4)


def _explain(problem: Description, test: FreeMode, net: complex, gross: complex) -> str:
    mesh, bodies = problem.mesh, problem.bodies
    where = ""
    if bodies.max() > 0:
        middle = mesh.p[:, mesh.t[:, np.argmax(bodies == test.body)]].mean(axis=1)
        where = f" on the separate part of the mesh near {describe_point(middle)}"
    amount = f"{abs(net):.3g}, which is {abs(net / gross):.2g} of the gross amount"
    moved = np.flatnonzero(test.affine.any(axis=1))
    if not problem.has_trace[moved].any():
        return (
            f"The problem has no solution{where}: the Dirichlet data and the sources give a net "
            f"inflow or outflow of {amount}. Balance the flow, or leave an outlet free."
        )
    field = np.searchsorted(np.cumsum(problem.layout), moved[0], side="right")
    if problem.layout[field] == problem.dim > 1:
        load = "moment" if test.affine[:, 1:].any() else f"force in component {moved[0]}"
        return (
            f"The problem has no solution{where}: the body is free to move under an unbalanced "
            f"{load} of {amount}. Balance the loads, or add the missing boundary condition with "
            "dirichlet=."
        )
    which = f" for component {moved[0]}" if problem.size > 1 else ""
    return (
        f"The pure Neumann problem{which} has no solution{where}: its data are not compatible. "
        f"Sources and boundary fluxes must balance, but they sum to {amount}. Correct the data, "
        "or add the missing boundary condition with dirichlet= or a Robin term."
    )
