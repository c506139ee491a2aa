"""Problems that tempt a solver into a confident wrong answer, held to the promise."""

import numpy as np
import pytest
import skfem
from promise import PATIENT, PROMISE, case_of, converged, kept
from skfem import BilinearForm, LinearForm
from skfem.helpers import div, dot
from skfem.models import laplace, unit_load
from sympy import Matrix, cos, exp, pi, sin

import wrfm_skfem as wrfm
from demos.catalogue.case import Setup
from demos.catalogue.manufactured import advection, conduction, manufactured, numeric, source, x, y
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.rules import box_rule, mesh_rule

SQUARE, RULE = box(UNIT, UNIT), box_rule(UNIT, UNIT)
SIDES = ("left", "right", "bottom", "top")
SMOOTH = exp(x * y) * sin(3 * x + y + 1)
# No edge of the meshes lies here.
PLACE = 0.4137


def holds(setup, tol=1e-4):
    kept(case_of(setup), tol)


def wall(ends, conductivities, dim):
    """Layers that the mesh does not follow, between the values 0 and 1."""
    resistance = np.append(0, np.cumsum(np.diff(ends) / conductivities))
    k = wrfm.on(conduction, k=lambda p: np.take(conductivities, np.searchsorted(ends[1:-1], p[0])))
    problem = wrfm.Problem(box(*[UNIT] * dim, cells=2), k, dirichlet={"left": 0.0, "right": 1.0})
    rule = box_rule(*[UNIT] * dim)
    return Setup(problem, lambda p: np.interp(p[0], ends, resistance / resistance[-1]), rule)


@pytest.mark.parametrize(("dim", "width"), [(1, 1e-3), (2, 1e-2), (2, 1e-3), (3, 1e-2)])
def test_a_thin_insulating_layer_inside_cells(dim, width):
    holds(wall([0, PLACE, PLACE + width, 1], [1, width, 1], dim))


def test_a_laminate_inside_cells():
    holds(wall(np.linspace(0, 1, 15), [1, 10] * 7, 2))


def test_a_thin_heated_strip_inside_cells():
    def exact(p):
        heated = np.clip(p[0] - PLACE, 0, 2e-3)
        return -heated * (p[0] - PLACE - heated / 2)

    strip = wrfm.on(source, f=lambda p: 1.0 * (abs(p[0] - PLACE - 1e-3) < 1e-3))
    holds(Setup(wrfm.Problem(SQUARE, laplace, strip, dirichlet={SIDES[:2]: exact}), exact, RULE))


def test_three_hundred_materials():
    k = 10 ** np.random.default_rng(0).uniform(-3, 3, 300)
    truth = wall(np.linspace(0, 1, 301), k, 1)
    ends = {"left": 0.0, "right": 1.0}
    problem = wrfm.Problem(box(UNIT, cells=300), wrfm.on(conduction, k=k), dirichlet=ends)
    holds(truth._replace(problem=problem))


@pytest.mark.parametrize(
    "statement",
    [
        pytest.param({"natural": SIDES, "robin": 1e10}, id="dirichlet data by penalty"),
        pytest.param({"natural": SIDES, "robin": 1e7}, id="stiff robin"),
        pytest.param({"natural": SIDES, "robin": 1e-4}, id="nearly insulated"),
        pytest.param({"k": x**2, "natural": ("left",)}, id="vanishing conductivity"),
        pytest.param({"k": Matrix([[1, 0], [0, 0]]), "natural": SIDES[2:]}, id="one-way"),
        pytest.param({"k": -1, "natural": ("left",)}, id="every sign turned"),
    ],
)
def test_extreme_coefficients(statement):
    holds(manufactured(SQUARE, SMOOTH, **statement))


@pytest.mark.parametrize("term", ["robin", "rate"])
@pytest.mark.parametrize(("size", "tol"), [(1e-5, 1e-4), (1e-7, 1e-4), (1e-9, 1e-2)])
def test_a_level_that_a_faint_term_fixes(term, size, tol):
    holds(manufactured(SQUARE, SMOOTH, natural=SIDES, **{term: size}), tol)


@pytest.mark.slow
@pytest.mark.parametrize("term", ["robin", "rate"])
def test_a_level_that_is_lost_to_rounding_is_said_to_be(term):
    case = case_of(manufactured(SQUARE, SMOOTH, natural=SIDES, **{term: 1e-14}))
    with pytest.warns(wrfm.WRFMWarning):
        u = wrfm.solve(case.build(), method=PATIENT)
    assert not u.report.converged
    assert case.error(u) <= PROMISE * u.report.estimated_error


