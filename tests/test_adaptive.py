"""`solve(problem, tol=...)`: singular solutions, budgets, and the account of the rounds."""

import logging
import re
import sys

import numpy as np
import pytest
from promise import PATIENT, PLAIN, PROMISE, converged, kept, slow
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import conduction, reaction, source
from demos.catalogue.meshes import UNIT, box
from demos.paper import problems as paper
from demos.paper.truth import distance_from_series

L_SHAPE = CASES["l_shape"]


def unfinished(problem, words, **settings):
    """Return a solution that says, by its report and by one warning, that it fell short."""
    with pytest.warns(wrfm.WRFMWarning, match=words) as caught:
        u = wrfm.solve(problem, **{"method": PATIENT} | settings)
    assert [warning.filename for warning in caught] == [__file__]
    assert not u.report.converged
    assert re.search(words, u.report.message)
    return u


@pytest.mark.parametrize(
    ("name", "tol"),
    [
        ("l_shape", 1e-6),
        ("dirichlet_jump", 1e-6),
        ("helmholtz_as_printed", 1e-6),
        ("point_source_1d", 1e-7),
        ("point_source_2d", 1e-4),
        ("point_source_3d", 1e-1),
        slow("reentrant_edge", 1e-3),
    ],
)
def test_corners_jumps_and_point_sources(name, tol):
    u = kept(CASES[name], tol, method=PLAIN)
    if (error := CASES[name].error(u)) > 1e-12:
        assert 0.1 <= u.report.estimated_error / error <= 10
    # Exact features often land digits below the tolerance, where the estimate errs upward.
    u = kept(CASES[name], tol)
    assert CASES[name].error(u) <= max(10 * u.report.estimated_error, 1e-12)


@pytest.mark.slow
def test_the_static_heat_problem_as_printed():
    u = converged(paper.static_heat().problem, 1e-5)
    for point, value in paper.STATIC_HEAT_VALUES.items():
        assert u(point) == pytest.approx(value, abs=5e-5)


@pytest.mark.slow
def test_the_perforated_helmholtz_problem_as_printed():
    problem = paper.perforated_helmholtz().problem
    reference = wrfm.solve_fem(problem, tol=1e-6)
    assert reference.report.converged
    assert wrfm.compare(converged(problem, 1e-5), reference).l2 <= PROMISE * 1e-5


@pytest.mark.slow
def test_the_poisson_problem_in_3d_as_printed():
    u = converged(paper.poisson_3d().problem, 1e-3)
    assert distance_from_series("poisson_3d", u) <= PROMISE * 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wrfm_skfem.WRFMWarning")
def test_kelloggs_checkerboard_is_solved_or_said_not_to_be():
    u = wrfm.solve(CASES["kellogg"].build(), tol=1e-3, method=PATIENT)
    limit = PROMISE * 1e-3 if u.report.converged else 10 * u.report.estimated_error
    assert CASES["kellogg"].error(u) <= limit


def test_point_sources_add_up_also_on_a_vertex_and_on_an_insulated_end():
    loads = {0.25: 2.0, 0.6: -3.0, 1.0: 0.5}
    sources = [wrfm.PointSource([place], strength) for place, strength in loads.items()]
    u = converged(wrfm.Problem(box(UNIT), laplace, *sources, dirichlet={"left": 0.0}), 1e-8)
    x = np.linspace(0, 1, 41)
    exact = sum(strength * np.minimum(x, place) for place, strength in loads.items())
    assert u(x[None]) == pytest.approx(exact, abs=1e-8)


def test_the_default_tolerance_and_a_tolerance_with_a_starting_size():
    assert converged(CASES["rod"].build()).report.tol == 1e-4
    for start in ({"subdomains": 3, "features": 10}, {"features": 1}):
        report = kept(L_SHAPE, 1e-3, **start).report
        assert report.history[0][0] <= 30 < report.history[-1][0] == report.unknowns


def test_a_budget_of_unknowns_returns_the_best_so_far_and_says_where_the_error_sits():
    budget = wrfm.Weak(max_unknowns=700, max_seconds=3600, exact=False)
    u = unfinished(L_SHAPE.build(), "700 unknowns.*max_unknowns=", tol=1e-6, method=budget)
    assert max(unknowns for unknowns, _ in u.report.history) <= 700
    assert 0.1 <= u.report.estimated_error / L_SHAPE.error(u) <= 10
    reach, *centre = map(
        float, re.search(r"within (\S+) of \((.+), (.+)\)", u.report.message).groups()
    )
    assert np.hypot(*centre) <= 2 * reach <= 1


