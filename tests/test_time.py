"""Problems in time: long runs, rough starts, switches, sources, systems and complex fields."""

import numpy as np
import pytest
from promise import PROMISE, converged
from scipy.special import erf, erfc, exp1
from skfem import BilinearForm, Functional, MeshLine
from skfem.helpers import dot
from skfem.models import laplace, mass
from sympy import cos, exp, pi, sin, sqrt
from textbook import plucked_string

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import conduction, manufactured, reaction, source, t, x
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.systems import stokes
from demos.catalogue.transient import until

ROD = box(UNIT)
QUANTUM_MASS = BilinearForm(lambda u, v, w: -1j * u * v, dtype=complex)
ALONG = np.linspace(0, 1, 101)[None]
ACROSS = np.random.default_rng(0).uniform(size=(2, 200))


def error(u, exact, times, points=ALONG):
    """The relative error over some points and times together."""
    found, expected = (np.array([f(points, t=t) for t in times]) for f in (u, exact))
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def rod(*terms, initial=0.0, end=1.0, **options):
    return wrfm.Problem(ROD, laplace, *terms, mass=mass, initial=initial, time=(0, end), **options)


def test_the_repaired_heat_equation():
    case = CASES["heat_with_a_sheet_source"]
    assert case.error(converged(case.build(), 3e-8)) <= 1e-7


def test_a_rod_that_starts_from_a_step():
    case = CASES["rod_from_a_step"]
    u = converged(case.build(), 3e-5)
    assert case.error(u) <= 1e-4
    for time in (1e-3, 1e-2, 0.1):
        assert error(u, case.exact, [time]) <= 1e-4


def test_the_last_of_a_hundred_periods_is_as_accurate_as_the_first():
    wave = exp(-sqrt(pi) * x) * cos(2 * pi * t - sqrt(pi) * x)
    short, long = (manufactured(ROD, wave, times=until(end)) for end in (10.0, 100.0))
    u, period = converged(long.problem, 1e-6), np.linspace(0, 1, 41)
    first, last = (error(u, long.exact, start + period) for start in (0, 99))
    assert max(first, last) <= PROMISE * 1e-6
    assert last <= 3 * first
    assert u.report.slabs <= 15 * converged(short.problem, 1e-6).report.slabs


@pytest.mark.parametrize(
    ("power", "heat"),
    [
        pytest.param(lambda t: 1.0 * (t > 0.37), lambda t: max(t - 0.37, 0), id="switch"),
        pytest.param(
            lambda t: 1.0 * (t % 0.3 < 0.1),
            lambda t: t // 0.3 * 0.1 + min(t % 0.3, 0.1),
            id="thermostat",
        ),
        pytest.param(
            lambda t: 200.0 * (0.61 < t < 0.615),
            lambda t: np.clip(200 * (t - 0.61), 0, 1),
            id="square pulse",
        ),
        pytest.param(
            lambda t: np.exp(-(((t - 0.43) / 1e-3) ** 2)) / 1e-3,
            lambda t: np.sqrt(np.pi) / 2 * (1 + erf((t - 0.43) / 1e-3)),
            id="smooth pulse",
        ),
    ],
)
def test_an_insulated_rod_keeps_the_heat_of_switches_and_short_pulses(power, heat):
    u = converged(rod(wrfm.on(source, f=lambda x, t: power(t))), 1e-5)
    assert error(u, lambda x, t: heat(t) + 0 * x[0], np.linspace(0, 1, 58)) <= PROMISE * 1e-5


def test_a_boundary_value_that_is_switched_on():
    def exact(x, t):
        width = 2 * np.sqrt(t - 0.2)
        return sum(erfc((n + x[0]) / width) - erfc((n + 2 - x[0]) / width) for n in (0, 2, 4))

    u = converged(
        rod(dirichlet={"left": lambda x, t: 1.0 * (t > 0.2), "right": 0.0}, end=0.4), 1e-3
    )
    assert np.abs(u(ALONG, t=0.19)).max() <= 1e-6
    assert error(u, exact, np.linspace(0.21, 0.4, 9)) <= PROMISE * 1e-3


