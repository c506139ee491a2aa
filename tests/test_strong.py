"""The standard random feature method and its partitions of unity."""

import numpy as np
import pytest
from skfem import Functional
from smooth_equations import error, smooth

import wrfm_skfem as wrfm
from demos.catalogue import CASES

OVERLAPPING = pytest.mark.parametrize("kind", ["b", "c"])


def strong(kind):
    return wrfm.Strong(partition_of_unity=kind)


@pytest.mark.parametrize("kind", ["a", "b", "c"])
@pytest.mark.parametrize(
    ("domain", "subdomains", "features", "bound"),
    [
        ("line", 40, 14, 1e-8),
        ("rectangle", 2, 160, 1e-6),
        ("l_shape", (2, 2), 100, 1e-5),
        ("holes", 3, 80, 1e-4),
        ("cube", 2, 80, 1e-3),
    ],
)
def test_partitions_of_unity(kind, domain, subdomains, features, bound):
    settings = {"method": strong(kind), "subdomains": subdomains, "features": features}
    assert error(smooth(domain), **settings) < bound


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("b", "enclosed_flow"),
        ("b", "skin_effect"),
        ("c", "pure_neumann"),
        ("c", "tapered_cantilever"),
    ],
)
def test_overlap_with_systems_and_higher_order(kind, name):
    case = CASES[name]
    assert case.error(wrfm.solve(case.build(), method=strong(kind), subdomains=2)) < 1e-4


def test_a_count_of_subdomains_becomes_a_grid_of_boxes(tmp_path):
    u = wrfm.solve(smooth("rectangle").problem, method="strong", subdomains=8, features=10)
    u.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        assert arrays["field/hi"] - arrays["field/lo"] == pytest.approx(np.full((8, 2), 0.5))


def test_rounds_add_subdomains_until_waves_are_resolved():
    case = CASES["ten_waves_1d"]
    u = wrfm.solve(case.build(), method="strong", tol=1e-8)
    assert u.report.converged
    assert u.report.subdomains > 1
    assert case.error(u) < 1e-8


def test_too_few_points_cost_accuracy():
    few, enough = (
        error(smooth("rectangle"), method=wrfm.Strong(points=points), features=160)
        for points in (4, (30, 20))
    )
    assert enough < 1e-6 < 1e-4 < few


@OVERLAPPING
def test_a_blended_solution_is_the_papers_sum(kind, tmp_path):
    """With few features the boxes disagree, so the blend and its slope both show."""
    method = wrfm.Strong(partition_of_unity=kind, feature_range=1.0)
    u = wrfm.solve(smooth("line").problem, method=method, subdomains=3, features=3)
    u.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        saved = [arrays[f"field/{name}"] for name in ("frequencies", "phases", "coefficients")]

    def psi(xi):
        if kind == "c":
            return 1 / (1 + np.exp(-(xi + 1) / 0.025)) / (1 + np.exp(-(1 - xi) / 0.025))
        edge = (1 - np.sin(2 * np.pi * abs(xi))) / 2
        return np.where(abs(xi) < 0.75, 1, np.where(abs(xi) < 1.25, edge, 0))

    def total(x):
        return sum(
            psi(xi) * (np.sin(xi[:, None] * k + b) @ c[:, 0])
            for xi, k, b, c in zip([6 * x - 1, 6 * x - 3, 6 * x - 5], *saved, strict=True)
        )

    x, step = np.linspace(0.2, 0.8, 50), 1e-6
    assert u(x) == pytest.approx(total(x), abs=1e-10)
    slopes = (total(x + step) - total(x - step)) / (2 * step)
    assert u.grad(x)[0] == pytest.approx(slopes, abs=1e-5)


@OVERLAPPING
def test_a_blended_solution_saves_integrates_and_exports(kind, tmp_path):
    problem, formula = smooth("l_shape")
    u = wrfm.solve(problem, method=strong(kind), subdomains=(2, 2), features=60)
    u.save(tmp_path / "u.npz")
    loaded, points = wrfm.load(tmp_path / "u.npz"), np.random.default_rng(0).uniform(-1, 1, (2, 99))
    assert np.array_equal(loaded(points), u(points), equal_nan=True)
    assert np.array_equal(loaded.grad(points), u.grad(points), equal_nan=True)
    assert wrfm.compare(loaded, formula).h1 < 1e-2
    assert u.integrate(Functional(lambda w: 1 + 0 * w.u)) == pytest.approx(3)
    grid = wrfm.to_pyvista(u=loaded, subdomains=True)
    assert grid["u"] == pytest.approx(formula(grid.points.T[:2]), abs=1e-2)


def test_refusals():
    with pytest.raises(wrfm.WRFMError, match="partition_of_unity"):
        strong("d")
    with pytest.raises(wrfm.WRFMError, match="no tests"):
        wrfm.solve(smooth("line").problem, method="strong", tests=5)
    with pytest.raises(wrfm.WRFMError, match="one continuous derivative"):
        wrfm.solve(CASES["clamped_plate"].build(), method=strong("b"), subdomains=2)
