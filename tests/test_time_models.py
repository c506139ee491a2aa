"""Runs in time with holds, on curved domains, with a left side that varies, and rough starts."""

import numpy as np
import pytest
from promise import PATIENT, PROMISE, converged
from scipy.special import j0, j1, jn_zeros
from skfem import BilinearForm, LinearForm, MeshTri, MeshTri2
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load
from test_time import ACROSS, ALONG, error

import wrfm_skfem as wrfm
from demos.benchmarks.problems import BENCHMARKS
from demos.catalogue.manufactured import manufactured, t, x, y
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.transient import until

ROD = box(UNIT, cells=2)
ODD = np.pi * np.arange(1, 1000, 2)[:, None]


def run(mesh, *terms, initial=0.0, end=1.0, mass=mass, **options):
    return wrfm.Problem(mesh, *terms, mass=mass, initial=initial, time=(0, end), **options)


def kept(problem, exact, tol, points=ALONG):
    u = converged(problem, tol)
    for time in problem.time[1] * np.array([0.06, 0.3, 0.71, 1.0]):
        assert error(u, exact, [time], points) <= PROMISE * tol
    return u


def quenched(along, age):
    return (4 / ODD * np.sin(ODD * along) * np.exp(-(ODD**2) * age)).sum(axis=0)


def test_a_wave_goes_round_a_periodic_rod_whose_offset_grows():
    def exact(x, t):
        return np.sin(2 * np.pi * (x[0] - t)) * np.exp(-0.04 * np.pi**2 * t) + t * x[0]

    flow = BilinearForm(lambda u, v, w: 0.01 * dot(grad(u), grad(v)) + u.grad[0] * v)
    load = LinearForm(lambda v, w: (w.x[0] + w.t) * v)
    ring = wrfm.Periodic("left", "right", offset=lambda x, t: t)
    kept(run(ROD, flow, load, ring, initial=lambda x: exact(x, 0.0), end=3.0), exact, 1e-6)


def test_a_mean_that_is_prescribed_in_time():
    def exact(x, t):
        return np.sin(5 * t) + np.cos(np.pi * x[0]) * np.exp(-(np.pi**2) * t)

    mean = wrfm.Constraint(unit_load, lambda t: np.sin(5 * t))
    kept(run(ROD, laplace, mean, initial=lambda x: exact(x, 0.0)), exact, 1e-6)


def test_a_support_that_moves():
    def exact(x, t):
        return np.exp(t) * np.cosh(1 - x[0])

    end = wrfm.Support([[0.0]], exact)
    kept(run(ROD, laplace, end, initial=lambda x: exact(x, 0.0)), exact, 1e-3)


def test_heat_enters_through_a_floating_side():
    def exact(x, t):
        return np.exp(t) * np.cosh(x[0])

    side = {"right": wrfm.Floating(lambda t: np.exp(t) * np.sinh(1))}
    square = MeshTri().with_defaults()
    kept(run(square, laplace, dirichlet=side, initial=lambda x: exact(x, 0.0)), exact, 1e-6, ACROSS)


def test_heat_crosses_a_contact():
    def exact(x, t):
        return np.where(x[0] < 0.5, np.cos(2 * x[0]), -np.cos(2 - 2 * x[0])) * np.exp(-4 * t)

    contact = wrfm.Interface(lambda x: x[0] == 0.5, conductance=np.tan(1))
    problem = run(ROD, laplace, contact, initial=lambda x: exact(x, 0.0))
    kept(problem, exact, 1e-6, ALONG[:, 1::2])


@pytest.mark.slow
@pytest.mark.parametrize("subdomains", [1, 4])
def test_a_run_on_cut_subdomains(subdomains):
    setup = manufactured(MeshTri2.init_circle(1), (2 + x * t) / (3 + y + t**2), times=until(1.0))
    u = converged(setup.problem, 1e-6, subdomains=subdomains)
    assert error(u, setup.exact, np.linspace(0, 1, 6), ACROSS - 0.5) <= PROMISE * 1e-6


