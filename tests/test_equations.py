"""Equations up to second order, solved by finite elements against manufactured solutions."""

import pickle

import pytest
import skfem
import skfem.models
import sympy as sp
from sympy import Derivative, DiracDelta, Eq, Heaviside, Piecewise, cos, exp, sin

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import numeric, x, y
from demos.catalogue.meshes import CENTRED, UNIT, box, mapped, rotation
from demos.catalogue.systems import laplacian
from wrfm_skfem import dn

u, v, p = (sp.Function(name)(x, y) for name in "uvp")
SQUARE, WIDE = box(UNIT, UNIT, cells=3), box(CENTRED, UNIT, cells=(4, 2))
SMOOTH = exp(x / 2) * sin(y + 1) + x * y
state = wrfm.Problem.from_equations


def error(problem, exact):
    solution = wrfm.solve_fem(problem, degree=4, refine=1)
    return wrfm.compare(solution, numeric(exact, problem.mesh.dim())).l2


def holds(operator, exact=SMOOTH):
    return Eq(operator(u), operator(exact).doit())


OPERATORS = {
    "negative": lambda w: -laplacian(w),
    "tiny": lambda w: 1e-14 * laplacian(w),
    "imaginary": lambda w: sp.I * laplacian(w) + w,
    "variable": lambda w: (2 + x) * w.diff(x, 2) + y * w.diff(x, y) + exp(x) * w.diff(y, 2) - w,
    "outer factor": lambda w: exp(y + x) * Derivative((1 + x) * w.diff(x) - w, x) + w.diff(y, 2),
}
CONDITIONS = {
    "neumann": dn,
    "robin": lambda w: 3 * dn(w) + (1 + y) * w,
    "oblique": lambda w: dn(w) + (dn(x) * w.diff(y) - dn(y) * w.diff(x)) / 3,
    "value": lambda w: (2 + y) * w,
}


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("operator", OPERATORS)
def test_scalar_equation(operator, condition):
    mesh, side = mapped(SQUARE, lambda q: rotation(0.3) @ q), CONDITIONS[condition]
    boundary = {("right", "top"): Eq(side(u), side(SMOOTH))}
    problem = state(mesh, holds(OPERATORS[operator]), u, {("left", "bottom"): SMOOTH}, boundary)
    assert error(problem, SMOOTH) < 1e-7


def test_robin_condition_on_a_curved_boundary():
    condition = Eq(dn(u) + u, dn(SMOOTH) + SMOOTH)
    problem = state(skfem.MeshTri2.init_circle(2), holds(laplacian), u, boundary=condition)
    assert error(problem, SMOOTH) < 1e-7


def test_no_flux_passes_a_side_without_a_condition():
    exact = cos(sp.pi * x) * exp(y)
    problem = state(SQUARE, holds(laplacian, exact), u, {("top", "bottom"): exact})
    assert error(problem, exact) < 1e-5


@pytest.mark.parametrize("rate", [lambda w: w.diff(y), lambda w: Derivative((1 + y) * w, y)])
def test_the_last_face_in_time_gets_no_condition(rate):
    equation = holds(lambda w: rate(w) - w.diff(x, 2))
    assert error(state(SQUARE, equation, u, {("left", "right", "bottom"): SMOOTH}), SMOOTH) < 1e-6


@pytest.mark.parametrize(
    "k", [Piecewise((1, x < 0), (10, True)), 1 + 9 * Heaviside(x), (11 + 9 * sp.sign(x)) / 2]
)
def test_jumping_coefficient(k):
    exact = Piecewise((x, x < 0), (x / 10, True))
    equation = Eq(Derivative(k * u.diff(x), x) + Derivative(k * u.diff(y), y), 0)
    assert error(state(WIDE, equation, u, {("left", "right"): exact}), exact) < 1e-11


def test_a_heaviside_coefficient_survives_diff():
    k, exact = 1 + 9 * Heaviside(x), sp.Min(x, x / 10)
    equation = Eq((k * u.diff(x)).diff(x) + k * u.diff(y, 2), 0)
    assert error(state(WIDE, equation, u, exact), exact) < 1e-11


