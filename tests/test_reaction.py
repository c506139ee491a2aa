"""Reactions against statics and series, and their balance with the loads."""

import pickle

import numpy as np
import pytest
import skfem
import sympy as sp
from pytest import approx
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")
both = pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
SQUARE = skfem.MeshTri().refined(1).with_defaults()
LINE = skfem.MeshLine().with_boundaries({"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1})
SIDES = "left", "right", "bottom", "top"


def rectangle(length, kind=skfem.MeshTri):
    return kind.init_tensor(np.linspace(0, length, 5), np.linspace(0, 1, 2)).with_defaults()


@skfem.LinearForm
def weight(v, w):
    return -v[1]


@both
@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
def test_sides_that_meet_share_the_load_as_the_series_says(solve, kind):
    u = solve(wrfm.Problem(rectangle(2, kind), laplace, unit_load, dirichlet=0.0), tol=1e-6)
    waves = np.pi * np.arange(1, 4000, 2)
    short = np.sum(8 * np.tanh(waves) / waves**3)
    found = [u.reaction(side) for side in SIDES]
    assert found == approx([-short, -short, short - 1, short - 1], rel=2e-5)
    assert sum(found) == approx(-2, rel=1e-8)
    assert u.reaction(("left", "top")) == approx(-1, rel=2e-5)


@both
def test_every_kind_of_load_is_balanced(solve):
    """In 1D, with a source, a point source, and a right end that leaks 2 u - 1."""
    mesh = LINE
    end = 2 * wrfm.on(mass, facets="right"), wrfm.on(unit_load, facets="right")
    loads = unit_load, wrfm.PointSource([0.25], 3.0)
    u = solve(wrfm.Problem(mesh, laplace, *end, *loads, dirichlet={"left": 0.0}), tol=1e-7)
    # A unit source at x sends the share 1 - 2 x / 3 to the left.
    assert u.reaction("left") == approx(-(1 / 3 + 2 / 3 + 2.5), rel=1e-6)


@both
def test_the_flux_through_singular_contacts(solve):
    """A square with contacts on opposite half sides is its own dual, turned by a right angle."""
    contacts = {
        lambda x: x[0] + x[1] < 0.5: 0.0,
        lambda x: x[0] + x[1] > 1.5: 1.0,
    }
    u = solve(wrfm.Problem(SQUARE, laplace, dirichlet=contacts), tol=1e-4)
    found = [u.reaction(contact) for contact in contacts]
    assert found == approx([-1, 1], rel=5e-4)
    assert sum(found) == approx(0, abs=1e-6)


@both
def test_a_cantilever_and_its_roller(solve):
    holds = {"left": (0.0, 0.0), "right": (0.0, None)}
    beam = wrfm.Problem(rectangle(4), linear_elasticity(), weight, dirichlet=holds, components=2)
    u = solve(beam, tol=1e-3)
    assert u.reaction("left") + u.reaction("right") == approx([0, 4], abs=1e-6)
    assert u.reaction("right")[1] == approx(0, abs=1e-9)


@both
def test_the_drag_on_the_walls_of_a_channel(solve):
    @skfem.BilinearForm
    def stokes(u, p, v, q, w):
        return ddot(grad(u), grad(v)) - p * div(v) - q * div(u)

    holds = {"left": (lambda x: x[1] * (1 - x[1]), 0.0, None), ("top", "bottom"): (0.0, 0.0, None)}
    u = solve(wrfm.Problem(rectangle(3), stokes, dirichlet=holds, components=(2, 1)), tol=1e-7)
    assert u.reaction("top") == approx([-3, -9, 0], abs=1e-4)
    assert u.reaction("left") == approx([6, 0, 0], abs=1e-4)


@both
def test_in_time_the_stored_heat_counts(solve):
    data = {"dirichlet": 0.0, "initial": lambda x: np.sin(np.pi * x[0]), "time": (0, 0.2)}
    rod = wrfm.Problem(LINE, laplace, mass=mass, **data)
    u, times = solve(rod, tol=1e-6), np.array([0, 0.05, 0.1, 0.2])
    found = [u.reaction("left", t=t) for t in times]
    assert found == approx(-np.pi * np.exp(-(np.pi**2) * times), rel=1e-4)


@both
def test_a_nonlinear_conductivity(solve):
    """By Kirchhoff's transform the flux is the integral of 1 + u² from 0 to 2."""
    conduction = wrfm.ResidualForm(lambda u, v, w: (1 + u**2) * dot(grad(u), grad(v)))
    u = solve(wrfm.Problem(LINE, conduction, dirichlet={"left": 0.0, "right": 2.0}), tol=1e-7)
    assert u.reaction("right") == approx(14 / 3, rel=1e-6)


@both
def test_two_pins_share_a_load_as_statics_says(solve):
    pin, roller = wrfm.Support([0, 0]), wrfm.Support([8, 0.5], (None, 0.0))
    beam = wrfm.Problem(rectangle(10), linear_elasticity(), weight, pin, roller, components=2)
    u = solve(beam, tol=1e-2)
    assert u.reaction(pin) == approx([0, 3.75], abs=1e-4)
    assert u.reaction(wrfm.Support([8, 0.5], (None, 0.0))) == approx([0, 6.25], abs=1e-4)


@both
def test_supports_in_one_cell_beside_a_held_end(solve):
    """Each of the two spans sends half of its load to either end, and the overhang all."""
    first, second = wrfm.Support([0.2]), wrfm.Support([0.5])
    problem = wrfm.Problem(LINE, laplace, unit_load, first, second, dirichlet={"left": 0.0})
    u = solve(problem, tol=1e-6)
    assert [u.reaction(s) for s in ("left", first, second)] == approx([-0.1, -0.25, -0.65], 1e-4)


@both
def test_periodic_sides_and_a_floating_one(solve):
    cell = wrfm.Periodic("left", "right", offset=2.0)
    u = solve(wrfm.Problem(SQUARE, 3 * wrfm.on(laplace), cell), tol=1e-6)
    assert [u.reaction("left"), u.reaction("right")] == approx([-6, 6], rel=1e-5)
    holds = {"left": 0.0, "right": wrfm.Floating(0.7)}
    u = solve(wrfm.Problem(SQUARE, laplace, unit_load, dirichlet=holds), tol=1e-6)
    assert [u.reaction("left"), u.reaction("right")] == approx([-1.7, 0.7], rel=1e-5)


@both
def test_slanted_rollers_push_along_their_normals(solve):
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    mesh = skfem.MeshTri(turn @ SQUARE.p, SQUARE.t, SQUARE.boundaries)
    rollers = {"left": wrfm.Normal(), "bottom": wrfm.Normal()}
    u = solve(
        wrfm.Problem(mesh, linear_elasticity(), weight, dirichlet=rollers, components=2), tol=1e-3
    )
    assert u.reaction("left") == approx(0.6 * turn[:, 0], abs=1e-3)
    assert u.reaction("left") + u.reaction("bottom") == approx([0, 1], abs=1e-6)


def test_complex_values_in_3d():
    cube = skfem.MeshHex().with_defaults()
    u = wrfm.solve(wrfm.Problem(cube, laplace, dirichlet=lambda x: 1j * x[0] * x[1]), tol=1e-6)
    assert u.reaction(lambda x: x[0] == 1) == approx(0.5j, abs=1e-5)


def test_equations_of_second_and_of_fourth_order():
    x, line = sp.Symbol("x"), LINE
    f = sp.Function("f")(x)
    rod = wrfm.Problem.from_equations(line, sp.Eq(-2 * f.diff(x, 2), x), f, dirichlet=0)
    assert wrfm.solve(rod, tol=1e-8).reaction("right") == approx(-1 / 3)
    clamped = {("left", "right"): sp.Eq(wrfm.dn(f), 0)}
    beam = wrfm.Problem.from_equations(line, sp.Eq(f.diff(x, 4), 1), f, 0, clamped)
    with pytest.raises(wrfm.WRFMError, match="second order"):
        wrfm.solve(beam).reaction("left")


def test_a_jump_in_the_data_makes_the_reaction_infinite():
    u = wrfm.solve_fem(wrfm.Problem(SQUARE, laplace, dirichlet={"left": 0.0, "top": 1.0}), degree=2)
    with pytest.warns(wrfm.WRFMWarning, match=r"jump at \(0, 1\).*infinite"):
        u.reaction("top")
    assert u.reaction(("top", "left")) == approx(0, abs=1e-9)


def test_refusals(tmp_path):
    strength = 1.0
    load = skfem.LinearForm(lambda v, w: strength * w.x[0] * v)
    u = wrfm.solve_fem(wrfm.Problem(SQUARE, laplace, load, dirichlet={"left": 0.0}), degree=2)
    u.save(tmp_path / "u.npz")
    for solution, where, words in [
        (u, "right", "Nothing holds"),
        (u, wrfm.Periodic("left", "right"), "select one of them"),
        (u, "lft", "Unknown tag"),
        (u, wrfm.Support([0.5, 0.5]), "This support"),
        (wrfm.load(tmp_path / "u.npz"), "left", "before saving"),
        (pickle.loads(pickle.dumps(u)), "left", "before saving"),
    ]:
        with pytest.raises(wrfm.WRFMError, match=words):
            solution.reaction(where)
    assert u.reaction("left") == approx(-0.5)
    strength = 2.0
    with pytest.raises(wrfm.WRFMError, match="has changed"):
        u.reaction("left")


@both
def test_a_loaded_solution_takes_its_problem_back(solve, tmp_path):
    def stated(mesh=SQUARE, load=1.0, held="left"):
        return wrfm.Problem(mesh, laplace, load * wrfm.on(unit_load), dirichlet={held: 0.0})

    solve(stated(), tol=1e-4).save(path := tmp_path / "u.npz")
    assert wrfm.load(path, problem=stated()).reaction("left") == approx(-1)
    assert wrfm.load(path, problem=stated(wrfm.load(path).mesh)).reaction("left") == approx(-1)
    for other in (stated(load=-1.0), stated(held="top")):
        with pytest.raises(wrfm.WRFMError, match="other forms, holds or data"):
            wrfm.load(path, problem=other)
    with pytest.raises(wrfm.WRFMError, match="another mesh"):
        wrfm.load(path, problem=stated(rectangle(2)))


@both
def test_a_support_in_a_periodic_cell_carries_the_whole_load(solve):
    pin, sides = wrfm.Support([0, 0.5]), wrfm.Periodic("left", "right")
    u = solve(wrfm.Problem(SQUARE, laplace, unit_load, pin, sides), tol=1e-2)
    assert u.reaction(pin) == approx(-1, rel=1e-6)
