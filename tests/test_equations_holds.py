"""Holds in problems that are stated by their equations."""

import numpy as np
import pytest
import sympy as sp
from holding import SQUARE, at
from pytest import approx
from sympy import Derivative, Eq

import wrfm_skfem as wrfm
from demos.catalogue.meshes import mapped, rotation

x, y = sp.symbols("x y")
u, v, p = (sp.Function(name)(x, y) for name in "uvp")
stated = wrfm.Problem.from_equations


def diffusion(k, field=u):
    return sum(Derivative(k * field.diff(axis), axis) for axis in (x, y))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("k", "top"), [(2, 5), (u, 4)], ids=["linear", "nonlinear"])
def test_the_sign_of_an_equation_does_not_turn_a_flux(solve, sign, k, top):
    """The integral of k from 2 to the top value is the flux."""
    held = {"left": 2, "right": wrfm.Floating(6.0)}
    found = solve(stated(SQUARE, Eq(sign * diffusion(k), 0), u, held), 1e-3)
    assert found([1, 0.5]) == approx(top, rel=3e-3)
    assert found.reaction("left") == approx(-6, rel=3e-3)


def test_a_contact(solve):
    equations = [Eq(diffusion(2), 0), wrfm.Interface(at(0, 0.5), conductance=2.0)]
    found = solve(stated(SQUARE, equations, u, {"left": 0, "right": 2}))
    assert found([[0.4, 0.6], [0.5, 0.5]]) == approx([0.4, 1.6], abs=1e-5)


def test_a_wave_travels_around_a_ring_with_time_as_an_axis(solve):
    equations = [Eq(u.diff(y) + u.diff(x), u.diff(x, 2) / 100), wrfm.Periodic("left", "right")]
    found = solve(stated(SQUARE, equations, u, {"bottom": sp.sin(2 * sp.pi * x)}), 1e-3)
    assert found([0.5, 0.25]) == approx(np.exp(-(np.pi**2) / 100), abs=3e-3)


def test_a_film_runs_down_a_slope(solve):
    turn = rotation(0.4)
    flow = [
        Eq(w.diff(x, 2) + w.diff(y, 2) + pull, p.diff(axis))
        for w, axis, pull in zip((u, v), (x, y), turn[:, 0], strict=True)
    ]
    equations = [*flow, Eq(u.diff(x) + v.diff(y), 0), wrfm.Periodic("left", "right")]
    held = {"bottom": (0, 0, None), "top": wrfm.Normal()}
    found = solve(stated(mapped(SQUARE, lambda z: turn @ z), equations, [[u, v], p], held))
    assert found(turn @ [0.5, 1])[:2] == approx(turn[:, 0] / 2, abs=1e-5)


@pytest.mark.parametrize(
    ("terms", "held"),
    [([wrfm.Support([0.5, 0.5])], 0), ([], {"left": 0, "right": wrfm.Floating()})],
)
def test_a_plate_says_why_it_takes_none(terms, held):
    with pytest.raises(wrfm.WRFMError, match="needs a weak form of second order"):
        stated(SQUARE, [Eq(u.diff(x, 4) + u.diff(y, 4), 1), *terms], u, held)
