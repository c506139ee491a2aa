"""Curl-curl and mixed forms at re-entrant corners: the right field, or a refusal."""

from functools import cache

import numpy as np
import pytest
import skfem
import sympy as sp
from skfem import BilinearForm, LinearForm, MeshHex, MeshQuad, MeshTri
from skfem.helpers import curl, ddot, div, dot, grad, inner

import wrfm_skfem as wrfm
from wrfm_skfem.problem.problem import describe

WRONG = "would converge to a wrong field"
SOLVERS = [wrfm.solve, wrfm.solve_fem]


def walls(mesh):
    """Tag the boundary by the axis to which it is normal."""
    facets = mesh.boundary_facets()
    extents = np.ptp(mesh.p[:, mesh.facets[:, facets]], axis=1)
    return mesh.with_boundaries({a: facets[e < 1e-9] for a, e in zip("xyz", extents, strict=False)})


def notched(kind, dim):
    block = kind.init_tensor(*[np.array([-1.0, 0.0, 1.0])] * dim)
    return walls(block.restrict(lambda x: (x[0] < 0) | (x[1] < 0)))


L_SHAPE, SQUARE = walls(MeshTri.init_lshaped()), walls(MeshTri().refined(1))
TANGENTIAL = {"x": (None, 0.0), "y": (0.0, None)}
NORMAL = {"x": (0.0, None), "y": (None, 0.0)}


def maxwell(weight=lambda x: 0.0, shift=1.0):
    @BilinearForm
    def form(u, v, w):
        return inner(curl(u), curl(v)) + weight(w.x) * div(u) * div(v) + shift * dot(u, v)

    return form


REGULARISED = maxwell(lambda x: 1.0)


@LinearForm
def current(v, w):
    """It has no divergence, so the field has none, and a term in div(u) changes nothing."""
    return (1 + w.x[1]) * v[0] + 0.5 * v[1]


def problem(form, *terms, mesh=L_SHAPE, dirichlet=TANGENTIAL):
    return wrfm.Problem(mesh, form, current, *terms, dirichlet=dirichlet, components=mesh.dim())


def with_multiplier():
    @BilinearForm
    def form(u, p, v, q, w):
        return curl(u) * curl(v) + dot(u, v) - p * div(v) - q * div(u)

    load = LinearForm(lambda v, q, w: current.form(v, w))
    held = {side: (*value, None) for side, value in TANGENTIAL.items()}
    return wrfm.Problem(L_SHAPE, form, load, dirichlet=held, components=(2, 1))


@cache
def graded():
    mesh = MeshTri.init_lshaped().refined(3)
    for step in range(10):
        distances = np.hypot(*mesh.p[:, mesh.t].mean(axis=1))
        mesh = mesh.refined(np.flatnonzero(distances < 0.3 * 0.6**step))
    return mesh


@cache
def edge_elements(shift=1.0):
    basis = skfem.Basis(graded(), skfem.ElementTriN2())
    matrix = BilinearForm(lambda u, v, w: curl(u) * curl(v) + shift * dot(u, v)).assemble(basis)
    x = skfem.solve(*skfem.condense(matrix, current.assemble(basis), D=basis.get_dofs()))
    return basis, np.asarray(basis.interpolate(x))


def error(solution, basis, field):
    assert solution.report.converged
    x = np.asarray(basis.global_coordinates())
    difference = solution(x.reshape(2, -1))[:2].reshape(x.shape) - field
    return np.sqrt((basis.dx * difference**2).sum() / (basis.dx * field**2).sum())


