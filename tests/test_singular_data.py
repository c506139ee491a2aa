"""Data that are infinite on a set of no measure: the solve converges, or says that it did not."""

import numpy as np
import pytest
from scipy.special import j1
from skfem import BilinearForm, LinearForm, MeshHex, MeshLine, MeshQuad, MeshTri
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models import laplace
from skfem.models.elasticity import lame_parameters

import wrfm_skfem as wrfm


def square(start=0.0):
    return MeshTri.init_tensor(*[np.linspace(start, 1, 3)] * 2).with_defaults()


def error(u, exact, start=0.0, end=1.0):
    x = np.random.default_rng(0).uniform(start, end, (u.mesh.dim(), 4000))
    return np.linalg.norm(u(x) - exact(x)) / np.linalg.norm(exact(x))


def assert_met(u, exact, tol, **where):
    assert u.report.converged, u.report.message
    assert error(u, exact, **where) <= 3 * tol


def power(exponent):
    """u = x^exponent for x > 0, and its load."""
    factor = exponent * (1 - exponent)
    load = LinearForm(
        lambda v, w: factor * np.where(w.x[0] >= 0, np.abs(w.x[0]) ** (exponent - 2), 0) * v
    )
    return (lambda x: np.maximum(x[0], 0) ** exponent), load


@pytest.mark.parametrize(("tol", "off"), [(None, 3e-4), (1e-7, 1e-6)])
def test_a_spinning_shaft_whose_form_divides_by_the_radius(tol, off):
    lam, mu = lame_parameters(1.0, 0.3)

    @BilinearForm
    def solid(u, v, w):
        r = w.x[0]
        shear = ddot(sym_grad(u), sym_grad(v)) + u[0] * v[0] / r**2
        return r * (2 * mu * shear + lam * (div(u) + u[0] / r) * (div(v) + v[0] / r))

    spin = LinearForm(lambda v, w: w.x[0] ** 2 * v[0])
    held = {("top", "bottom"): (None, 0.0), "left": (0.0, None)}
    problem = wrfm.Problem(MeshQuad().with_defaults(), solid, spin, dirichlet=held, components=2)
    u = wrfm.solve(problem, tol=tol)
    assert u.report.converged
    assert u([1, 0.5])[0] == pytest.approx(1.4 / 8 / (lam + 2 * mu), rel=off)


@pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
def test_the_axis_of_a_round_body(solve):
    def exact(x):
        return j1(3 * x[0]) * np.exp(3 * x[1])

    form = BilinearForm(lambda u, v, w: w.x[0] * dot(grad(u), grad(v)) + u * v / w.x[0])
    mesh = MeshTri.init_circle(2).restrict(lambda x: x[0] > 0)
    assert_met(solve(wrfm.Problem(mesh, form, dirichlet=exact), tol=1e-5), exact, 1e-5, end=0.65)


@pytest.mark.parametrize(
    ("solve", "exponent", "tol"),
    [
        (wrfm.solve, 1.0, 1e-3),
        (wrfm.solve_fem, 0.5, 1e-2),
        pytest.param(wrfm.solve, 0.2, 1e-5, marks=pytest.mark.slow),
    ],
)
def test_a_load_with_a_pole_at_a_vertex(solve, exponent, tol):
    def exact(x):
        return np.hypot(x[0] - 0.5, x[1] - 0.5) ** exponent

    load = LinearForm(lambda v, w: -(exponent**2) * exact(w.x) ** (1 - 2 / exponent) * v)
    assert_met(solve(wrfm.Problem(square(), laplace, load, dirichlet=exact), tol=tol), exact, tol)


@pytest.mark.parametrize(
    ("mesh", "start", "held"),
    [
        (square(), 0.0, ("left", "right", "top", "bottom")),
        (square(), 0.0, "right"),
        (square(-1.0), -1.0, ("left", "right", "top", "bottom")),
        (MeshLine(), 0.0, lambda x: x[0] == 1),
    ],
)
def test_a_load_that_is_barely_integrable_along_a_side(mesh, start, held):
    exact, load = power(1.1)
    u = wrfm.solve(wrfm.Problem(mesh, laplace, load, dirichlet={held: exact}), tol=1e-4)
    assert_met(u, exact, 1e-4, start=start)
    assert u.report.subdomains < 30


@pytest.mark.slow
def test_such_a_load_on_a_face():
    exact, load = power(1.1)
    problem = wrfm.Problem(MeshHex().with_defaults(), laplace, load, dirichlet={"right": exact})
    assert_met(wrfm.solve(problem, tol=1e-3), exact, 1e-3)


def test_a_load_without_an_integral_beside_dirichlet_data():
    exact, load = power(0.6)
    u = wrfm.solve(wrfm.Problem(square(), laplace, load, dirichlet=exact), tol=1e-3)
    assert_met(u, exact, 1e-3)
    assert u.report.estimated_error < 50 * error(u, exact)
    assert u.report.subdomains < 60


def test_a_flux_that_is_barely_integrable():
    def exact(x):
        return ((x[0] + 1j * x[1]) ** 0.1 * np.exp(-0.05j * np.pi)).real

    flux = LinearForm(lambda v, w: -0.1 * np.sin(0.05 * np.pi) * w.x[0] ** -0.9 * v)
    held = {("right", "top"): exact}
    problem = wrfm.Problem(square(), laplace, wrfm.on(flux, facets="bottom"), dirichlet=held)
    assert_met(wrfm.solve(problem), exact, 1e-4)


def test_a_pole_just_outside_is_not_taken_for_one_on_the_side():
    gap = 1e-7
    load = LinearForm(lambda v, w: -0.11 * (w.x[0] + gap) ** -0.9 * v)

    def exact(x):
        return (x[0] + gap) ** 1.1 - 1.1 * gap**0.1 * x[0]

    u = wrfm.solve(wrfm.Problem(square(), laplace, load, dirichlet={"right": exact}))
    assert_met(u, exact, 1e-4)


@pytest.mark.parametrize("where", [{}, {"facets": "bottom"}])
def test_an_infinite_total_load_does_not_converge(where):
    load = wrfm.on(LinearForm(lambda v, w: v / w.x[0]), **where)
    problem = wrfm.Problem(square(), laplace, load, dirichlet={"right": 0.0})
    with pytest.warns(wrfm.WRFMWarning, match="did not reach"):
        u = wrfm.solve(problem, tol=5e-3, method=wrfm.Weak(max_unknowns=600))
    assert not u.report.converged


def test_finite_elements_own_up_to_the_load_that_their_rules_miss():
    exact, load = power(1.1)
    u = wrfm.solve_fem(wrfm.Problem(square(-1.0), laplace, load, dirichlet=exact), refine=2)
    assert 1 < u.report.estimated_error / error(u, exact, start=-1.0) < 5


@pytest.mark.slow
def test_finite_elements_give_up_early_on_such_a_load():
    exact, load = power(1.1)
    with pytest.warns(wrfm.WRFMWarning, match="too slowly"):
        u = wrfm.solve_fem(wrfm.Problem(square(-1.0), laplace, load, dirichlet=exact), tol=5e-3)
    assert not u.report.converged
