"""The weak method on equations that have only a strong form."""

import cloudpickle
import meshio
import numpy as np
import pytest
import skfem
import sympy as sp
from promise import PLAIN
from scipy.integrate import solve_ivp
from sympy import DiracDelta, Eq, Heaviside, cos, exp, pi, sin

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import numeric, x, y, z
from demos.catalogue.meshes import UNIT, box, l_shape, mapped, rotation
from demos.catalogue.plates import POISSON_RATIO, free_edge
from demos.catalogue.rules import mesh_rule
from demos.catalogue.systems import laplacian
from wrfm_skfem import dn
from wrfm_skfem.assembly.blocks import Moment
from wrfm_skfem.assembly.scheme import WeakScheme
from wrfm_skfem.problem.problem import describe
from wrfm_skfem.spaces.subdomain import Subdomain

state = wrfm.Problem.from_equations
w = sp.Function("w")(x)
u, v, p = (sp.Function(name)(x, y) for name in "uvp")
LINE, SQUARE = box(UNIT), box(UNIT, UNIT)
TILTED = mapped(SQUARE, lambda points: rotation(0.5) @ points)
PLATES = [name for name, case in CASES.items() if case.kind == "plate"]
CENTRE = 0.001265319087
FREE_END = [Eq(w.diff(x, 2), 0), Eq(w.diff(x, 3), 0)]
SUPPORTED = [Eq(u, 0), Eq(laplacian(u), 0)]


def bending(deflection):
    return laplacian(laplacian(deflection))


def clamped(deflection):
    return [Eq(deflection, 0), Eq(dn(deflection), 0)]


def alike(operator, unknowns, exact):
    """Return the equations that say that an operator gives the same for both."""
    return list(map(Eq, operator(*unknowns), operator(*exact)))


def assert_solves(problem, exact, tol=1e-6, **options):
    """Each component must keep the promise. `exact` is a callable or SymPy."""
    solution, (points, weights) = wrfm.solve(problem, tol=tol, **options), mesh_rule(problem.mesh)
    truth = (exact if callable(exact) else numeric(exact, len(points)))(points)
    errors = np.abs(solution(points) - truth) ** 2 @ weights / (np.abs(truth) ** 2 @ weights)
    assert solution.report.converged
    assert np.sqrt(errors).max() <= 3 * tol


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-5},
        {"tol": 1e-6},
        {"subdomains": (4, 4), "features": 80},
        {"subdomains": (4, 4), "features": 160},
    ],
)
def test_the_centre_of_the_clamped_plate(options):
    solution = wrfm.solve(CASES["clamped_plate"].build(), **options)
    assert solution(np.array([0.5, 0.5])) == pytest.approx(CENTRE, rel=2e-5)


