"""Conductors, slips, supports and constraints in both solvers, against known truths."""

import numpy as np
import pytest
import skfem
from holding import SQUARE, at, error
from promise import slow
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import source
from demos.catalogue.meshes import CENTRED, UNIT, box, mapped, rotation
from demos.catalogue.systems import stokes

TURN = rotation(0.4)


@LinearForm
def force(v, w):
    return dot(w.f, v)


@LinearForm
def pressure(v, w):
    return -dot(w.n, v)


def test_a_floating_hole_is_an_inclusion_that_conducts_perfectly(solve):
    mesh = skfem.MeshTri.init_tensor([0, 0.2, 0.8, 1], [0, 0.5, 0.7, 1])
    mesh = mesh.restrict(lambda x: (abs(x[0] - 0.5) > 0.3) | (abs(x[1] - 0.6) > 0.1))
    held = {at(1, 1): 5.0, at(1, 0): 0.0}
    held[lambda x: (abs(x - 0.5) < 0.4).all(axis=0)] = wrfm.Floating()
    u = solve(wrfm.Problem(mesh, laplace, dirichlet=held), 1e-5)
    assert u([[0.5, 0.2], [0.5, 0.6]]) == pytest.approx(3.0956, abs=2e-4)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_conductor_takes_its_flux(solve, dim):
    mesh = box(*[(0, 2)] * dim, cells=2)
    held = {"left": 1.0, "right": wrfm.Floating(flux=3.0)}
    u = solve(wrfm.Problem(mesh, laplace, dirichlet=held))
    assert error(u, lambda x: 1 + 3 * x[0] / 2 ** (dim - 1), mesh) <= 3e-6


def test_a_slanted_channel_with_one_slip_wall(solve):
    mesh = mapped(box((0, 2), UNIT), lambda x: TURN @ x)

    def exact(x):
        along, across = TURN.T @ x
        return np.vstack([TURN[:, :1] * (1 - across**2), 2 - 2 * along])

    held = {"bottom": wrfm.Normal(), ("left", "right", "top"): lambda x: [*exact(x)[:2], None]}
    u = solve(wrfm.Problem(mesh, stokes, dirichlet=held, components=(2, 1)))
    assert error(u, exact, mesh) <= 3e-6


def test_a_quarter_of_a_pressurised_ring_between_slanted_rays(solve):
    def polar(x):
        return x[0] * np.array([np.cos(x[1]), np.sin(x[1])])

    mesh = mapped(box((1, 2), (0.3, 0.3 + np.pi / 2), cells=(2, 12)), polar, skfem.MeshTri2)
    lam, mu = lame_parameters(1.0, 0.3)
    terms = linear_elasticity(lam, mu), wrfm.on(pressure, facets="left")
    rays = {("bottom", "top"): wrfm.Normal()}
    u = solve(wrfm.Problem(mesh, *terms, dirichlet=rays, components=2), 1e-5)

    def lame(x):
        return x * (1 / (lam + mu) + 4 / (mu * (x**2).sum(axis=0))) / 6

    assert error(u, lame, mesh) <= 3e-5


@pytest.mark.parametrize("dim", [2, 3])
def test_rollers_meet_at_slanted_corners_and_push(solve, dim):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    mesh = mapped(box(*[CENTRED] * dim, cells=2), lambda x: turn @ x)
    problem = wrfm.Problem(mesh, linear_elasticity(), dirichlet=wrfm.Normal(-0.1), components=dim)
    assert error(solve(problem), lambda x: -0.1 * x, mesh) <= 3e-6


def test_a_disc_turns_in_its_curved_bearing(solve):
    mesh = skfem.MeshTri2.init_circle(3)
    drag = BilinearForm(lambda u, v, w: dot(u, v))
    terms = linear_elasticity(), drag, wrfm.on(force, f=lambda x: [-x[1], x[0]])
    u = solve(wrfm.Problem(mesh, *terms, dirichlet=wrfm.Normal(), components=2), 1e-3)
    assert error(u, lambda x: np.array([-x[1], x[0]]), mesh) <= 3e-3