@pytest.mark.parametrize("kink", [abs(x), x * Heaviside(2 * x), abs(x) ** 3, sp.Max(x, 0)])
def test_the_laplacian_of_a_kink_holds_its_sheet(kink):
    exact = kink * (1 + y)
    assert error(state(WIDE, holds(laplacian, exact), u, exact), exact) < 1e-11


def test_a_slanted_sheet_and_symbols_without_assumptions():
    a, b = sp.symbols("a b")
    w = sp.Function("w")(a, b)
    mesh = mapped(WIDE, lambda q: [q[0] + q[1], q[1]])
    equation = Eq(w.diff(a, 2) + w.diff(b, 2), 12 * DiracDelta(3 * a - 3 * b))
    assert error(state(mesh, equation, w, abs(a - b)), abs(x - y)) < 1e-11


def test_a_point_source_is_the_one_of_the_forms():
    equation = Eq(laplacian(u), -6 * (1 + x) * DiracDelta(2 * x - 0.8) * DiracDelta(y - 0.3))
    forms = wrfm.Problem(
        SQUARE, skfem.models.laplace, wrfm.PointSource([0.4, 0.3], 4.2), dirichlet=0.0
    )
    found, wanted = (wrfm.solve_fem(q, degree=2) for q in (state(SQUARE, equation, u, 0), forms))
    assert wrfm.compare(found, wanted).l2 < 1e-12


@pytest.mark.parametrize("place", [0.5, 0.375])
def test_a_point_source_on_a_line(place):
    w = sp.Function("w")(x)
    problem = state(box(UNIT), Eq(-w.diff(x, 2), DiracDelta(x - place)), w, 0)
    assert error(problem, sp.Min(x * (1 - place), place * (1 - x))) < 1e-11


def test_a_wave_leaves_through_an_absorbing_side():
    wave = exp(3 * sp.I * x)
    boundary = {"left": Eq(u, 1), "right": Eq(dn(u), 3 * sp.I * u)}
    assert error(state(SQUARE, Eq(laplacian(u) + 9 * u, 0), u, boundary=boundary), wave) < 1e-5


def stress(first, second, pressure=0, lame=3):
    gradient = sp.Matrix([first, second]).jacobian([x, y])
    return gradient + gradient.T + (lame * gradient.trace() - pressure) * sp.eye(2)


def divergence(tensor, derivative=sp.diff):
    return sp.Matrix([derivative(tensor[k, 0], x) + derivative(tensor[k, 1], y) for k in (0, 1)])


NORMAL = sp.Matrix([dn(x), dn(y)])


@pytest.mark.parametrize("derivative", [sp.diff, Derivative])
def test_a_bar_under_tension_has_free_sides(derivative):
    first, second = divergence(stress(u, v), derivative)
    boundary = {"right": Eq(stress(u, v) * NORMAL, sp.Matrix([16, 0]))}
    rollers = {"left": (0, None), "bottom": (None, 0)}
    problem = state(SQUARE, [Eq(-1e3 * second, 0), Eq(first, 0)], [u, v], rollers, boundary)
    assert error(problem, [5 * x, -3 * y]) < 1e-11


@pytest.mark.parametrize("outlet", ["none", "traction"])
def test_stokes_flow_in_a_channel(outlet):
    exact = [y * (1 - y), 0, 2 * (1 - x)]
    equations = [
        Eq(u.diff(x) + v.diff(y), 0),
        Eq(laplacian(u), p.diff(x)),
        Eq(laplacian(v), p.diff(y)),
    ]
    traction = Eq(stress(u, v, p, 0) * NORMAL, stress(*exact, 0) * NORMAL)
    walls = {("left", "top", "bottom"): (exact[0], 0, None)}
    boundary = {"right": traction} if outlet == "traction" else None
    assert error(state(SQUARE, equations, [[u, v], p], walls, boundary), exact) < 1e-9


def test_coupled_fields_with_coupled_fluxes():
    other = cos(x - y)

    def left(a, b):
        return sp.Matrix([laplacian(a) + b.diff(x), a - (1 + x) * laplacian(b)])

    def side(a, b):
        return sp.Matrix([dn(a) + dn(b), dn(a) - 2 * dn(b) - b])

    boundary = {"top": Eq(side(u, v), side(SMOOTH, other))}
    values = {("left", "right", "bottom"): sp.Matrix([SMOOTH, other])}
    problem = state(SQUARE, Eq(left(u, v), left(SMOOTH, other)), [u, v], values, boundary)
    assert error(problem, [SMOOTH, other]) < 1e-7