@pytest.mark.parametrize("name", PLATES)
@pytest.mark.parametrize("level", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_the_promise_of_plain_features_on_the_catalogue(name, level):
    case = CASES[name]
    solution = wrfm.solve(case.build(), tol=case.tolerances[level], seed=level, method=PLAIN)
    error = case.error(solution)
    assert solution.report.converged
    assert error <= 3 * case.tolerances[level]
    assert error / 10 <= solution.report.estimated_error
    if name == "cantilever_plate" and solution.report.estimated_error > 10 * error:
        pytest.xfail("A free plate's error is one turn, whose parts may cancel.")
    assert solution.report.estimated_error <= 10 * error


@pytest.mark.parametrize(("length", "stiffness"), [(1e6, 1e-6), (1e-6, -1e6)])
def test_units_do_not_matter(length, stiffness):
    mesh = box((0, length), (0, length))
    problem = state(mesh, Eq(stiffness * bending(u), 1), u, boundary=clamped(u))
    centre = wrfm.solve(problem, tol=1e-5)(np.full(2, length / 2))
    assert centre == pytest.approx(CENTRE * length**4 / stiffness, rel=2e-5)


@pytest.mark.parametrize("place", [0.3, 0.5, 1.0], ids=["in a cell", "on a vertex", "at the tip"])
def test_a_cantilever_under_a_point_load(place):
    ends = {"left": clamped(w), "right": FREE_END}
    problem = state(LINE, Eq(7 * w.diff(x, 4), DiracDelta(x - place)), w, boundary=ends)
    near, far = sp.Min(x, place), sp.Max(x, place)
    assert_solves(problem, near**2 * (3 * far - near) / 42, tol=1e-8)


@pytest.mark.parametrize("spring", [1.0, 1e9])
def test_a_load_on_a_spring_at_the_tip(spring):
    ends = {"left": clamped(w), "right": [Eq(w.diff(x, 2), 0), Eq(w.diff(x, 3), spring * w)]}
    problem = state(LINE, Eq(w.diff(x, 4), DiracDelta(x - 1)), w, boundary=ends)
    assert_solves(problem, x**2 * (3 - x) / (2 * (3 + spring)))


def test_a_beam_over_three_supports():
    supports = [(np.array([0, 2, 4]), 0)]
    problem = state(box((0, 2)), Eq(w.diff(x, 4), 1), w, supports, Eq(w.diff(x, 2), 0))
    s = 1 - abs(x - 1)
    assert_solves(problem, s * (1 - 3 * s**2 + 2 * s**3) / 48)


def test_a_stiffness_that_ripples_acts_by_its_harmonic_mean():
    start = {"left": [Eq(w.diff(x, order), 0) for order in range(4)]}
    problem = state(LINE, Eq(w.diff(x, 4) / (2 + sin(200 * x)), 1), w, boundary=start)
    assert_solves(problem, x**4 / 12 + (sin(200 * x) - 200 * x + (200 * x) ** 3 / 6) / 200**4, 1e-3)


def test_a_corrugated_cantilever_does_not_break():
    moment = (2 + sin(60 * x)) * w.diff(x, 2)
    ends = {"left": clamped(w), "right": [Eq(moment, 0), Eq(moment.diff(x), 0)]}

    def bend(t, known):
        return known[1], (1 - t) ** 2 / (4 + 2 * np.sin(60 * t))

    march = solve_ivp(bend, UNIT, [0, 0], dense_output=True, rtol=1e-9, atol=1e-12)
    problem = state(LINE, Eq(moment.diff(x, 2), 1), w, boundary=ends)
    assert_solves(problem, lambda points: march.sol(points[0])[0], 1e-2)


def test_two_loads_that_all_but_coincide():
    places, ends = (0.3, 0.3000001), {"left": clamped(w), "right": FREE_END}
    problem = state(LINE, Eq(w.diff(x, 4), sum(DiracDelta(x - a) for a in places)), w, None, ends)
    assert_solves(
        problem, sum(sp.Min(x, a) ** 2 * (3 * sp.Max(x, a) - sp.Min(x, a)) / 6 for a in places)
    )


def test_third_order():
    exact = sin(20 * x) + 1 / (1 + 100 * (x - 0.5) ** 2)
    equation = alike(lambda f: [f.diff(x, 3) + x * f], [w], [exact])
    assert_solves(state(LINE, equation, w, exact, {"right": Eq(dn(w), dn(exact))}), exact)


def test_a_line_load_that_ends_inside_the_plate():
    load = DiracDelta(x - 0.25) * Heaviside(0.5 - y)
    waves = np.pi * np.arange(1, 101)
    amplitudes = 4 * np.outer(np.sin(waves / 4), (1 - np.cos(waves / 2)) / waves)
    amplitudes /= np.add.outer(waves**2, waves**2) ** 2

    def navier(points):
        along, across = (np.sin(np.outer(axis, waves)) for axis in points)
        return (along @ amplitudes * across).sum(axis=1)

    assert_solves(state(SQUARE, Eq(bending(u), load), u, boundary=SUPPORTED), navier, 1e-4)


def test_a_load_on_a_free_corner_twists_the_plate():
    sides = {("left", "bottom"): SUPPORTED, ("right", "top"): free_edge(u)}
    problem = state(SQUARE, Eq(bending(u), DiracDelta(x - 1) * DiracDelta(y - 1)), u, None, sides)
    assert_solves(problem, x * y / (2 * (1 - POISSON_RATIO)), subdomains=(3, 3))


def test_free_edges_around_a_reentrant_corner_against_morley_elements():
    mesh = l_shape().with_boundaries({"wall": lambda points: points[0] == -1})
    rest = np.setdiff1d(mesh.boundary_facets(), mesh.boundaries["wall"])
    sides = [("wall", clamped(u)), (rest, free_edge(u))]
    solution = wrfm.solve(state(mesh, Eq(bending(u), 1), u, boundary=sides), tol=1e-3)

    @skfem.BilinearForm
    def energy(trial, test, _):
        curvatures = np.trace(trial.hess) * np.trace(test.hess)
        twists = (trial.hess * test.hess).sum(axis=(0, 1))
        return POISSON_RATIO * curvatures + (1 - POISSON_RATIO) * twists

    def at_vertices(refinements):
        basis = skfem.Basis(mesh.refined(refinements), skfem.ElementTriMorley())
        load = skfem.LinearForm(lambda test, _: test).assemble(basis)
        system = skfem.condense(energy.assemble(basis), load, D=basis.get_dofs("wall"))
        return skfem.solve(*system)[basis.nodal_dofs[0, : mesh.nvertices]]

    coarse, fine = at_vertices(3), at_vertices(4)
    assert np.abs(solution(mesh.p) - fine).max() < np.abs(fine - coarse).max() < 0.01 * fine.max()


def test_a_round_plate_with_a_given_moment_and_complex_variable_coefficients():
    exact = exp(sp.I * (3 * x + y**2))
    equation = alike(lambda f: [laplacian(exp(x) * laplacian(f)) + 100 * sp.I * f], [u], [exact])
    sides = alike(lambda f: [f, 0.3 * laplacian(f) + 0.7 * dn(dn(f))], [u], [exact])
    assert_solves(state(skfem.MeshTri2.init_circle(2), equation, u, boundary=sides), exact)


def test_three_dimensions():
    def operator(f):
        return laplacian(f) + f.diff(z, 2)

    solid, exact = sp.Function("u")(x, y, z), sin(2 * x + y) * exp(y * z)
    equation = alike(lambda f: [operator(operator(f))], [solid], [exact])
    sides = alike(lambda f: [f, dn(f)], [solid], [exact])
    problem = state(box(UNIT, UNIT, UNIT, cells=1), equation, solid, boundary=sides)
    assert_solves(problem, exact, 1e-3, subdomains=2)


def test_a_system_of_mixed_orders_and_units():
    def operator(f, g):
        return [1e9 * bending(f) + 1e3 * laplacian(g), laplacian(g) + 1e6 * f.diff(x)]

    exact = [sin(5 * x + y**2) / 1e3, 1e3 * cos(6 * x * y)]
    slope = Eq(dn(u), dn(exact[0]))
    problem = state(SQUARE, alike(operator, [u, v], exact), [u, v], tuple(exact), slope)
    assert_solves(problem, exact, subdomains=2)


def test_a_plate_in_mixed_form():
    exact = sin(5 * x + y**2) * exp(y)
    equations = [Eq(laplacian(u), v), Eq(laplacian(v), bending(exact))]
    problem = state(SQUARE, equations, [u, v], boundary=alike(lambda f: [f, dn(f)], [u], [exact]))
    assert_solves(problem, [exact, laplacian(exact)], subdomains=2)


def test_a_string_with_time_as_an_axis():
    exact, start = sin(2 * pi * x) * cos(200 * pi * y), {"bottom": Eq(u.diff(y), 0)}
    values, equation = {("left", "right", "bottom"): exact}, Eq(u.diff(y, 2), 1e4 * u.diff(x, 2))
    assert_solves(state(box(UNIT, (0, 0.02)), equation, u, values, start), exact)


def stokes(a, b, c):
    return [c.diff(x) - laplacian(a), c.diff(y) - laplacian(b), a.diff(x) + b.diff(y)]


def slip(a, b, _):
    return [a * dn(x) + b * dn(y), dn(b) * dn(x) - dn(a) * dn(y)]


def test_slip_along_slanted_walls_leaves_a_pressure_of_mean_zero():
    stream, along = sin(3 * x + y) * exp(y), np.cos(0.5) * x + np.sin(0.5) * y
    exact, flow = [stream.diff(y), -stream.diff(x), 9 * cos(pi * along)], [u, v, p]
    problem = state(TILTED, alike(stokes, flow, exact), [[u, v], p], None, alike(slip, flow, exact))
    assert_solves(problem, exact, 1e-5, subdomains=2)


def test_saving_and_export(tmp_path):
    case = CASES["simply_supported_plate"]
    solution = wrfm.solve(case.build(), tol=1e-5)
    solution.save(tmp_path / "plate.npz")
    assert np.array_equal(wrfm.load(tmp_path / "plate.npz")(SQUARE.p), solution(SQUARE.p))
    wrfm.export(tmp_path / "plate.vtu", deflection=solution)
    grid = meshio.read(tmp_path / "plate.vtu")
    exact = case.exact(grid.points.T[:2])
    assert np.allclose(grid.point_data["deflection"].ravel(), exact, atol=1e-4)


def test_the_work_can_be_sent_to_another_process():
    def sent(value):
        return cloudpickle.loads(cloudpickle.dumps(value))

    scheme = WeakScheme.of(describe(CASES["cantilever_plate"].build()), "sin", 0, 1e-8)
    own, other = (scheme.local(Subdomain(patch, 28), None) for patch in scheme.cutter.about(2))
    here = scheme.block(own, [other.space], [])
    there = sent(sent(scheme).block(sent(own), [sent(other.space)], []))
    assert there.joined == [0]
    assert np.allclose(there.matrix, here.matrix, atol=1e-6 * np.abs(here.matrix).max())
    assert np.allclose(there.load(Moment()).target, here.load(Moment()).target)


@pytest.mark.parametrize(
    ("length", "tol", "seed"), [(100, 1e-2, 0), (100, 1e-2, 1), (200, 1e-2, 0), (1000, 1e-3, 1)]
)
def test_a_long_strip_bends_like_a_beam(length, tol, seed):
    """It is free to curl across its width, except within about one width of the clamp."""
    sides = {"clamp": lambda x: x[0] == 0, "free": lambda x: x[0] > 0}
    mesh = skfem.MeshTri().scaled((length, 1)).with_boundaries(sides)
    problem = state(
        mesh, Eq(bending(u), 1), u, boundary={"clamp": clamped(u), "free": free_edge(u)}
    )
    tip = wrfm.solve(problem, tol=tol, seed=seed, method=PLAIN)(np.array([length, 0.5]))
    assert tip == pytest.approx(length**4 / 8 / (1 - POISSON_RATIO**2), rel=tol + 0.2 / length)