@pytest.mark.parametrize(
    "solver", [wrfm.solve, pytest.param(wrfm.solve_fem, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("weight", "shift"),
    [(lambda x: 0.0, 1.0), (lambda x: 0.0, -2.5), (lambda x: dot(x, x), 1.0)],
    ids=["curl alone", "time-harmonic", "weighted divergence"],
)
def test_what_is_taken_agrees_with_edge_elements(weight, shift, solver):
    solution = solver(problem(maxwell(weight, shift)), tol=1e-2)
    assert error(solution, *edge_elements(shift)) < 3e-2


def test_the_mixed_poisson_problem_agrees_with_the_primal_one():
    mixed = BilinearForm(lambda s, u, t, v, w: dot(s, t) - u * div(t) - div(s) * v)
    source = LinearForm(lambda t, v, w: -1.0 * v)
    solution = wrfm.solve(wrfm.Problem(L_SHAPE, mixed, source, components=(2, 1)), tol=1e-2)
    basis = skfem.Basis(graded(), skfem.ElementTriP2())
    matrix = BilinearForm(lambda u, v, w: dot(grad(u), grad(v))).assemble(basis)
    load = LinearForm(lambda v, w: 1.0 * v).assemble(basis)
    primal = skfem.solve(*skfem.condense(matrix, load, D=basis.get_dofs()))
    assert error(solution, basis, -basis.interpolate(primal).grad) < 3e-2


@pytest.mark.slow
def test_random_features_take_a_multiplier_for_the_divergence():
    assert error(wrfm.solve(with_multiplier(), tol=3e-2), *edge_elements()) < 3e-2


def test_finite_elements_refuse_a_multiplier_for_the_divergence():
    with pytest.raises(wrfm.WRFMError, match=WRONG):
        wrfm.solve_fem(with_multiplier())


def penalty(size):
    @BilinearForm
    def form(u, v, w):
        return size * (u[0] * w.n[1] - u[1] * w.n[0]) * (v[0] * w.n[1] - v[1] * w.n[0])

    return wrfm.on(form, facets=("x", "y"))


def turned(mesh):
    return type(mesh)(np.array([[0.8, -0.6], [0.6, 0.8]]) @ mesh.p, mesh.t)


def by_equations(mesh):
    x, y = sp.symbols("x y", real=True)
    u, v = sp.Function("u")(x, y), sp.Function("v")(x, y)
    equations = [sp.Eq(f - f.diff(x, 2) - f.diff(y, 2), 1) for f in (u, v)]
    no_charge = sp.Eq(u.diff(x) + v.diff(y), 0)
    return wrfm.Problem.from_equations(mesh, equations, [[u, v]], TANGENTIAL, no_charge)


@BilinearForm(dtype=complex)
def anisotropic(u, v, w):
    charge = [2 * f.grad[0, 0] + f.grad[1, 1] for f in (u, v)]
    return 1e-9 * (curl(u) * curl(v) + (1 + 1j) * charge[0] * charge[1] + dot(u, v))


HALVES = SQUARE.with_boundaries(
    {
        "near": lambda x: (x[1] == 0) & (x[0] < 0.5),
        "far": lambda x: (x[1] == 0) & (x[0] > 0.5),
    }
)
SCREEN = walls(MeshTri().refined(2)).with_boundaries(
    {"screen": lambda x: (x[1] == 0.5) & (x[0] < 0.5)}, boundaries_only=False
)
SOLID = {"x": (None, 0.0, 0.0), "y": (0.0, None, 0.0), "z": (0.0, 0.0, None)}
# Each problem, the place of its singularity, and the power of r there.
REFUSED = {
    "tangential": (lambda: problem(REGULARISED), "(0, 0)", -1 / 3),
    "normal": (lambda: problem(REGULARISED, dirichlet=NORMAL), "(0, 0)", -1 / 3),
    "quadrilaterals": (lambda: problem(REGULARISED, mesh=notched(MeshQuad, 2)), "(0, 0)", -1 / 3),
    "slanted": (
        lambda: problem(REGULARISED, mesh=turned(L_SHAPE), dirichlet=wrfm.Normal(0.0)),
        "(0, 0)",
        -1 / 3,
    ),
    "penalty": (lambda: problem(REGULARISED, penalty(1e8), dirichlet=None), "(0, 0)", -1 / 3),
    "faint weight": (lambda: problem(maxwell(lambda x: dot(x, x) ** 0.2)), "(0, 0)", -1 / 3),
    "anisotropic": (lambda: problem(anisotropic), "(0, 0)", -1 / 3),
    "equations": (lambda: by_equations(L_SHAPE), "(0, 0)", -1 / 3),
    "change of wall": (
        lambda: problem(
            REGULARISED, mesh=HALVES, dirichlet={"near": (0.0, None), "far": (None, 0.0)}
        ),
        "(0.5, 0)",
        -1 / 2,
    ),
    "screen": (
        lambda: problem(REGULARISED, mesh=SCREEN, dirichlet=TANGENTIAL | {"screen": (0.0, None)}),
        "(0.5, 0.5)",
        -1 / 2,
    ),
    "edge": (
        lambda: problem(REGULARISED, mesh=notched(MeshHex, 3), dirichlet=SOLID),
        "(0, 0,",
        -1 / 3,
    ),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", REFUSED)
def test_curl_and_divergence_together_are_refused_at_a_singular_corner(name, solver):
    state, place, power = REFUSED[name]
    with pytest.raises(wrfm.WRFMError, match=WRONG) as refusal:
        solver(state())
    assert place in str(refusal.value) and f"r^{power:.2f}" in str(refusal.value)


TAKEN = {
    "convex": lambda: problem(REGULARISED, mesh=SQUARE),
    "convex, two kinds of wall": lambda: problem(REGULARISED, mesh=SQUARE, dirichlet=(0.0, None)),
    "convex solid": lambda: problem(REGULARISED, mesh=walls(skfem.MeshTet()), dirichlet=SOLID),
    "convex, by equations": lambda: by_equations(SQUARE),
    "all held": lambda: problem(REGULARISED, dirichlet=0.0),
    "impedance": lambda: problem(REGULARISED, penalty(1.0), dirichlet=None),
    "gradient": lambda: problem(BilinearForm(lambda u, v, w: ddot(grad(u), grad(v)))),
}


@pytest.mark.parametrize("name", TAKEN)
def test_other_walls_and_forms_are_taken(name):
    stated = TAKEN[name]()
    solution = wrfm.solve_fem(stated, degree=2, refine=1)
    assert np.isfinite(solution(stated.mesh.p)).all() and solution.report.estimated_error < 0.5


def test_a_round_hole_is_taken_and_its_polygon_is_not():
    polar = skfem.MeshTri2.from_mesh(MeshTri.init_tensor([1, 2], np.linspace(0, 1.5, 5)))
    radius, angle = polar.doflocs
    x = radius * np.array([np.cos(angle), np.sin(angle)])
    curved, faceted = skfem.MeshTri2(x, polar.t), MeshTri(x[:, : polar.nvertices], polar.t)
    describe(problem(REGULARISED, mesh=curved, dirichlet=wrfm.Normal(0.0)))
    with pytest.warns(wrfm.WRFMWarning, match="curve"), pytest.raises(wrfm.WRFMError, match=WRONG):
        describe(problem(REGULARISED, mesh=faceted, dirichlet=wrfm.Normal(0.0)))