def test_a_budget_of_time():
    budget = wrfm.Weak(max_seconds=0)
    u = unfinished(L_SHAPE.build(), "0 seconds.*max_seconds=", tol=1e-6, method=budget)
    assert len(u.report.history) == 1
    assert L_SHAPE.error(u) <= PROMISE * u.report.estimated_error


@pytest.mark.parametrize(
    "budget",
    [{"max_unknowns": 0}, {"max_unknowns": 1.5}, {"max_seconds": -1}, {"max_seconds": "1"}],
)
def test_bad_budgets(budget):
    with pytest.raises(wrfm.WRFMError, match=f"{next(iter(budget))} must be"):
        wrfm.Weak(**budget)


def test_a_tolerance_below_rounding_stalls_with_a_good_solution():
    u = unfinished(CASES["rod"].build(), "stopped falling", tol=1e-17)
    assert CASES["rod"].error(u) < 1e-12


@pytest.mark.parametrize(("dim", "eigenvalue"), [(1, 1), (1, 4), (1, 81), (2, 2), (2, 5)])
def test_a_resonance_is_reported_whether_or_not_the_load_excites_it(dim, eigenvalue):
    shift = wrfm.on(reaction, rate=-eigenvalue * np.pi**2)
    problem = wrfm.Problem(box(*[UNIT] * dim), laplace, shift, unit_load, dirichlet=0.0)
    unfinished(problem, "singular or resonant")


@pytest.mark.parametrize("detuning", [1e-2, 1e-4])
def test_near_a_resonance_the_promise_holds(detuning):
    k = np.pi * (1 + detuning)
    shift = wrfm.on(reaction, rate=-(k**2))
    u = converged(wrfm.Problem(box(UNIT), laplace, shift, unit_load, dirichlet=0.0), 1e-3)
    error = wrfm.compare(u, lambda x: (np.cos(k * (x[0] - 0.5)) / np.cos(k / 2) - 1) / k**2)
    assert error.l2 <= PROMISE * 1e-3


@pytest.mark.parametrize("k", [65.99, 66.1])
def test_waves_that_a_smooth_load_excites_are_not_overlooked(k):
    def exact(x):
        ringing = 2 / k**4 * np.cos(k * (x[0] - 0.5)) / np.cos(k / 2)
        return (x[0] ** 2 - x[0]) / k**2 - 2 / k**4 + ringing

    terms = laplace, wrfm.on(reaction, rate=-(k**2)), wrfm.on(source, f=lambda x: x[0] - x[0] ** 2)
    u = converged(wrfm.Problem(box(UNIT), *terms, dirichlet=0.0), 1e-3)
    assert wrfm.compare(u, exact).l2 <= PROMISE * 1e-3


def test_conductivities_that_cancel_are_singular():
    opposed = wrfm.on(conduction, k=lambda x: np.sign(x[0] - 0.5))
    unfinished(wrfm.Problem(box(UNIT), opposed, unit_load, dirichlet=0.0), "singular")


def test_each_round_is_logged(caplog):
    with caplog.at_level(logging.INFO, logger="wrfm_skfem"):
        report = converged(L_SHAPE.build(), 1e-3, PLAIN).report
    assert len(caplog.messages) == len(report.history) > 1
    for message, (unknowns, estimate) in zip(caplog.messages, report.history, strict=True):
        assert f"{unknowns} unknowns" in message and f"{estimate:.1e}" in message


@pytest.mark.parametrize(
    ("progress", "terminal", "wait", "shown"),
    [
        (True, False, 3600, True),
        (False, True, 0, False),
        (None, True, 0, True),
        (None, True, 3600, False),
        (None, False, 0, False),
    ],
)
def test_the_progress_bar(progress, terminal, wait, shown, capsys, monkeypatch):
    monkeypatch.setattr("wrfm_skfem.solvers.rounds.QUIET_SECONDS", wait)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    converged(CASES["rod"].build(), progress=progress)
    printed = capsys.readouterr()
    assert not printed.out
    assert "rounds" in printed.err if shown else not printed.err