def test_a_fluid_at_rest_does_not_leak_through_a_curved_slip_wall(solve):
    mesh = skfem.MeshTri2.init_circle(2)
    terms = BilinearForm(lambda u, p, v, q, w: dot(u, v)), LinearForm(lambda v, q, w: v[0])
    problem = wrfm.Problem(mesh, stokes, *terms, dirichlet=wrfm.Normal(), components=(2, 1))
    assert error(solve(problem, 1e-5), lambda x: np.outer([0, 0, 1], x[0]), mesh) <= 3e-5


def test_a_beam_on_two_pins(solve):
    length, mesh = 50.0, box((0, 50), (-0.5, 0.5), cells=(25, 2))
    pins = wrfm.Support([0, 0]), wrfm.Support([length, 0], (None, 0))
    terms = linear_elasticity(0.0, 0.5), wrfm.on(force, f=lambda x: [0, -1])
    u = solve(wrfm.Problem(mesh, *terms, *pins, components=2), 1e-4)
    assert u([length / 2, 0])[1] == pytest.approx(-5 * length**4 / 32, rel=2e-3)


@pytest.mark.parametrize("dim", [2, slow(3)])
def test_supports_that_move_rigidly_strain_nothing(solve, dim):
    mesh, spin = box(*[UNIT] * dim, cells=2), np.triu(np.ones((dim, dim)), 1)

    def exact(x):
        return 1 + (spin - spin.T) @ x

    corners = wrfm.Support(np.eye(dim), exact)
    u = solve(wrfm.Problem(mesh, linear_elasticity(), corners, components=dim), 1e-4)
    assert error(u, exact, mesh) <= 3e-4


@pytest.mark.parametrize("eigensolve", [wrfm.eigensolve, wrfm.eigensolve_fem])
def test_a_pin_parts_a_string_in_two(eigensolve):
    string = wrfm.Problem(box(UNIT), laplace, wrfm.Support(0.3), mass=mass)
    quarter_waves = (np.pi / 2 / np.array([0.7, 0.3])) ** 2
    assert eigensolve(string, 2, tol=1e-5).values == pytest.approx(quarter_waves, rel=3e-5)


def test_a_support_within_an_interval(solve):
    mesh = box(UNIT)
    u = solve(wrfm.Problem(mesh, laplace, unit_load, wrfm.Support(0.3, 2.0)), 1e-5)

    def exact(x):
        return 2 + (0.3**2 - x[0] ** 2) / 2 + np.maximum(x[0] - 0.3, 0)

    assert error(u, exact, mesh) <= 3e-5


@pytest.mark.slow
def test_nafems_le10_on_its_line_support(solve):
    def elliptic(x):
        return [(2 + 1.25 * x[0]) * np.cos(x[1]), (1 + 1.75 * x[0]) * np.sin(x[1]), x[2]]

    block = box(UNIT, (0, np.pi / 2), (-0.3, 0.3), cells=(3, 6, 2))
    mesh, (lam, mu) = mapped(block, elliptic, skfem.MeshTet2), lame_parameters(210e3, 0.3)
    rim = wrfm.Support(
        lambda x: np.isclose(np.hypot(x[0] / 3.25, x[1] / 2.75), 1) & np.isclose(x[2], 0),
        (None, None, 0),
    )
    held = {"bottom": (None, 0, None), "top": (0, None, None), "right": (0, 0, None)}
    terms = linear_elasticity(lam, mu), wrfm.on(pressure, facets="front"), rim
    problem = wrfm.Problem(mesh, *terms, dirichlet=held, components=3)
    # A stress is ten times less accurate than the values. Elements start well below their tol.
    slopes = solve(problem, 3e-3 if solve.name == "solve" else 1e-2).grad([2, 0, 0.3])
    assert lam * np.trace(slopes) + 2 * mu * slopes[1, 1] == pytest.approx(-5.38, rel=0.03)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_mean_on_one_side_is_held_by_an_even_flux(solve, dim):
    mesh = box(*[UNIT] * dim, cells=2)
    mean = wrfm.Constraint(wrfm.on(unit_load, facets="right"), 2.0)
    u = solve(wrfm.Problem(mesh, laplace, unit_load, mean, dirichlet={"left": 1.0}))
    assert error(u, lambda x: 1 + 1.5 * x[0] - x[0] ** 2 / 2, mesh) <= 3e-6