def test_a_problem_can_be_sent_to_another_process():
    boundary = {"top": Eq(dn(u) + u, dn(SMOOTH) + SMOOTH)}
    values = {("left", "right", "bottom"): SMOOTH}
    problem = state(SQUARE, holds(OPERATORS["variable"]), u, values, boundary)
    assert error(pickle.loads(pickle.dumps(problem)), SMOOTH) < 1e-7


POISSON, PLATE = Eq(laplacian(u), 1), Eq(laplacian(laplacian(u)), 1)
STEP = Piecewise((1, x < 0), (2, True))
NAVIER = [
    Eq(laplacian(w) + 4 * Derivative(u.diff(x) + v.diff(y), s), 0) for w, s in [(u, x), (v, y)]
]
REFUSALS = [
    ("in a divergence", (Eq(u.diff(x, 2) * u.diff(y, 2), 1), u, 0)),
    ("at most second order", (Eq(u.diff(x, 4) + u**2, 1), u, 0)),
    ("must be linear", (POISSON, u, None, {"left": Eq(u**3, 1)})),
    ("holds k, which", (Eq(sp.Symbol("k") * laplacian(u), 1), u, 0)),
    ("holds v", (Eq(laplacian(u), v), u, 0)),
    ("not left == right", (laplacian(u) == 1, u, 0)),
    ("applied function", (POISSON, sp.Function("u"), 0)),
    ("2 dimension", (POISSON, sp.Function("u")(x), 0)),
    ("as many equations", (POISSON, [u, v], 0)),
    ("only in boundary=", (Eq(laplacian(u), dn(u)), u, 0)),
    ("Equations go in boundary=", (POISSON, u, Eq(u, 0))),
    ("must be a SymPy Eq", (POISSON, u, None, {"left": 0})),
    ("Unknown tag", (POISSON, u, None, {"inlet": Eq(u, 0)})),
    ("does not follow", (Eq(laplacian(u), DiracDelta(x - 0.1)), u, 0)),
    ("outside the domain", (Eq(laplacian(u), DiracDelta(x - 3)), u, 0)),
    ("outside the domain", (Eq(laplacian(u), DiracDelta(x) * DiracDelta(y - 3)), u, 0)),
    ("on the boundary", (Eq(laplacian(u), DiracDelta(x - 1)), u, {"left": 0})),
    ("derivative of a DiracDelta", (Eq(laplacian(u), DiracDelta(x, 1)), u, 0)),
    ("loses the jump", (Eq((STEP * u.diff(x)).diff(x) + u.diff(y, 2), 1), u, 0)),
    ("Remove one", (POISSON, u, 0, {"left": Eq(dn(u), 1)})),
    ("Remove one", (Eq(u.diff(y), u.diff(x, 2)), u, {"left": 0}, {"left": Eq(dn(u), 1)})),
    ("need 2 there", (PLATE, u, 0)),
    ("need 1 there", (Eq(u.diff(y, 2), u.diff(x, 2)), u, {("left", "right", "bottom"): 0})),
    ("what the traction is", (NAVIER, [u, v], {"left": 0})),
    ("NaN or infinity", (Eq(laplacian(u), sp.sqrt(x)), u, 0)),
]


@pytest.mark.parametrize(("message", "arguments"), REFUSALS)
def test_refusal(message, arguments):
    with pytest.raises(wrfm.WRFMError, match=message):
        state(WIDE, *arguments)


def test_finite_elements_say_that_they_have_no_element_for_a_plate():
    with pytest.raises(wrfm.WRFMError, match="no element"):
        wrfm.solve_fem(state(SQUARE, PLATE, u, 0, Eq(dn(u), 0)))


@pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")
def test_a_varying_right_side_gets_no_warning_of_being_zero():
    u = sp.Function("u")(x)
    problem = wrfm.Problem.from_equations(skfem.MeshLine(), Eq(-u.diff(x, 2), 6 * x), u, 0)
    assert wrfm.solve_fem(problem, degree=3)(0.5) == pytest.approx(0.375)
