"""Nonlinear problems without time, in both solvers, against their formulas."""

import nonlinear_cases as cases
import numpy as np
import pytest
import skfem
from promise import PATIENT, PROMISE, slow
from skfem.helpers import ddot, dot, grad
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm


def weak(problem, **settings):
    return wrfm.solve(problem, method=PATIENT, **settings)


both = pytest.mark.parametrize("solve", [weak, wrfm.solve_fem], ids=["weak", "fem"])


def assert_kept(u, exact, tol):
    assert u.report.converged, u.report
    assert wrfm.compare(u, exact).l2 <= PROMISE * tol, u.report


@both
@pytest.mark.parametrize(
    "case",
    [
        cases.bratu,
        cases.kirchhoff,
        cases.slab,
        cases.radiating,
        cases.stretched_block,
        cases.p_laplacian,
        cases.logarithm,
        cases.steep_layer,
    ],
)
def test_the_tolerance_is_kept(solve, case):
    problem, exact = case()
    u = solve(problem, tol=1e-7)
    assert_kept(u, exact, 1e-7)
    assert 1 < u.report.newton_steps < 60


@pytest.mark.parametrize(
    ("case", "solve", "tol"),
    [
        (cases.scherk, weak, 1e-5),
        (cases.scherk, wrfm.solve_fem, 1e-5),
        slow(cases.scherk, weak, 1e-8),
        slow(cases.scherk, wrfm.solve_fem, 1e-8),
        (cases.kovasznay, weak, 1e-7),
        slow(cases.kovasznay, wrfm.solve_fem, 1e-5),
    ],
)
def test_surfaces_and_flows(case, solve, tol):
    problem, exact = case()
    assert_kept(solve(problem, tol=tol), exact, tol)


@both
def test_the_middle_of_bratus_problem(solve):
    assert solve(cases.bratu_problem(3.0), tol=1e-10)(0.5) == pytest.approx(0.640146696, abs=1e-9)


@both
def test_a_guess_chooses_the_branch(solve):
    problem, upper = cases.bratu(3.0, bracket=(4.8, 20.0))
    u = solve(problem, tol=1e-7, guess=lambda x: 2 * np.sin(np.pi * x[0]))
    assert_kept(u, upper, 1e-7)
    again = solve(problem, tol=1e-7, guess=u)
    assert_kept(again, upper, 1e-7)
    assert again.report.newton_steps < u.report.newton_steps


@both
def test_a_problem_without_a_solution_ends_with_advice(solve):
    with pytest.warns(wrfm.WRFMWarning, match="may have no solution.*guess="):
        u = solve(cases.bratu_problem(4.0), tol=1e-6)
    assert not u.report.converged
    assert np.isfinite(u(0.5))


@both
def test_a_guess_at_which_the_residual_is_nan(solve):
    with pytest.warns(wrfm.WRFMWarning, match="NaN or infinite near"):
        assert not solve(cases.logarithm()[0], tol=1e-6, guess=-1.0).report.converged


@both
@pytest.mark.parametrize(
    ("width", "ambient", "flux"), [(1, 300, 1e5), (1e-3, 3, 1361), (1, 0, 1e9)]
)
def test_a_body_that_only_radiation_cools(solve, width, ambient, flux):
    """In kelvins, the problem is singular at zero and nearly so at one."""
    radiation = wrfm.ResidualForm(lambda u, v, w: 5.67e-8 * (u**4 - ambient**4) * v)
    problem = wrfm.Problem(
        skfem.MeshTri().scaled([width, width]).with_defaults(),
        400 * wrfm.on(laplace),
        wrfm.on(radiation, facets="right"),
        flux * wrfm.on(unit_load, facets="left"),
    )
    side = (flux / 5.67e-8 + ambient**4) ** 0.25
    assert_kept(solve(problem, tol=1e-6), lambda x: side + flux / 400 * (width - x[0]), 1e-6)


