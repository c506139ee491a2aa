"""Known solutions satisfy the strong form that the pointwise methods read."""

import numpy as np
import pytest
import sympy as sp
from sympy import Eq, exp, sin

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import AXES, manufactured, numeric, x, y
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.systems import laplacian
from demos.paper import problems as paper
from wrfm_skfem import dn
from wrfm_skfem.problem.problem import describe
from wrfm_skfem.problem.strong import strong_form

u = sp.Function("u")(x, y)
SQUARE, SMOOTH = box(UNIT, UNIT, cells=2), exp(x / 2) * sin(y + 1) + x * y


def points(problem, facets=None):
    cut = describe(problem).triangulation
    where = cut.simplices() if facets is None else cut.facet_faces(np.flatnonzero(facets))
    return cut.quadrature.rule(where, 10)


def applied(factors, function, at):
    dim = len(at.x)
    return sum(
        factor * numeric(sp.diff(function, *zip(AXES, key[-1], strict=False)), dim)(at.x)
        for key, factor in factors.items()
    )


def assert_solves(problem, exact, orders):
    """Also check how many conditions each side has, by their orders."""
    strong, inside = strong_form(describe(problem)), points(problem)
    assert np.allclose(applied(strong.operator(inside), exact, inside), strong.load(inside)[0])
    for condition in strong.conditions:
        at = points(problem, condition.facets)
        assert np.allclose(applied(condition.operator(at), exact, at), condition.data(at))
    for side, wanted in orders.items():
        facet = problem.mesh.boundaries[side][0]
        assert sorted(c.order for c in strong.conditions if c.facets[facet]) == wanted


def test_forms_with_natural_and_robin_sides():
    setup = manufactured(SQUARE, SMOOTH, k=3, rate=2, natural=("top",), robin=1 + x)
    assert_solves(setup.problem, SMOOTH, {"top": [1], "left": [0]})


@pytest.mark.parametrize(
    ("case", "message"), [("variable_coefficients", "varies in space"), ("kellogg", "varies")]
)
def test_forms_without_a_strong_form_say_why(case, message):
    with pytest.raises(wrfm.WRFMError, match=message):
        strong_form(describe(CASES[case].build()))


def test_sixth_order_with_nested_normal_derivatives():
    def operator(w):
        return laplacian((2 + x * y) * laplacian(laplacian(w)))

    sides = [Eq(u, SMOOTH), Eq(dn(u), dn(SMOOTH)), Eq(dn(dn(u)), dn(dn(SMOOTH)))]
    problem = wrfm.Problem.from_equations(SQUARE, Eq(operator(u), operator(SMOOTH)), u, None, sides)
    assert_solves(problem, SMOOTH, {"top": [0, 1, 2]})
    second = [c for c in strong_form(describe(problem)).conditions if c.order == 2]
    assert {key[1] for c in second for key in c.operator(points(problem, c.facets))} == {
        (2, 0),
        (0, 2),
    }


def test_a_wave_equation_has_two_conditions_at_first_and_none_at_last():
    wave, values = sin(x - y), ("left", "right", "bottom")
    equation, start = Eq(u.diff(y, 2), u.diff(x, 2)), {"bottom": Eq(u.diff(y), wave.diff(y))}
    problem = wrfm.Problem.from_equations(SQUARE, equation, u, {values: wave}, start)
    assert_solves(problem, wave, {"bottom": [0, 1], "top": [], "left": [0]})


def test_a_heat_equation_has_insulated_sides_and_a_free_last_face():
    exact = exp(-y) * sp.cos(x)
    values = {("right", "bottom"): exact}
    problem = wrfm.Problem.from_equations(SQUARE, Eq(u.diff(y), u.diff(x, 2)), u, values)
    assert_solves(problem, exact, {"bottom": [0], "top": [], "left": [1]})


def test_the_plates_of_the_catalogue():
    beam = sp.cosh(2 * x) - sp.cos(3 * x)
    assert_solves(CASES["tapered_cantilever"].build(), beam, {"left": [0, 1], "right": [2, 3]})
    sines = sin(sp.pi * x) * sin(2 * sp.pi * y)
    assert_solves(CASES["simply_supported_plate"].build(), sines, {"top": [0, 2]})
    assert CASES["clamped_plate"].exact([0.5, 0.5]) == pytest.approx(0.001265319087, rel=1e-9)


def test_the_adjoint_moves_every_derivative_onto_the_test():
    left = (1 + x * y**2) * u.diff(x, 2, y) + exp(x) * u.diff(y, 2) + sin(y) * u.diff(x)
    problem = wrfm.Problem.from_equations(SQUARE, Eq(left, 0), u, 0)
    strong, at, test = (
        strong_form(describe(problem)),
        points(problem),
        (x * (1 - x) * y * (1 - y)) ** 3,
    )
    forward = applied(strong.operator(at), SMOOTH, at) * numeric(test, 2)(at.x)
    backward = applied(strong.adjoint(at), test, at) * numeric(SMOOTH, 2)(at.x)
    assert at.weights @ backward == pytest.approx(at.weights @ forward, rel=1e-8)


def test_a_sheet_keeps_the_sign_of_its_equation():
    problem = paper.helmholtz(repaired=True).problem
    (sheet,) = strong_form(describe(problem)).sheets
    at = points(problem, sheet.facets)
    assert at.weights.sum() == pytest.approx(1)
    assert np.allclose(sheet.density(at), 2 * np.cos(at.x[1] ** 2))
