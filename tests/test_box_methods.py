"""What the strong and the ultraweak method both must do."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from skfem.models import laplace, mass, unit_load
from smooth_equations import error, smooth

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import numeric, t, x, y
from demos.catalogue.meshes import UNIT, box
from demos.paper.problems import Experiment

pytestmark = pytest.mark.parametrize("method", ["strong", "ultraweak"])
SLOW = pytest.mark.slow


def boxes(method):
    """Several boxes where the method can join them."""
    return 2 if method == "strong" else 1


@pytest.mark.parametrize("domain", ["line", "rectangle", "l_shape", "holes", "cube"])
def test_variable_coefficients(method, domain):
    features = {"line": 20, "cube": 200}.get(domain, 160)
    assert error(smooth(domain), method=method, subdomains=boxes(method), features=features) < 1e-5


@pytest.mark.parametrize("activation", ["sin", "cos", "tanh"])
def test_activations(method, activation):
    assert error(smooth("rectangle"), method=method, features=160, activation=activation) < 1e-5


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("poisson_triangles", 1e-7),
        ("disk", 1e-7),
        ("robin", 1e-7),
        ("pure_neumann", 1e-7),
        ("micrometres", 1e-7),
        ("map_coordinates", 1e-7),
        ("rotated_thin_fin", 1e-6),
        ("steel_beam", 1e-6),
        ("enclosed_flow", 1e-6),
        ("two_species", 1e-7),
        ("skin_effect", 1e-2),
        ("simply_supported_plate", 1e-6),
        ("tapered_cantilever", 1e-6),
        ("clamped_plate", 1e-3),
    ],
)
def test_forms_systems_and_higher_order(method, name, bound):
    case = CASES[name]
    assert case.error(wrfm.solve(case.build(), method=method, subdomains=boxes(method))) < bound


def test_a_system_in_three_dimensions(method):
    case = CASES["elastic_cube"]
    assert case.error(wrfm.solve(case.build(), method=method, features=60)) < 1e-2


def test_complex_field_with_an_absorbing_side(method):
    u, wave = sp.Function("u")(x, y), sp.exp(sp.I * (3 * x + 4 * y))
    equation = sp.Eq(u.diff(x, 2) + u.diff(y, 2) + 25 * u, 0)
    absorbing = {"right": sp.Eq(wrfm.dn(u), 3 * sp.I * u)}
    held = {("left", "top", "bottom"): wave}
    problem = wrfm.Problem.from_equations(box(UNIT, UNIT), equation, u, held, absorbing)
    assert error(Experiment(problem, numeric(wave, 2)), method=method, features=160) < 1e-7


@pytest.mark.filterwarnings("error")
def test_time_as_an_axis_needs_only_the_value_between_slabs(method):
    u, decay = sp.Function("u")(x, t), sp.sin(2 * x) * sp.exp(-4 * t)
    data = {("left", "right", "bottom"): decay}
    problem = wrfm.Problem.from_equations(box(UNIT, UNIT), sp.Eq(u.diff(t), u.diff(x, 2)), u, data)
    experiment = Experiment(problem, numeric(decay.subs(t, y), 2))
    assert error(experiment, method=method, subdomains=(1, 3), features=120) < 1e-7


@pytest.mark.parametrize("name", ["sheet_source", "point_source_1d", "point_source_inside_a_cell"])
def test_sheet_and_point_sources_are_felt(method, name):
    case, sizes = CASES[name], {1: (8, 24), 2: (20, 250)}
    few, many = (
        case.error(wrfm.solve(case.build(), method=method, features=count))
        for count in sizes[case.dim]
    )
    assert many < min(0.6 * few, 0.1)


def test_a_fixed_size_makes_no_claim(method):
    report = wrfm.solve(smooth("line").problem, method=method, features=20).report
    assert (report.method, report.unknowns, report.subdomains) == (method, 20, 1)
    assert np.isnan(report.estimated_error)
    assert not report.converged


@pytest.mark.parametrize("tol", [None, 1e-7])
def test_a_tolerance_is_met(method, tol):
    problem, formula = smooth("rectangle")
    u = wrfm.solve(problem, method=method, tol=tol)
    assert u.report.converged
    assert len(u.report.history) > 1
    assert wrfm.compare(u, formula).l2 < 1.2 * u.report.estimated_error <= 1.2 * (tol or 1e-4)


@pytest.mark.parametrize("name", ["point_source_1d", pytest.param("slit", marks=SLOW)])
def test_a_missed_tolerance_is_told_with_the_true_error(method, name):
    with pytest.warns(wrfm.WRFMWarning, match="did not reach"):
        u = wrfm.solve(CASES[name].build(), method=method, tol=1e-6)
    assert not u.report.converged
    assert u.report.estimated_error == pytest.approx(CASES[name].error(u), rel=0.3)


def test_a_resonant_problem_does_not_converge(method):
    u = sp.Function("u")(x)
    problem = wrfm.Problem.from_equations(box(UNIT), sp.Eq(u.diff(x, 2) + sp.pi**2 * u, 1), u, 0)
    with pytest.warns(wrfm.WRFMWarning, match="resonant"):
        assert not wrfm.solve(problem, method=method).report.converged


def test_one_seed_gives_one_result(method):
    problem, points = smooth("rectangle").problem, np.random.default_rng(0).random((2, 20))
    settings = {"method": method, "subdomains": boxes(method), "features": 100}
    with ThreadPoolExecutor(1) as executor:
        first = wrfm.solve(problem, executor=executor, **settings)(points)
    assert np.array_equal(first, wrfm.solve(problem, **settings)(points))
    assert not np.array_equal(first, wrfm.solve(problem, seed=1, **settings)(points))


def test_the_feature_range_bounds_the_draw(method, tmp_path):
    settings = {"strong": wrfm.Strong, "ultraweak": wrfm.Ultraweak}[method](feature_range=1.5)
    wrfm.solve(smooth("rectangle").problem, method=settings, features=100).save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        for name in ("frequencies", "phases"):
            assert 1.3 < np.abs(arrays[f"field/{name}"]).max() <= 1.5


def test_refusals(method):
    mesh = box(UNIT, UNIT)
    timed = wrfm.Problem(mesh, laplace, dirichlet=0.0, mass=mass, initial=1.0, time=(0, 1))
    for problem, cause in (
        (timed, "one more axis"),
        (CASES["two_materials"].build(), "no strong form"),
        (wrfm.Problem(mesh, laplace, unit_load), "(?i)no solution|balance"),
    ):
        with pytest.raises(wrfm.WRFMError, match=cause):
            wrfm.solve(problem, method=method, features=20)
    for size in ("features", "subdomains"):
        with pytest.raises(wrfm.WRFMError, match="memory"):
            wrfm.solve(smooth("rectangle").problem, method=method, **{size: 10**12})


def test_bad_settings(method):
    settings = {"strong": wrfm.Strong, "ultraweak": wrfm.Ultraweak}[method]
    for name, value in (("points", 0), ("points", (3, 2.5)), ("feature_range", -1.0)):
        with pytest.raises(wrfm.WRFMError, match=name):
            settings(**{name: value})
    with pytest.raises(wrfm.WRFMError, match="memory"):
        wrfm.solve(smooth("cube").problem, method=settings(points=10**5), features=20)
    with pytest.raises(wrfm.WRFMError, match="2 axes"):
        wrfm.solve(smooth("rectangle").problem, method=settings(points=(9, 9, 9)), features=20)
