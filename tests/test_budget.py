"""What a solve returns when it cannot reach its tolerance."""

from itertools import count

import pytest
import skfem
from promise import PROMISE, slow

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.generated import generated
from demos.catalogue.parts import stirred
from wrfm_skfem.solvers.best import has_stalled

pytestmark = pytest.mark.filterwarnings("ignore::wrfm_skfem.WRFMWarning")


@pytest.mark.parametrize("seconds", [60, slow(90)])
def test_a_late_round_is_abandoned(seconds, monkeypatch):
    """The clock moves on by a second whenever it is read."""
    ticks, case = count(), CASES["cantilever_3d"]
    monkeypatch.setattr("wrfm_skfem.clock.perf_counter", lambda: next(ticks))
    u = wrfm.solve(case.build(), tol=1e-4, method=wrfm.Weak(max_seconds=seconds))
    assert next(ticks) <= 1.5 * seconds
    assert f"{seconds} seconds ran out" in u.report.message
    assert case.error(u) <= PROMISE * u.report.estimated_error


@pytest.mark.parametrize("unknowns", [400, 1000])
def test_the_best_round_is_returned(unknowns):
    case, budget = CASES["cantilever_3d"], wrfm.Weak(max_unknowns=unknowns, max_seconds=3600)
    u = wrfm.solve(case.build(), tol=1e-3, method=budget)
    assert u.report.estimated_error == min(error for _, error in u.report.history)
    assert case.error(u) <= PROMISE * u.report.estimated_error


@pytest.mark.slow
def test_a_tighter_tolerance_is_not_worse():
    """Both end at the budget, after rounds whose estimates rise and fall."""
    problem = stirred(skfem.MeshTet2.init_ball(2))
    budget = wrfm.Weak(max_unknowns=2000, max_seconds=3600)
    loose, tight = (wrfm.solve(problem, tol=tol, method=budget).report for tol in (1e-3, 1e-4))
    assert tight.estimated_error <= loose.estimated_error


def test_growth_without_gain_is_a_stall_but_the_search_for_a_wave_is_not():
    unknowns = [1000, 3000, 6000, 12_000, 24_000]
    assert has_stalled([1e-2, 1e-5, 2e-5, 1e-5, 9e-6], unknowns)
    assert not has_stalled([1e-2, 1e-5, 2e-5, 1e-5, 5e-6], unknowns)
    assert not has_stalled([1.0, 0.9, 1.1, 1.0, 0.9], unknowns)


def test_a_notch_inside_a_subdomain_shows_in_the_estimate():
    case = generated(8)
    u = wrfm.solve(case.build(), subdomains=1, features=36)
    assert case.error(u) <= PROMISE * u.report.estimated_error
