"""Equations of higher order without exactly one solution are never returned as solved."""

import pytest
import sympy as sp
from sympy import DiracDelta, Eq, cos, pi, sin

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import x, y
from demos.catalogue.meshes import UNIT, box, mapped, rotation
from demos.catalogue.plates import free_edge
from demos.catalogue.systems import laplacian
from wrfm_skfem import dn

state = wrfm.Problem.from_equations
w, u = sp.Function("w")(x), sp.Function("u")(x, y)
LINE, SQUARE, BENDING = box(UNIT), box(UNIT, UNIT), w.diff(x, 4)
SUPPORTED = [Eq(u, 0), Eq(laplacian(u), 0)]


def leaking_box():
    v, p = (sp.Function(name)(x, y) for name in "vp")
    walls = [Eq(u * dn(x) + v * dn(y), 1), Eq(dn(v) * dn(x), dn(u) * dn(y))]
    stokes = [Eq(laplacian(u), p.diff(x)), Eq(laplacian(v), p.diff(y)), Eq(u.diff(x), -v.diff(y))]
    tilted = mapped(SQUARE, lambda points: rotation(0.5) @ points)
    return state(tilted, stokes, [[u, v], p], None, walls)


def dispersion(slopes):
    values = {("left", "right", "bottom"): 1}
    return state(SQUARE, Eq(u.diff(y) + u.diff(x, 3), 0), u, values, slopes)


def beam(ends, left=BENDING, load=1):
    return state(LINE, Eq(left, load), w, boundary=ends)


def plate(sides):
    return state(SQUARE, Eq(laplacian(laplacian(u)), cos(2 * pi * x)), u, boundary=sides)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: beam([Eq(w.diff(x, 2), 0), Eq(w.diff(x, 3), 0)]), "2 independent"),
        (lambda: plate(free_edge(u)), "3 independent"),
        (lambda: plate({"left": SUPPORTED, ("right", "top", "bottom"): free_edge(u)}), "1 indep"),
        (lambda: plate([Eq(laplacian(u), 0), Eq(dn(laplacian(u)), 0)]), "ripples"),
        (lambda: plate([Eq(u, 0)]), "need 2"),
        (lambda: beam(Eq(w, 0), w.diff(x, 3)), "have order 3"),
        (lambda: beam([Eq(w, 0), Eq(dn(w), 0)], w.diff(x, 3)), "have order 3"),
        (lambda: dispersion(None), "opposite one 1"),
        (lambda: dispersion({("left", "right"): Eq(dn(u), 0)}), "opposite one 1"),
        (leaking_box, "no solution"),
    ],
)
def test_problems_without_one_solution_are_refused(build, message):
    with pytest.raises(wrfm.WRFMError, match=message):
        wrfm.solve(build())


def test_a_source_that_makes_the_solution_jump_is_refused():
    equation = Eq(u.diff(y) + u.diff(x, 4), DiracDelta(y - 0.5))
    problem = state(
        SQUARE,
        equation,
        u,
        boundary={("left", "right"): [Eq(u, 0), Eq(dn(u), 0)], "bottom": Eq(u, 0)},
    )
    with pytest.raises(wrfm.WRFMError, match="makes the solution jump"):
        wrfm.solve(problem)


@pytest.mark.parametrize("mode", [1, 5])
def test_a_resonant_beam_is_reported(mode):
    ends, left = [Eq(w, 0), Eq(w.diff(x, 2), 0)], w.diff(x, 4) - (mode * pi) ** 4 * w
    with pytest.warns(wrfm.WRFMWarning, match="singular or resonant"):
        assert not wrfm.solve(beam(ends, left, sin(2 * pi * x)), tol=1e-2).report.converged


def test_finite_elements_name_what_they_cannot_take():
    with pytest.raises(wrfm.WRFMError, match="slip along a slanted wall"):
        wrfm.solve_fem(leaking_box())
