"""The finite element reference in time."""

import numpy as np
import pytest
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot
from skfem.models import laplace, mass

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.systems import stokes

ROD = box(UNIT)


def mode(x):
    return np.sin(np.pi * x[0])


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("cooling_rod", 1e-5),
        ("rod_from_a_step", 1e-4),
        pytest.param("heat_with_a_sheet_source", 1e-7, marks=pytest.mark.slow),
    ],
)
def test_the_tolerance_is_reached(name, tol):
    u = wrfm.solve_fem(CASES[name].build(), tol=tol)
    assert u.report.converged
    assert CASES[name].error(u) <= tol


@pytest.mark.slow
def test_the_last_of_a_hundred_periods_is_as_accurate_as_the_first():
    exact = CASES["driven_rod"].exact
    run = {"mass": mass, "initial": lambda x: exact(x, 0.0), "time": (0.0, 100.0)}
    u = wrfm.solve_fem(wrfm.Problem(ROD, laplace, dirichlet=exact, **run), tol=1e-4)
    first, last = (
        max(wrfm.compare(u, exact, t=t).l2 for t in np.linspace(start, start + 1, 12))
        for start in (0, 99)
    )
    assert last < 3e-4
    assert last < 2 * first


def solve_rod(*terms, initial=mode, tol=1e-5):
    problem = wrfm.Problem(ROD, *terms, dirichlet=0.0, mass=mass, initial=initial, time=(0, 1))
    return wrfm.solve_fem(problem, tol=tol)


def test_a_coefficient_that_changes_in_time():
    u = solve_rod(BilinearForm(lambda u, v, w: w.t / np.pi**2 * laplace.form(u, v, w)))
    assert wrfm.compare(u, lambda x, t: np.exp(-(t**2) / 2) * mode(x)).l2 < 1e-5


def test_a_heater_that_is_switched_on():
    heater = LinearForm(lambda v, w: (w.t > 0.37) * np.pi**2 * mode(w.x) * v)
    u = solve_rod(laplace, heater, initial=0.0)
    for t in (0.38, 0.6, 1.0):
        assert u(0.5, t=t) == pytest.approx(1 - np.exp(-(np.pi**2) * (t - 0.37)), abs=3e-5)


def test_a_complex_field_turns_without_fading():
    u = solve_rod(BilinearForm(lambda u, v, w: 1j * laplace.form(u, v, w), dtype=complex))
    assert wrfm.compare(u, lambda x, t: np.exp(-1j * np.pi**2 * t) * mode(x)).l2 < 1e-5


def test_unsteady_flow():
    def exact(x, t):
        return [t * x[1] + np.exp(-t) * np.sin(x[1]), 0 * x[0] + t**2, -2 * t * (x[1] - 0.5)]

    problem = wrfm.Problem(
        box(UNIT, UNIT, cells=2),
        stokes,
        LinearForm(lambda v, q, w: w.x[1] * v[0]),
        dirichlet=exact,
        components=(2, 1),
        mass=BilinearForm(lambda u, p, v, q, w: dot(u, v)),
        initial=lambda x: exact(x, 0.0),
        time=(0, 1),
    )
    assert wrfm.compare(wrfm.solve_fem(problem, degree=4), exact).l2 < 1e-5
