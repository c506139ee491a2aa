"""The paper's method as printed."""

import numpy as np
import pytest
import sympy as sp
from skfem.models import laplace
from smooth_equations import error, smooth

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import source, x
from demos.catalogue.meshes import CENTRED, UNIT, box
from demos.catalogue.rules import box_rule

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")


def test_it_solves_the_printed_system(tmp_path):
    """Assemble the paper's matrix for two subdomains by hand. So few features leave a large
    residual, so the two solutions agree only if all rows and weights do."""
    u, alpha, count = sp.Function("u")(x), 0.005, 9
    load, drift = sp.exp(x), x / 4
    equation = sp.Eq(u.diff(x, 2) + drift * u.diff(x), load)
    problem = wrfm.Problem.from_equations(box((-2, 2)), equation, u, {"left": 1, "right": -2})
    method = wrfm.Ultraweak(feature_range=2.0, window=alpha)
    with pytest.warns(wrfm.WRFMWarning, match="no unique solution"):
        found = wrfm.solve(problem, method=method, subdomains=2, features=3, tests=count)
    found.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        frequencies, phases = arrays["field/frequencies"][0], arrays["field/phases"]
    centres = np.repeat([-1.0, 1.0], 3)

    def features(points, centre):
        return np.sin((np.reshape(points, (-1, 1)) - centres) * frequencies + phases) * (
            centres == centre
        )

    rows = [features(-2, -1)[0], features(2, 1)[0], (features(0, 1) - features(0, -1))[0]]
    targets, k = [1, -2, 0], sp.Symbol("k")
    for centre in (-1, 1):
        (points,), weights = box_rule((centre - 1, centre + 1))
        steps = [(1 - 38 * alpha + side * (x - centre)) / (2 * alpha) for side in (1, -1)]
        test = sp.prod((1 + sp.tanh(s)) / 2 for s in steps) * sp.sin(
            sp.pi * k * (x - centre + 1) / 2
        )
        both = sp.lambdify((k, x), [test.diff(x, 2) - (drift * test).diff(x), load * test])
        for number in range(1, count + 1):
            adjoint, work = both(number, points)
            rows.append(weights * adjoint @ features(points, centre))
            targets.append(weights @ work)
    coefficients, (residual,), *_ = np.linalg.lstsq(np.array(rows), targets)
    assert residual > 1e-5
    for centre in (-1, 1):
        points = centre + np.linspace(-0.9, 0.9, 7)
        assert found(points) == pytest.approx(features(points, centre) @ coefficients, abs=1e-7)


def test_rows_on_cells_equal_those_on_a_box():
    """A load in two parts is integrated cell by cell, with the derivatives back on the features."""

    def heating(p):
        return np.exp(2 * p[0]) * np.cos(3 * p[1])

    mesh, sides = box(CENTRED, UNIT), (lambda p: p[0] < 0, lambda p: p[0] > 0)
    loads = [wrfm.on(source, f=heating)], [wrfm.on(source, cells=s, f=heating) for s in sides]
    problems = [wrfm.Problem(mesh, laplace, load, dirichlet=0.0) for load in loads]
    method = wrfm.Ultraweak(window=2e-5)
    whole, parted = (wrfm.solve(p, method=method, features=15) for p in problems)
    assert wrfm.compare(whole, wrfm.solve_fem(problems[0], degree=4)).l2 > 0.1
    assert wrfm.compare(whole, parted).l2 < 1e-4


@pytest.mark.parametrize(
    ("domain", "features", "bound"),
    [("line", 20, 1e-8), ("rectangle", 160, 1e-6), ("holes", 160, 1e-5), ("cube", 120, 1e-3)],
)
def test_boundary_tests(domain, features, bound):
    assert error(smooth(domain), method=wrfm.Ultraweak(boundary="tests"), features=features) < bound


def test_boundary_tests_take_conditions_with_derivatives():
    case = CASES["robin"]
    assert (
        case.error(wrfm.solve(case.build(), method=wrfm.Ultraweak(boundary="tests"), subdomains=1))
        < 1e-7
    )


def test_boundary_tests_feel_every_hole():
    """The data differ between the holes and the rim, so a side without tests would show."""
    mesh = smooth("holes").problem.mesh
    problem = wrfm.Problem(mesh, laplace, dirichlet=[(lambda p: p[0] < 9, 0.0), ("holes", 1.0)])
    tested, collocated = (
        wrfm.solve(problem, method=wrfm.Ultraweak(boundary=boundary), features=60)
        for boundary in ("tests", "collocation")
    )
    assert 0 < wrfm.compare(tested, collocated).l2 < 0.2


def test_the_papers_sizes_per_axis():
    method = wrfm.Ultraweak(points=(50, 100), feature_range=3.0)
    assert error(smooth("rectangle"), method=method, features=160, tests=(25, 15)) < 1e-5


def test_several_subdomains_leave_a_kink_free():
    problem, formula = smooth("line")
    with pytest.warns(wrfm.WRFMWarning, match="no unique solution"):
        u = wrfm.solve(problem, method="ultraweak", subdomains=2, tol=1e-4)
    assert not u.report.converged
    assert u.report.estimated_error == pytest.approx(wrfm.compare(u, formula).l2, rel=0.1)
    left, right = u.grad([0.5 - 1e-9, 0.5 + 1e-9])[0]
    assert abs(left - right) > 1e-2


@pytest.mark.parametrize("tests", [3, (100, 2)])
def test_too_few_tests_are_told(tests):
    with pytest.warns(wrfm.WRFMWarning, match="no unique solution.*Raise tests="):
        wrfm.solve(smooth("rectangle").problem, method="ultraweak", features=100, tests=tests)


def test_a_source_that_no_test_sees_is_told():
    u = sp.Function("u")(x)
    problem = wrfm.Problem.from_equations(
        box(UNIT), sp.Eq(u.diff(x), sp.DiracDelta(x - 0.5)), u, {"left": 0}
    )
    with pytest.warns(wrfm.WRFMWarning, match="source lies at the edge"):
        wrfm.solve(problem, method="ultraweak", subdomains=2)


@pytest.mark.parametrize("setting", [{"boundary": "weak"}, {"window": 0.0}, {"window": 0.5}])
def test_bad_settings(setting):
    with pytest.raises(wrfm.WRFMError, match=next(iter(setting))):
        wrfm.Ultraweak(**setting)
