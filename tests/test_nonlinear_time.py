"""Nonlinear problems in time, in both solvers."""

import nonlinear_cases as cases
import numpy as np
import pytest
from promise import PATIENT, PROMISE, slow
from scipy.special import roots_hermite
from skfem import BilinearForm
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

import wrfm_skfem as wrfm


def weak(problem, **settings):
    return wrfm.solve(problem, method=PATIENT, **settings)


both = pytest.mark.parametrize("solve", [weak, wrfm.solve_fem], ids=["weak", "fem"])
transport = wrfm.ResidualForm(lambda u, v, w: u * grad(u)[0] * v)


def cole_hopf(x, t, nu):
    nodes, weights = roots_hermite(200)
    y = x[:, None] - np.sqrt(4 * nu * t) * nodes
    heights = weights * np.exp(-np.cos(np.pi * y) / (2 * np.pi * nu))
    return -(np.sin(np.pi * y) * heights).sum(axis=1) / heights.sum(axis=1)


@pytest.mark.parametrize(
    ("solve", "nu", "tol"),
    [
        *((solve, 0.2, 1e-3) for solve in (weak, wrfm.solve_fem)),
        *(slow(solve, 0.01 / np.pi, 1e-5) for solve in (weak, wrfm.solve_fem)),
    ],
)
def test_burgers_equation(solve, nu, tol):
    run = {"mass": mass, "initial": lambda x: -np.sin(np.pi * x[0]), "time": (0, 1)}
    terms = nu * wrfm.on(laplace), transport
    u = solve(wrfm.Problem(cases.line(-1, 1), *terms, dirichlet=0.0, **run), tol=tol)
    assert u.report.converged and u.report.newton_steps
    x = np.linspace(-1, 1, 4001)
    for t in (0.25, 0.5, 1.0):
        exact = cole_hopf(x, t, nu)
        assert np.linalg.norm(u(x, t=t) - exact) < PROMISE * tol * np.linalg.norm(exact)


@pytest.mark.parametrize("solve", [slow(weak), wrfm.solve_fem], ids=["weak", "fem"])
def test_a_solution_that_blows_up_ends_with_advice(solve):
    """It is 1 / (1 - t)."""
    growth = wrfm.ResidualForm(lambda u, v, w: -(u**2) * v)
    problem = wrfm.Problem(cases.line(), laplace, growth, mass=mass, initial=1.0, time=(0, 2))
    with pytest.warns(wrfm.WRFMWarning, match="blow"):
        u = solve(problem, tol=1e-2)
    assert not u.report.converged
    assert u(0.5, t=0.5) == pytest.approx(2, rel=3e-2)


@pytest.mark.slow
@both
def test_the_vortices_of_taylor_and_green(solve):
    def flow(x, t):
        fade = np.exp(-0.2 * t)
        return np.array([np.sin(x[0]) * np.cos(x[1]), -np.cos(x[0]) * np.sin(x[1])]) * fade

    problem = wrfm.Problem(
        cases.square(0, 2),
        wrfm.on(cases.navier_stokes, nu=0.1),
        dirichlet=lambda x, t: (*flow(x, t), None),
        components=(2, 1),
        mass=BilinearForm(lambda u, p, v, q, w: dot(u, v)),
        initial=lambda x: (*flow(x, 0), 0.0),
        time=(0, 1),
    )
    u = solve(problem, tol=1e-3)
    assert u.report.converged
    x = np.random.default_rng(0).uniform(0, 2, (2, 200))
    assert np.abs(u(x, t=1)[:2] - flow(x, 1)).max() < 1e-3
    # Only the pressure shows the inertia.
    pressure = np.cos(2 * x).sum(axis=0) * np.exp(-0.4) / 4
    assert np.ptp(u(x, t=1)[2] - pressure) < 1e-2
