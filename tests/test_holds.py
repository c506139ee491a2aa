"""Periodic sides, interfaces, conductors, slips, supports and constraints, against known truths."""

import numpy as np
import pytest
import skfem
from promise import PATIENT, PROMISE, slow
from skfem import BilinearForm, Functional, LinearForm
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue.meshes import CENTRED, UNIT, box, mapped, rotation, slit_square
from demos.catalogue.rules import mesh_rule

SQUARE = box(UNIT, UNIT)
TURN = rotation(0.4)
TAU = 2 * np.pi


@pytest.fixture(params=["solve", "solve_fem"])
def solve(request):
    def converged(problem, tol=1e-6, **sizes):
        settings = {"method": PATIENT, **sizes} if request.param == "solve" else {}
        u = getattr(wrfm, request.param)(problem, tol=tol, **settings)
        assert u.report.converged, u.report
        return u

    converged.name = request.param
    return converged


@BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@LinearForm
def source(v, w):
    return w.f * v


@LinearForm
def force(v, w):
    return dot(w.f, v)


@LinearForm
def pressure(v, w):
    return -dot(w.n, v)


@BilinearForm
def stokes(u, p, v, q, w):
    return ddot(grad(u), grad(v)) - p * div(v) - q * div(u)


def error(u, exact, mesh, t=None):
    x, weights = mesh_rule(mesh, 3000)
    found, truth = (u(x), exact(x)) if t is None else (u(x, t=t), exact(x, t))
    squares = [np.sum(np.abs(part) ** 2 * weights) for part in (found - truth, truth)]
    return np.sqrt(squares[0] / squares[1])


def at(axis, place):
    return lambda x: np.isclose(x[axis], place)


def periodic_box(dim, **options):
    sides = [("left", "right"), ("bottom", "top"), ("back", "front")]
    return [wrfm.Periodic(*pair, **options) for pair in sides[:dim]]


def unlike_sides():
    """Return the unit square with no vertex of a side opposite another, but for the corners."""
    return mapped(SQUARE, lambda x: x + 0.3 * x * (1 - x) * x[::-1])


@pytest.mark.parametrize("axis", [0, 1])
def test_a_laminate_conducts_by_the_harmonic_and_the_arithmetic_mean(solve, axis):
    layers = wrfm.on(conduction, k=lambda x: np.where(x[0] < 0.25, 10.0, 1.0))
    across = wrfm.Periodic("left", "right", offset=1.0 - axis)
    along = wrfm.Periodic("bottom", "top", offset=axis)
    u = solve(wrfm.Problem(SQUARE, layers, across, along))
    flux = u.integrate(Functional(lambda w: np.where(w.x[0] < 0.25, 10, 1) * w.u.grad[axis]))
    assert flux == pytest.approx([1 / (0.025 + 0.75), 2.5 + 0.75][axis], rel=1e-5)


@pytest.mark.parametrize(
    ("mesh", "tol"),
    [
        (box(UNIT), 1e-8),
        (SQUARE, 1e-6),
        (unlike_sides(), 1e-6),
        (box(UNIT, UNIT, shape=skfem.MeshQuad), 1e-4),
        slow(skfem.MeshTet().refined().with_defaults(), 1e-2),
        slow(skfem.MeshHex().refined().with_defaults(), 1e-2),
    ],
    ids=["line", "square", "unlike sides", "quadrilaterals", "tetrahedra", "hexahedra"],
)
def test_a_bloch_wave(solve, mesh, tol):
    k = np.array([1.0, -2.0, 0.5])[: mesh.dim()]

    def exact(x):
        return np.exp(1j * k @ x) * (2 + np.cos(TAU * x[0]))

    def load(x):
        waves = 2 * (k @ k + 1) * np.exp(1j * k @ x)
        for sign in (1, -1):
            q = k + sign * TAU * np.eye(len(k))[0]
            waves = waves + (q @ q + 1) * np.exp(1j * q @ x) / 2
        return waves

    sides = [wrfm.Periodic(at(a, 0), at(a, 1), factor=np.exp(1j * k[a])) for a in range(len(k))]
    u = solve(wrfm.Problem(mesh, laplace, mass, wrfm.on(source, f=load), *sides), tol)
    assert error(u, exact, mesh) <= PROMISE * tol


@pytest.mark.parametrize("factor", [-1.0, 3.0])
def test_a_real_factor_scales_the_flux_too(solve, factor):
    def exact(x):
        wave = np.cos(np.pi * x[0] + 1) if factor < 0 else factor ** x[0]
        return wave * np.sin(np.pi * x[1])

    rate = np.pi**2 + (np.pi**2 if factor < 0 else -(np.log(factor) ** 2))
    terms = wrfm.on(source, f=lambda x: rate * exact(x)), *periodic_box(1, factor=factor)
    u = solve(wrfm.Problem(SQUARE, laplace, *terms, dirichlet={("top", "bottom"): 0.0}))
    assert error(u, exact, SQUARE) <= 3e-6