@both
def test_a_conductivity_that_is_negative_at_zero(solve):
    law = wrfm.ResidualForm(lambda u, v, w: (u - 1) * dot(grad(u), grad(v)))
    sides = {"left": 2.0, "right": wrfm.Floating(6.0)}
    problem = wrfm.Problem(skfem.MeshTri().with_defaults(), law, dirichlet=sides)
    assert_kept(solve(problem, tol=1e-5), lambda x: 1 + np.sqrt(1 + 12 * x[0]), 1e-5)


@both
def test_a_solution_that_is_zero(solve):
    cubic = wrfm.ResidualForm(lambda u, v, w: u**3 * v)
    problem = wrfm.Problem(cases.square(), laplace, cubic, dirichlet=0.0)
    for guess in (None, 1.0):
        u = solve(problem, tol=1e-6, guess=guess)
        assert u.report.converged
        assert u([0.3, 0.4]) == 0


@both
def test_two_materials_and_a_scaled_term(solve):
    """Kirchhoff's potential is linear in each material, and the flux is continuous."""
    near, far = (lambda x: x[0] < 0.5), (lambda x: x[0] > 0.5)
    terms = wrfm.on(cases.conduction, cells=near), 4 * wrfm.on(cases.conduction, cells=far)

    def exact(x):
        return cases.from_kirchhoff(np.minimum(4 * x[0], 1.5 + x[0]))

    u = solve(wrfm.Problem(cases.square(), *terms, dirichlet=exact), tol=1e-5)
    assert_kept(u, exact, 1e-5)


@both
def test_a_term_without_a_complex_derivative(solve):
    def exact(x):
        return np.exp(2j * x[0])

    @wrfm.ResidualForm
    def kerr(u, v, w):
        return (abs(u) ** 2 - 5) * u * v

    problem = wrfm.Problem(cases.line(0, 0.5), laplace, kerr, dirichlet=exact)
    assert_kept(solve(problem, tol=1e-7), exact, 1e-7)


@pytest.mark.parametrize("solve", [weak, slow(wrfm.solve_fem)], ids=["weak", "fem"])
def test_three_dimensions(solve):
    problem, exact = cases.kirchhoff(skfem.MeshTet().refined(1))
    assert_kept(solve(problem, tol=1e-4), exact, 1e-4)


def test_fixed_sizes():
    problem, exact = cases.kirchhoff()
    for u in (weak(problem, subdomains=2, features=60), wrfm.solve_fem(problem, degree=3)):
        assert len(u.report.history) == 1
        assert 0.1 < wrfm.compare(u, exact).l2 / u.report.estimated_error < PROMISE


@pytest.mark.slow
def test_a_bent_beam_agrees_with_finite_elements():
    problem = cases.bent_beam()
    u, reference = weak(problem, tol=1e-3), wrfm.solve_fem(problem, tol=1e-5)
    assert reference([10.0, 0.5])[0] < -1.5
    assert_kept(u, reference, 1e-3)


@pytest.mark.parametrize(("solve", "tol"), [slow(weak, 1e-8), slow(wrfm.solve_fem, 1e-5)])
def test_an_energy_in_jax(solve, tol):
    autodiff = pytest.importorskip("skfem.autodiff")
    from jax.numpy import sqrt
    from skfem.autodiff import helpers

    @autodiff.NonlinearForm(hessian=True)
    def energy(u, w):
        return sqrt(1 + helpers.dot(helpers.grad(u), helpers.grad(u)))

    problem, exact = cases.scherk(energy)
    assert_kept(solve(problem, tol=tol), exact, tol)


@both
def test_an_energy_in_dual_numbers(solve):
    ad = pytest.importorskip("skfem.ad")
    energy = ad.NonlinearForm(lambda u, w: np.sqrt(1 + dot(grad(u), grad(u))), hessian=True)
    problem, exact = cases.scherk(energy)
    assert_kept(solve(problem, tol=1e-5), exact, 1e-5)