@pytest.mark.slow
def test_a_quenched_disc():
    def exact(x, t):
        k = jn_zeros(0, 60)[:, None]
        return (2 * j0(k * np.hypot(*x)) / (k * j1(k)) * np.exp(-(k**2) * t)).sum(axis=0)

    problem = run(MeshTri2.init_circle(2), laplace, dirichlet=0.0, initial=1.0, end=0.2)
    kept(problem, exact, 1e-2, 1.4 * (ACROSS - 0.5))


@pytest.mark.slow
def test_the_quenched_square():
    problem = run(MeshTri(), laplace, dirichlet=0.0, initial=1.0, end=0.1)
    kept(problem, lambda x, t: quenched(x[0], t) * quenched(x[1], t), 1e-4, ACROSS)


@pytest.mark.slow
def test_a_quenched_rod_whose_conductivity_grows():
    growing = BilinearForm(lambda u, v, w: (1 + 40 * w.t) * dot(grad(u), grad(v)))
    problem = run(ROD, growing, dirichlet=0.0, initial=1.0, end=0.1)
    kept(problem, lambda x, t: quenched(x[0], t + 20 * t**2), 1e-3)


def test_a_capacity_that_grows():
    def exact(x, t):
        return np.sin(np.pi * x[0]) * (1 + 5 * t) ** (-(np.pi**2) / 5)

    capacity = BilinearForm(lambda u, v, w: (1 + 5 * w.t) * u * v)
    start = {"mass": capacity, "initial": lambda x: exact(x, 0.0)}
    kept(run(ROD, laplace, dirichlet=0.0, **start), exact, 1e-6)


def test_ripples_in_the_initial_data_that_outlast_the_run():
    def exact(x, t):
        return 1 + 0.05 * np.cos(20 * np.pi * x[0]) * np.exp(-1e-5 * (20 * np.pi) ** 2 * t)

    kept(run(ROD, 1e-5 * wrfm.on(laplace), initial=lambda x: exact(x, 0.0)), exact, 1e-3)


@pytest.mark.slow
def test_a_front_that_runs_into_an_unstable_state():
    def exact(x, t):
        return (1 + np.exp(30 * (x[0] - 0.2) / 6**0.5 - 7.5 * t)) ** -2

    terms = 0.01 * wrfm.on(laplace), wrfm.ResidualForm(lambda u, v, w: -9 * u * (1 - u) * v)
    u = kept(run(ROD, *terms, dirichlet=exact, initial=lambda x: exact(x, 0.0)), exact, 1e-4)
    assert u.report.newton_steps >= u.report.slabs


@pytest.mark.slow
def test_a_solution_that_blows_up_is_right_until_then():
    problem = run(ROD, laplace, wrfm.ResidualForm(lambda u, v, w: -(u**2) * v), initial=1.0, end=2)
    with pytest.warns(wrfm.WRFMWarning, match=r"No step beyond t = (1|1\.000\d*|0\.999\d*) "):
        u = wrfm.solve(problem, method=wrfm.Weak(max_seconds=3600))
    assert not u.report.converged
    assert u(0.5, t=0.5) == pytest.approx(2, rel=1e-3)


@pytest.mark.slow
def test_a_source_that_moves_along_a_side():
    row = BENCHMARKS["torch"]
    assert row.error(converged(row.build(), 1e-3)) <= PROMISE * 1e-3


@pytest.mark.slow
def test_a_contact_that_closes_and_wears():
    """The conductance jumps from zero, and then falls by a factor of 150."""
    mesh = MeshTri().refined(1).with_defaults()
    contact = wrfm.Interface(
        lambda x: x[0] == 0.5, conductance=lambda x, t: (t > 0.3) * 300 * np.exp(-7 * t) + 0 * x[1]
    )
    run = {"mass": mass, "initial": 0.0, "time": (0, 1)}
    heating = LinearForm(lambda v, w: (w.x[0] < 0.5) * (1 + np.cos(np.pi * w.x[1])) * v)
    problem = wrfm.Problem(mesh, laplace, contact, heating, dirichlet={"right": 0.0}, **run)
    u = wrfm.solve(problem, tol=1e-3, method=PATIENT)
    assert u.report.converged
    assert wrfm.compare(u, wrfm.solve_fem(problem, degree=3, refine=1)).l2 < 3e-3