@pytest.mark.parametrize("tol", [0.5, 1e-1, 1e-12])
def test_extreme_tolerances(tol):
    holds(manufactured(SQUARE, SMOOTH), tol)


def test_more_subdomains_than_cells():
    case = case_of(manufactured(box(UNIT, UNIT, cells=1), SMOOTH))
    u = wrfm.solve(case.build(), subdomains=25, features=36)
    assert u.report.subdomains == 25
    assert case.error(u) <= 1e-7


def test_a_mesh_graded_over_nine_decades():
    lines = np.append(0, np.geomspace(1e-9, 1, 20))
    holds(manufactured(skfem.MeshTri.init_tensor(lines, lines), SMOOTH, rule=RULE), 1e-7)


def test_two_bodies_with_a_narrow_gap():
    def exact(p):
        return np.where(p[0] < 1.0005, np.exp(p[0]) * np.sin(p[1]), 5 + p[0] * p[1])

    nodes = np.hstack([SQUARE.p, SQUARE.p + [[1.001], [0]]])
    mesh = skfem.MeshTri(nodes, np.hstack([SQUARE.t, SQUARE.t + SQUARE.nvertices]))
    holds(Setup(wrfm.Problem(mesh, laplace, dirichlet=exact), exact, mesh_rule(mesh)), 1e-7)


def test_a_singular_side_is_graded_across_and_not_cut_along():
    def exact(p):
        return p[0] ** 0.6

    load = wrfm.on(source, f=lambda p: 0.24 * p[0] ** -1.4)
    problem = wrfm.Problem(skfem.MeshTri(), laplace, load, dirichlet=exact)
    case = case_of(Setup(problem, exact, box_rule(UNIT, UNIT, toward=[0, ()])))
    u = kept(case, 1e-3)
    assert u.report.estimated_error <= 10 * case.error(u)
    assert u.report.subdomains <= 40


def test_no_data_give_exactly_zero():
    u = converged(wrfm.Problem(SQUARE, laplace, dirichlet=0.0))
    assert not u(RULE.x).any()


def test_pure_transport():
    exact, flow = numeric(sin(4 * y - 2 * x), 2), wrfm.on(advection, velocity=numeric([2, 1], 2))
    holds(Setup(wrfm.Problem(SQUARE, flow, dirichlet={("left", "bottom"): exact}), exact, RULE))


def test_an_outflow_layer_of_a_millionth():
    terms = wrfm.on(conduction, k=1e-6), wrfm.on(advection, velocity=numeric([1, 0], 2)), unit_load
    problem = wrfm.Problem(SQUARE, *terms, dirichlet={SIDES[:2]: 0.0})
    rule = box_rule(UNIT, UNIT, toward=[1, ()], levels=14)
    holds(Setup(problem, lambda p: p[0] - np.exp(1e6 * (p[0] - 1)), rule), 1e-3)


def test_darcy_flow_in_mixed_form():
    pressure = cos(pi * x) * exp(y)
    given, wells = numeric(pressure, 2), numeric((pi**2 - 1) * pressure, 2)
    head = LinearForm(lambda v, q, w: -given(w.x) * dot(v, w.n))
    problem = wrfm.Problem(
        SQUARE,
        BilinearForm(lambda u, p, v, q, w: dot(u, v) - p * div(v) - q * div(u)),
        LinearForm(lambda v, q, w: -wells(w.x) * q),
        wrfm.on(head, facets=SIDES),
        components=(2, 1),
    )
    holds(Setup(problem, numeric([-pressure.diff(x), -pressure.diff(y), pressure], 2), RULE))


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_a_drift_that_vanishes_on_cuts_and_magnifies_a_boundary_value_a_millionfold(tol):
    def density(p):
        return np.exp(-25 * (p[0] ** 2 - 0.25) ** 2)

    @BilinearForm
    def fokker_planck(u, v, w):
        return (u.grad[0] + 100 * w.x[0] * (w.x[0] ** 2 - 0.25) * u) * v.grad[0]

    problem = wrfm.Problem(box((-1, 1)), fokker_planck, dirichlet={"left": density})
    holds(Setup(problem, density, box_rule((-1, 1))), tol)
