"""Nonlinear problems that are stated by their equations."""

import nonlinear_cases as cases
import numpy as np
import pytest
import sympy as sp
from promise import PROMISE, converged
from sympy import Derivative, Eq

import wrfm_skfem as wrfm
from wrfm_skfem import dn

x, y = sp.symbols("x y")
u, v, p = (sp.Function(name)(x, y) for name in "uvp")
SMOOTH = sp.exp(x / 2) * sp.cos(y) + x * y


def divergence(factor, field=u):
    return sum(Derivative(factor * field.diff(axis), axis) for axis in (x, y))


def manufactured(left):
    return Eq(left, left.subs(u, SMOOTH).doit())


def assert_solved(problem, exact, tol=1e-6, solvers=(converged, wrfm.solve_fem)):
    for solve in solvers:
        found = solve(problem, tol=tol)
        assert found.report.converged and found.report.newton_steps
        assert wrfm.compare(found, exact).l2 < PROMISE * tol


def smooth(points):
    return sp.lambdify((x, y), SMOOTH)(*points)


@pytest.mark.parametrize(
    "left",
    [
        divergence(1 + u**2),
        divergence(1 + u**2).doit(),
        -divergence(1 / sp.sqrt(1 + u.diff(x) ** 2 + u.diff(y) ** 2)),
        (2 + x) * u.diff(x, 2) + u.diff(x, y) + sp.exp(u / 4) * u.diff(y, 2) - u * u.diff(x),
    ],
    ids=["divergence", "carried out", "minimal surface", "mixed"],
)
def test_one_unknown(left):
    assert_solved(
        wrfm.Problem.from_equations(cases.square(), manufactured(left), u, SMOOTH), smooth, 1e-5
    )


@pytest.mark.parametrize("conductivity", [1, 1 + u**2])
def test_conditions_on_derivatives(conductivity):
    radiated = (conductivity * u.diff(x) + u**4 / 10).subs(u, SMOOTH).doit()
    boundary = {
        "left": Eq(u, SMOOTH),
        "right": Eq(conductivity * dn(u) + u**4 / 10, radiated),
        "top": Eq(2 * u.diff(y), 2 * SMOOTH.diff(y)),
        "bottom": Eq(conductivity * dn(u), -(conductivity * u.diff(y)).subs(u, SMOOTH).doit()),
    }
    equation = manufactured(divergence(conductivity))
    assert_solved(
        wrfm.Problem.from_equations(cases.square(), equation, u, None, boundary), smooth, 1e-5
    )


def test_navier_and_stokes_in_any_order():
    stated, exact = cases.kovasznay()
    momentum = [
        Eq(u * w.diff(x) + v * w.diff(y) + p.diff(axis), (w.diff(x, 2) + w.diff(y, 2)) / 40)
        for w, axis in ((u, x), (v, y))
    ]
    equations = [Eq(u.diff(x) + v.diff(y), 0), *momentum[::-1]]
    walls = lambda points: (*exact(points)[:2], None)  # noqa: E731
    problem = wrfm.Problem.from_equations(stated.mesh, equations, [u, v, p], walls)
    assert_solved(problem, exact, 1e-4, [converged])


def test_a_travelling_front_with_time_as_an_axis():
    front = (1 - sp.tanh((x - y / 2 - 0.25) / 0.4)) / 2
    equation = Eq(u.diff(y) + u * u.diff(x), u.diff(x, 2) / 10)
    problem = wrfm.Problem.from_equations(
        cases.square(), equation, u, {("left", "right", "bottom"): front}
    )
    assert_solved(problem, lambda points: sp.lambdify((x, y), front)(*points), 1e-5, [converged])


def test_a_term_with_a_kink_in_one_dimension():
    w = sp.Function("w")(x)
    equation = Eq(w.diff(x, 2), sp.Abs(w))
    exact = lambda points: np.where(points[0] > 0, np.sinh(points[0]), np.sin(points[0]))  # noqa: E731
    problem = wrfm.Problem.from_equations(cases.line(-0.7, 1.0), equation, w, exact)
    assert_solved(problem, exact)


@pytest.mark.parametrize(
    ("equation", "boundary", "cause"),
    [
        (Eq(u.diff(x) * u.diff(y, 2), 1), None, "in a divergence"),
        (Eq(divergence(u), sp.DiracDelta(x - 0.5)), None, "cannot hold a DiracDelta"),
        (Eq((1 + sp.Heaviside(x - 0.5)) * divergence(u), 1), None, "may jump"),
        (Eq(u.diff(y, 2), u.diff(x, 2) + u**3), {"bottom": Eq(dn(u), 0)}, "one condition per"),
    ],
)
def test_refusals(equation, boundary, cause):
    with pytest.raises(wrfm.WRFMError, match=cause):
        wrfm.Problem.from_equations(cases.square(), equation, u, 1.0, boundary)