def test_a_point_source_whose_strength_changes():
    def exact(x, t):
        near, far = np.minimum(x[0], 0.3), np.maximum(x[0], 0.3)
        return np.exp(4 * t) * np.sinh(2 * near) * np.sinh(2 * (1 - far)) / (2 * np.sinh(2))

    spark = wrfm.PointSource([0.3], lambda t: np.exp(4 * t))
    u = converged(rod(spark, dirichlet=0.0, initial=lambda x: exact(x, 0.0)), 1e-6)
    assert error(u, exact, np.linspace(0, 1, 9)) <= PROMISE * 1e-6


def test_each_component_of_a_point_source_may_change(solve):
    spreading = BilinearForm(lambda u, v, w: (u.grad * v.grad).sum(axis=(0, 1)))
    storage = BilinearForm(lambda u, v, w: dot(u, v))
    spark = wrfm.PointSource([0.25], (0.5, lambda t: 2 * t))
    start = {"mass": storage, "initial": 0.0, "time": (0, 1)}
    u = solve(wrfm.Problem(MeshLine(), spreading, spark, components=2, **start), 1e-3)
    assert u.integrate(Functional(lambda w: w.u), t=1) == pytest.approx([0.5, 1], rel=3e-3)


@pytest.mark.slow
def test_a_point_source_that_starts_in_a_cold_plane():
    def exact(x, t):
        return exp1(((x[0] - 0.45) ** 2 + (x[1] - 0.55) ** 2) / (4 * t + 1e-300)) / (4 * np.pi)

    terms = laplace, wrfm.PointSource([0.45, 0.55], 1.0)
    in_time = {"mass": mass, "initial": 0.0, "time": (0, 0.1)}
    u = converged(wrfm.Problem(box(UNIT, UNIT), *terms, dirichlet=exact, **in_time), 1e-2)
    assert error(u, exact, [0.02, 0.05, 0.1], ACROSS) <= PROMISE * 1e-2


def test_a_string_as_a_system_of_displacement_and_velocity():
    def exact(x, t):
        ahead, behind = np.pi * (x[0] + t), np.pi * (x[0] - t)
        speeds = [5 * np.pi * np.sin(phase) ** 4 * np.cos(phase) for phase in (ahead, behind)]
        return np.array([np.sin(ahead) ** 5 + np.sin(behind) ** 5, speeds[0] - speeds[1]]) / 2

    assert error(converged(plucked_string()), exact, np.linspace(0, 2, 14)) <= PROMISE * 1e-4


def test_a_decaying_vortex_of_stokes_flow():
    def along(x, t):
        return np.sin(x[0] + 1) * np.cos(x[1]) * np.exp(-2 * t)

    def across(x, t):
        return -np.cos(x[0] + 1) * np.sin(x[1]) * np.exp(-2 * t)

    def exact(x, t):
        return np.array([along(x, t), across(x, t), 0 * x[0]])

    problem = wrfm.Problem(
        box(UNIT, UNIT),
        stokes,
        components=(2, 1),
        dirichlet=(along, across, None),
        mass=BilinearForm(lambda u, p, v, q, w: dot(u, v)),
        initial=lambda x: exact(x, 0.0),
        time=(0, 0.5),
    )
    assert error(converged(problem, 1e-2), exact, [0.1, 0.3, 0.5], ACROSS) <= PROMISE * 1e-2


def test_schrodingers_equation_where_nothing_damps_the_error():
    def exact(x, t):
        return sum(np.exp(-1j * k**2 * t) * np.sin(k * x[0]) for k in (np.pi, 2 * np.pi))

    problem = wrfm.Problem(
        ROD,
        laplace,
        dirichlet=0.0,
        mass=QUANTUM_MASS,
        initial=lambda x: exact(x, 0.0),
        time=(0, 2),
    )
    assert error(converged(problem), exact, np.linspace(1.5, 2, 7)) <= PROMISE * 1e-4


def test_a_fixed_size_holds_for_the_whole_run():
    case = CASES["cooling_rod"]
    small, large = (wrfm.solve(case.build(), subdomains=2, features=n) for n in (7, 16))
    assert [(u.report.unknowns, u.report.subdomains) for u in (small, large)] == [(14, 2), (32, 2)]
    assert case.error(large) <= min(1e-7, case.error(small) / 100)
    for u in (small, large):
        assert case.error(u) <= 10 * u.report.estimated_error


