"""Short events, loads that no sample meets, and the budget of a run in time, in both solvers."""

from functools import partial

import numpy as np
import pytest
from promise import PROMISE, converged
from skfem import BilinearForm, Functional, LinearForm, MeshLine, MeshTri
from skfem.models import laplace, mass

import wrfm_skfem as wrfm
from wrfm_skfem.problem.problem import describe
from wrfm_skfem.problem.schedule import Schedule

SOLVERS = [pytest.param(converged, id="solve"), pytest.param(wrfm.solve_fem, id="solve_fem")]


def heated_rod(power, initial=0.0, time=(0, 1)):
    """It is insulated, so its temperature is the integral of the power."""
    load = LinearForm(lambda v, w: power(w.t) * v)
    return wrfm.Problem(MeshLine(), laplace, load, mass=mass, initial=initial, time=time)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize(("centre", "width"), [(0.02, 0.002), (3e-4, 2e-5), (0.6543, 1e-4)])
def test_a_smooth_pulse_leaves_its_integral(solve, centre, width):
    pulse = heated_rod(lambda t: np.exp(-(((t - centre) / width) ** 2) / 2), 1e-3 * width)
    u = solve(pulse, tol=1e-4)
    assert u.report.converged
    for time, share in ((centre, 0.5), (0.9, 1.0)):
        heat = width * (share * np.sqrt(2 * np.pi) + 1e-3)
        assert u(0.5, t=time) == pytest.approx(heat, rel=PROMISE * 1e-4)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize(
    ("start", "end", "events"),
    [
        pytest.param(2e-5, 3e-5, (), id="near the start"),
        pytest.param(0.4321, 0.432101, (0.4321, 0.432101), id="between two events"),
        pytest.param(0.4321, 0.432101, (0.4321,), id="after an event"),
    ],
)
def test_a_flash_between_the_even_samples_is_met(solve, start, end, events):
    u = solve(heated_rod(lambda t: 1.0 * (start < t < end), time=(0, *events, 1)), tol=1e-3)
    assert u.report.converged
    assert u(0.5, t=0.9) == pytest.approx(end - start, rel=PROMISE * 1e-3)


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_load_that_was_zero_at_every_time_is_warned_of(solve):
    with pytest.warns(wrfm.WRFMWarning, match=r"zero wherever it was read.*time=\(t0, start"):
        solve(heated_rod(lambda t: 1.0 * (0.4321 < t < 0.4321001), initial=1.0), tol=1e-2)


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_load_that_was_zero_at_every_point_is_warned_of(solve):
    spot = LinearForm(lambda v, w: (abs(w.x[0] - 0.4321) < 1e-9) * v)
    with pytest.warns(wrfm.WRFMWarning, match="zero wherever it was read.*PointSource"):
        solve(wrfm.Problem(MeshLine(), laplace, spot, dirichlet=1.0), tol=1e-2)


@pytest.mark.parametrize(
    "solve", [partial(wrfm.solve, method=wrfm.Weak(max_seconds=0)), wrfm.solve_fem]
)
def test_a_scan_that_is_cut_short_never_counts_as_converged(solve, monkeypatch):
    monkeypatch.setattr("wrfm_skfem.fem.solve.SCAN_SHARE", 0.0)
    problem = heated_rod(np.cos, initial=1.0)
    with pytest.warns(wrfm.WRFMWarning, match="event may have been missed"):
        u = solve(problem)
    assert not u.report.converged
    assert u(0.5, t=1.0) == pytest.approx(1 + np.sin(1), rel=1e-2)


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_form_that_asks_for_the_time_with_a_default(solve):
    load = LinearForm(lambda v, w: w.get("t", 0.0) * v)
    u = solve(
        wrfm.Problem(MeshLine(), laplace, load, mass=mass, initial=1.0, time=(0, 1)), tol=1e-4
    )
    assert u(0.5, t=1.0) == pytest.approx(1.5, rel=1e-4)
    assert u.integrate(Functional(lambda w: w.get("t", 0.0) + 0 * w.u), t=0.25) == pytest.approx(
        0.25
    )


@pytest.mark.parametrize("solve", SOLVERS)
def test_a_diffusion_that_starts_from_zero_keeps_its_dirichlet_data(solve):
    def diffusion(u, c, v, d, w):
        return u.grad[0] * v.grad[0] + 100 * w.t * c.grad[0] * d.grad[0]

    storage = BilinearForm(lambda u, c, v, d, w: u * v + c * d)
    run = {"mass": storage, "initial": lambda x: [1 + np.sin(np.pi * x[0])] * 2, "time": (0, 0.05)}
    problem = wrfm.Problem(
        MeshLine(), BilinearForm(diffusion), dirichlet=1.0, components=(1, 1), **run
    )
    left = np.exp(-(np.pi**2) * np.array([0.05, 50 * 0.05**2]))
    assert np.ravel(solve(problem, tol=1e-3)(0.5, t=0.05)) == pytest.approx(1 + left, rel=3e-3)


def test_a_pulse_on_a_small_patch_among_many_held_facets_is_found():
    def pulse(x, t):
        return np.exp(-(((t - 0.6) / 0.002) ** 2)) + 0 * x[0]

    mesh = MeshTri.init_tensor(np.linspace(0, 1, 401), np.array([0.0, 1.0]))
    facets = mesh.boundary_facets()
    mesh = mesh.with_boundaries({"rest": np.delete(facets, 7), "patch": facets[[7]]})
    run = {"mass": mass, "initial": 0.0, "time": (0, 1)}
    problem = wrfm.Problem(mesh, laplace, dirichlet={"rest": 0.0, "patch": pulse}, **run)
    assert Schedule.of(describe(problem), 1e-5).peaks == pytest.approx([0.6], abs=1e-3)