@pytest.mark.parametrize(("dim", "tol"), [slow(2, 1e-5), slow(3, 1e-2)])
def test_a_peak_beside_a_periodic_side_is_the_peak_in_the_middle_moved(solve, dim, tol):
    mesh = unlike_sides() if dim == 2 else box(UNIT, UNIT, UNIT, cells=2)
    sharpness, centre = (30, 1)[dim - 2], np.array([[0.05], [0.3], [0.9]])[:dim]

    def exact(x):
        return np.exp(sharpness * (np.cos(TAU * (x - centre)) - 1).sum(axis=0))

    def load(x):
        phases = TAU * (x - centre)
        bends = (sharpness * np.cos(phases) - (sharpness * np.sin(phases)) ** 2).sum(axis=0)
        return (100 + TAU**2 * bends) * exact(x)

    terms = laplace, 100 * wrfm.on(mass), wrfm.on(source, f=load), *periodic_box(dim)
    assert error(solve(wrfm.Problem(mesh, *terms), tol), exact, mesh) <= PROMISE * tol


def test_the_offset_of_a_pressure_drives_a_flow(solve):
    ends = wrfm.Periodic("left", "right", offset=(0, 0, -8.0))
    walls = {("top", "bottom"): (0, 0, None)}
    u = solve(wrfm.Problem(SQUARE, stokes, ends, dirichlet=walls, components=(2, 1)))

    def exact(x):
        return np.array([4 * x[1] * (1 - x[1]), 0 * x[0], 4 - 8 * x[0]])

    assert error(u, exact, SQUARE) <= 3e-6


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("conductance", [1e-6, 4.0, 1e9])
def test_a_wall_with_contact_resistance(solve, dim, conductance):
    mesh = box(*[UNIT] * dim, cells=2)
    layers = wrfm.on(conduction, k=lambda x: np.where(x[0] < 0.5, 1.0, 5.0))
    contact = wrfm.Interface(at(0, 0.5), conductance=conductance)
    u = solve(wrfm.Problem(mesh, layers, contact, dirichlet={"left": 0.0, "right": 1.0}))
    flux = 1 / (0.5 + 1 / conductance + 0.1)

    def exact(x):
        return np.where(x[0] < 0.5, flux * x[0], 1 - flux * (1 - x[0]) / 5)

    assert error(u, exact, mesh) <= 3e-6


def test_a_laminate_with_contacts_that_cross_its_periodic_sides(solve):
    contacts = wrfm.Interface(lambda x: np.isclose(abs(x[0] - 0.5), 0.25), conductance=2.0)
    sides = wrfm.Periodic("left", "right", offset=1.0), wrfm.Periodic("bottom", "top")
    u = solve(wrfm.Problem(SQUARE, laplace, contacts, *sides))
    assert u.grad([0.6, 0.9]) == pytest.approx([0.5, 0], abs=1e-5)


@pytest.mark.slow
def test_a_crack_inside_a_mesh_is_a_slit(solve):
    mesh, held = box(CENTRED, CENTRED), {at(1, 1): 1.0, at(1, -1): 0.0}
    crack = wrfm.Interface(lambda x: np.isclose(x[1], 0) & (x[0] > 0), conductance=0.0)
    u = solve(wrfm.Problem(mesh, laplace, crack, dirichlet=held), 1e-4)
    slit = wrfm.solve_fem(wrfm.Problem(slit_square(), laplace, dirichlet=held), tol=1e-5)
    assert error(u, slit, mesh) <= 3e-4


def test_a_crack_of_one_facet_opens(solve):
    """Two tips: u = Re sqrt(1 - z²) flows around the crack from -1 to 1."""
    mesh = box((-3, 3), (-2, 2), cells=(3, 2))

    def exact(x):
        z = x[0] + 1j * x[1]
        return (z * np.sqrt(1 - 1 / z**2)).imag

    crack = wrfm.Interface(lambda x: np.hypot(*x) < 0.1, conductance=0.0)
    u = solve(wrfm.Problem(mesh, laplace, crack, dirichlet=exact), 1e-4)
    assert error(u, exact, mesh) <= 3e-4


def test_a_prescribed_jump(solve):
    def exact(x):
        return x[1] + (x[0] > 0.5) * np.cos(x[0] - 0.5) * np.exp(x[1])

    jump = wrfm.Interface(at(0, 0.5), jump=lambda x: np.exp(x[1]), cells=lambda x: x[0] > 0.5)
    u = solve(wrfm.Problem(SQUARE, laplace, jump, dirichlet=exact), 1e-8)
    assert error(u, exact, SQUARE) <= 3e-8


def test_an_interface_may_slide_and_not_open(solve):
    """The upper half is sheared off against a spring, and pulled with it."""
    seam = wrfm.Interface(at(1, 0.5), conductance=(2.0, None))
    terms = linear_elasticity(0.0, 1.0), seam, *periodic_box(1)
    held = {"bottom": 0.0, "top": (1.5, 1.0)}
    u = solve(wrfm.Problem(SQUARE, *terms, dirichlet=held, components=2))
    assert error(u, lambda x: np.array([x[1] + 0.5 * (x[1] > 0.5), x[1]]), SQUARE) <= 3e-6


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
    slopes = solve(problem, 1e-2).grad([2, 0, 0.3])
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
    if hold == "conductance" and solve.name == "solve":
        with pytest.raises(wrfm.WRFMError, match="conductance that varies in time"):
            solve(problem)
        return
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


def test_a_solution_with_a_jump_is_saved_whole(solve, tmp_path):
    contact = wrfm.Interface(at(0, 0.5), conductance=1.0)
    u = solve(wrfm.Problem(SQUARE, laplace, contact, dirichlet={"left": 0.0, "right": 2.0}))
    u.save(tmp_path / "wall.npz")
    beside = [[0.499, 0.501], [0.3, 0.3]]
    assert wrfm.load(tmp_path / "wall.npz")(beside) == pytest.approx([0.499, 1.501], abs=1e-5)