def test_a_mean_on_part_of_the_boundary_fixes_a_neumann_problem(solve):
    mean = wrfm.Constraint(wrfm.on(unit_load, facets=lambda x: at(1, 0)(x) & (x[0] < 0.5)), 1.0)
    load = wrfm.on(source, f=lambda x: np.pi**2 * np.cos(np.pi * x[0]))
    u = solve(wrfm.Problem(SQUARE, laplace, load, mean))
    assert error(u, lambda x: np.cos(np.pi * x[0]) + 2 - 2 / np.pi, SQUARE) <= 3e-6


def test_what_other_conditions_imply_may_be_said_again(solve):
    again = wrfm.Support([0, 0.5], 1.0), wrfm.Constraint(wrfm.on(unit_load, facets="left"), 1.0)
    u = solve(wrfm.Problem(SQUARE, laplace, *again, dirichlet={"left": 1.0, "right": 2.0}))
    assert error(u, lambda x: 1 + x[0], SQUARE) <= 3e-6


def rising(x, t):
    return (1 + t**2) * x[0]


def stepped(x, t):
    return rising(x, t) + (x[0] > 0.5) * np.sin(t)


@pytest.mark.parametrize("dim", [1, slow(2)])
@pytest.mark.parametrize("hold", ["offset", "flux", "mean", "support", "jump", "conductance"])
def test_the_data_of_holds_vary_in_time(solve, hold, dim):
    mesh, middle = box(*[UNIT] * dim, cells=2), at(0, 0.5)
    terms, held = [], {"left": 0.0, "right": lambda x, t: exact(x, t)}
    exact = stepped if hold in ("jump", "conductance") else rising
    if hold == "offset":
        terms, held = [wrfm.Periodic("left", "right", offset=lambda x, t: 1 + t**2)], {}
    elif hold == "mean":
        terms = [wrfm.Constraint(wrfm.on(unit_load, facets="right"), lambda t: 1 + t**2)]
        del held["right"]
    elif hold == "support":
        terms = [wrfm.Support([0.25] * dim, rising)]
    elif hold == "jump":
        terms = [wrfm.Interface(middle, jump=lambda x, t: np.sin(t), cells=lambda x: x[0] > 0.5)]
    elif hold == "conductance":
        terms = [wrfm.Interface(middle, conductance=lambda x, t: (1 + t**2) / np.sin(t))]
    else:
        held["right"] = wrfm.Floating(lambda t: 1 + t**2)

    def rate(x, t):
        return 2 * t * x[0] + (exact is stepped) * (x[0] > 0.5) * np.cos(t)

    run = {"mass": mass, "initial": lambda x: exact(x, 1.0), "time": (1, 2)}
    problem = wrfm.Problem(mesh, laplace, wrfm.on(source, f=rate), *terms, dirichlet=held, **run)
    u = solve(problem, 1e-4)
    assert max(error(u, exact, mesh, t) for t in (1.3, 2.0)) <= 3e-4


@pytest.mark.slow
def test_slanted_rollers_move_in_time(solve):
    mesh = mapped(box(CENTRED, CENTRED, cells=2), lambda x: TURN @ x)
    terms = linear_elasticity(), wrfm.on(force, f=lambda x, t: np.cos(t) * x)
    run = {"mass": BilinearForm(lambda u, v, w: dot(u, v)), "initial": 0.0, "time": (0, 1)}
    rollers = wrfm.Normal(lambda x, t: np.sin(t))
    u = solve(wrfm.Problem(mesh, *terms, dirichlet=rollers, components=2, **run), 1e-4)
    assert error(u, lambda x, t: np.sin(t) * x, mesh, 0.8) <= 3e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_the_mean_of_a_support_is_exact_for_an_even_slope(solve, dim):
    """The rule for its weight has only a few digits, which would shift the whole solution."""
    mesh, flux = box(*[UNIT] * dim, cells=1), LinearForm(lambda v, w: w.n[0] * v)
    terms = laplace, wrfm.on(flux, facets=("left", "right")), wrfm.Support([0.1, 0.3, 0][:dim], 0.1)
    assert error(solve(wrfm.Problem(mesh, *terms), 1e-9), lambda x: x[0], mesh) <= 3e-9