def test_an_energy_of_a_vector_with_data_in_dual_numbers():
    ad = pytest.importorskip("skfem.ad")

    def exact(x):
        return np.array([x[0] ** 2 + 1, x[0] * x[1]])

    @ad.NonlinearForm(hessian=True)
    def energy(u, w):
        load = dot(exact(w.x), exact(w.x)) * exact(w.x)
        return ddot(grad(u), grad(u)) / 2 + dot(u, u) ** 2 / 4 - dot(load, u) + 2 * u[0]

    problem = wrfm.Problem(cases.square(), energy, dirichlet=exact, components=2)
    assert_kept(wrfm.solve(problem, tol=1e-6), exact, 1e-6)


@both
def test_a_residual_in_dual_numbers(solve):
    ad = pytest.importorskip("skfem.ad")

    @ad.NonlinearForm
    def area(u, v, w):
        return dot(grad(u), grad(v)) / np.sqrt(1 + dot(grad(u), grad(u)))

    problem, exact = cases.scherk(area)
    assert_kept(solve(problem, tol=1e-5), exact, 1e-5)


@pytest.mark.slow
@both
def test_a_system_in_jax(solve):
    autodiff = pytest.importorskip("skfem.autodiff")
    from skfem.autodiff.helpers import ddot, div, dot, grad, mul

    @autodiff.NonlinearForm
    def flow(u, p, v, q, w):
        return w.nu * ddot(grad(u), grad(v)) + dot(mul(grad(u), u), v) - p * div(v) - q * div(u)

    problem, exact = cases.kovasznay(form=flow)
    assert_kept(solve(problem, tol=1e-4), exact, 1e-4)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda u, v, w: u * v**2, "not linear in v"),
        (lambda u, v, w: dot(grad(u), grad(v)) + u**2, "not linear in v"),
        (lambda u, v, w: grad(u) * v, "wrong shape"),
        (lambda v, w: v, r"takes \(u, v, w\)"),
        (lambda u, v, w: np.nan * v, "NaN or infinity for every u"),
    ],
)
def test_bad_residuals_are_refused(function, cause):
    with pytest.raises(wrfm.WRFMError, match=cause):
        wrfm.Problem(cases.square(), laplace, wrfm.ResidualForm(function), dirichlet=0.0)


def test_other_mistakes_are_refused():
    problem, _ = cases.kirchhoff()
    with pytest.raises(wrfm.WRFMError, match="linear problems only"):
        wrfm.solve(problem, method="strong")
    with pytest.raises(wrfm.WRFMError, match="The guess has the wrong shape"):
        wrfm.solve(problem, guess=np.zeros(25))
    with pytest.raises(wrfm.WRFMError, match="guess is complex"):
        wrfm.solve_fem(problem, guess=1j)
    with pytest.raises(wrfm.WRFMError, match="mass= takes a BilinearForm"):
        wrfm.Problem(cases.square(), laplace, mass=cases.conduction, initial=0.0, time=(0, 1))


def test_a_flow_whose_walls_let_more_in_than_out_is_not_called_solved():
    term = wrfm.on(cases.navier_stokes, nu=1.0)
    walls = {"left": (lambda x: x[1] * (1 - x[1]), 0.0, None)}
    walls |= dict.fromkeys(["right", "top", "bottom"], (0.0, 0.0, None))
    problem = wrfm.Problem(cases.square(), term, dirichlet=walls, components=(2, 1))
    for solve in (weak, wrfm.solve_fem):
        with pytest.raises(wrfm.WRFMError, match="no solution"):
            solve(problem, tol=1e-3)


def test_a_linear_problem_takes_no_newton_steps():
    problem = wrfm.Problem(cases.line(), laplace, unit_load, dirichlet=0.0)
    assert weak(problem, guess=1.0).report.newton_steps is None
