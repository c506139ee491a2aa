"""`solve_fem(tol=...)` reaches the tolerance, or says that it did not."""

import warnings

import numpy as np
import pytest
from skfem import BilinearForm, LinearForm, MeshLine, MeshTri
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.paper.problems import STATIC_HEAT_VALUES, static_heat
from wrfm_skfem.fem import sizes

QUICK = {
    "l_shape": 1e-6,
    "dirichlet_jump": 1e-4,
    "dirichlet_neumann_junction": 1e-4,
    "kellogg": 2.5e-2,
    "point_source_2d": 1e-4,
    "hidden_bump": 1e-3,
    "coefficient_jump_inside_a_cell": 1e-6,
    "thin_outflow_layer_1d": 1e-6,
    "layered_wall": 1e-7,
    "disk": 1e-6,
    "pure_neumann": 1e-7,
}
# Slender parts take these elements too long for a test.
SECOND_ORDER = [n for n, case in CASES.items() if case.kind not in ("plate", "slender", "solid")]


@pytest.mark.parametrize(("name", "tol"), QUICK.items())
def test_the_tolerance_is_reached(name, tol):
    u = wrfm.solve_fem(CASES[name].build(), tol=tol)
    error = CASES[name].error(u)
    assert u.report.converged
    assert error <= 3 * tol
    assert 0.1 < u.report.estimated_error / error < 10


@pytest.mark.slow
@pytest.mark.parametrize("name", SECOND_ORDER)
def test_the_whole_catalogue_converges_honestly(name):
    case = CASES[name]
    u = wrfm.solve_fem(case.build(), tol=case.tolerances[0])
    assert u.report.converged
    assert case.error(u) <= 3 * case.tolerances[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_jump_inside_an_element_does_not_fool_the_estimate(seed):
    rng = np.random.default_rng(seed)
    jump, k, tol = rng.uniform(0.1, 0.9), 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-7, -3)

    def exact(x):
        return np.minimum(x[0], jump) + np.maximum(x[0] - jump, 0) / k

    form = BilinearForm(lambda u, v, w: np.where(w.x[0] < jump, 1, k) * laplace.form(u, v, w))
    u = wrfm.solve_fem(wrfm.Problem(MeshLine(), form, dirichlet=exact), tol=tol)
    assert u.report.converged
    assert wrfm.compare(u, exact).l2 <= 3 * tol


def test_a_spent_budget_is_reported_with_the_place_of_the_error(monkeypatch):
    monkeypatch.setitem(sizes.MOST_UNKNOWNS, 2, 1500)
    problem = wrfm.Problem(MeshTri(), laplace, wrfm.PointSource((0.25, 0.75)), dirichlet=0.0)
    with pytest.warns(wrfm.WRFMWarning, match=r"budget of 1500 .* near \(0\.2\d*, 0\.7\d*\)"):
        u = wrfm.solve_fem(problem, tol=1e-8)
    assert not u.report.converged
    assert u.report.unknowns < 1700


def test_a_tolerance_below_rounding_is_not_claimed():
    load = LinearForm(lambda v, w: np.sin(w.x[0]) * v)
    with pytest.warns(wrfm.WRFMWarning, match="did not reach"):
        u = wrfm.solve_fem(wrfm.Problem(MeshLine(), laplace, load, dirichlet=0.0), tol=1e-18)
    assert not u.report.converged
    assert wrfm.compare(u, lambda x: np.sin(x[0]) - x[0] * np.sin(1)).l2 < 1e-11


@pytest.mark.parametrize("mesh", [MeshLine(), MeshTri()], ids=["1D", "2D"])
def test_resonance_never_counts_as_converged(mesh, monkeypatch):
    monkeypatch.setitem(sizes.MOST_UNKNOWNS, 2, 5000)
    shift = BilinearForm(lambda u, v, w: -mesh.dim() * np.pi**2 * u * v)
    problem = wrfm.Problem(mesh, laplace, shift, unit_load, dirichlet=0.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", wrfm.WRFMWarning)
        with pytest.raises((wrfm.WRFMError, wrfm.WRFMWarning), match="resonan"):
            wrfm.solve_fem(problem, tol=1e-3)


def test_zero_data_give_zero():
    u = wrfm.solve_fem(wrfm.Problem(MeshTri(), laplace, dirichlet=0.0), tol=1e-6)
    assert u.report.converged
    assert u([0.3, 0.4]) == 0


@pytest.mark.slow
def test_the_papers_static_heat_problem():
    u = wrfm.solve_fem(static_heat().problem, tol=1e-5)
    assert u.report.converged
    for point, value in STATIC_HEAT_VALUES.items():
        assert u(point) == pytest.approx(value, abs=1e-6)