def test_a_run_that_spends_its_budget_reaches_the_end_and_says_when_the_error_is_largest():
    case = CASES["rod_from_a_step"]
    with pytest.warns(wrfm.WRFMWarning, match="max_seconds=.*largest at t = "):
        u = wrfm.solve(case.build(), tol=1e-6, method=wrfm.Weak(max_seconds=0))
    assert not u.report.converged
    assert case.error(u) <= 10 * u.report.estimated_error


def test_a_run_need_not_start_at_zero():
    start = 1e6
    times = (start, start + 2), until(2.0)[1]
    setup = manufactured(ROD, cos(3 * (t - start) + x), times=times)
    u = converged(setup.problem, 1e-6)
    assert error(u, setup.exact, start + np.linspace(0, 2, 9)) <= PROMISE * 1e-6


def test_diffusion_backward_in_time_is_refused():
    backward = wrfm.on(conduction, k=-1.0)
    with pytest.raises(wrfm.WRFMError, match=r"backward in time.*\+ dot\(grad"):
        wrfm.solve(wrfm.Problem(ROD, backward, dirichlet=0, mass=mass, initial=1, time=UNIT))


def test_an_adaptive_run_is_saved_with_all_its_steps(tmp_path):
    u = converged(CASES["rod_from_a_step"].build(), 1e-2)
    u.save(tmp_path / "run.npz")
    loaded = wrfm.load(tmp_path / "run.npz")
    assert loaded.report.slabs == u.report.slabs > 1
    for time in (0.0, *np.geomspace(1e-8, 0.1, 15)):
        assert loaded(ALONG, t=time).tobytes() == u(ALONG, t=time).tobytes()


@pytest.mark.parametrize("seed_size", [1e-6, 1e-3])
def test_a_faint_unstable_mode_grows_until_it_takes_over(seed_size):
    def exact(x, t):
        stable, unstable = np.sin(2 * np.pi * x[0]), np.sin(np.pi * x[0])
        return np.exp(35 * t) * (
            np.exp(-4 * np.pi**2 * t) * stable + seed_size * np.exp(-(np.pi**2) * t) * unstable
        )

    breeding = wrfm.on(reaction, rate=-35.0)
    u = converged(rod(breeding, dirichlet=0.0, initial=lambda x: exact(x, 0.0), end=0.6))
    assert error(u, exact, np.linspace(0, 0.6, 13)) <= PROMISE * 1e-4


def test_a_source_that_cancels_to_rounding_errors_that_grow():
    setup = manufactured(ROD, exp(20 * t) * sin(pi * x), rate=-20 - pi**2, times=until(1.0))
    assert error(converged(setup.problem), setup.exact, np.linspace(0, 1, 9)) <= PROMISE * 1e-4


def test_a_run_that_is_far_longer_than_its_start_takes_to_fade():
    def exact(x, t):
        return x[0] + np.exp(-(np.pi**2) * t) * np.sin(np.pi * x[0])

    problem = rod(dirichlet=lambda x: x[0], initial=lambda x: exact(x, 0.0), end=1e6)
    assert error(converged(problem), exact, [0.05, 0.2, 1e6]) <= 1e-2


def test_a_narrow_pulse_that_is_carried_without_diffusion():
    def exact(x, t):
        return 1 + np.exp(-(((x[0] - 0.2 - t) / 0.035) ** 2))

    problem = wrfm.Problem(
        ROD,
        BilinearForm(lambda u, v, w: u.grad[0] * v),
        dirichlet={"left": exact},
        mass=mass,
        initial=lambda x: exact(x, 0.0),
        time=(0, 0.6),
    )
    assert error(converged(problem, 1e-2), exact, np.linspace(0, 0.6, 7)) <= PROMISE * 1e-2


def test_a_faint_fast_oscillation_is_not_averaged_away():
    def exact(x, t):
        return 1 + 0.05 * np.cos(np.pi * x[0]) * np.exp(-1j * np.pi**2 * t)

    problem = wrfm.Problem(
        ROD, laplace, mass=QUANTUM_MASS, initial=lambda x: exact(x, 0.0), time=(0, 30)
    )
    assert error(converged(problem, 1e-2), exact, np.linspace(0, 30, 23)) <= PROMISE * 1e-2
