"""`solve_fem` keeps to its seconds, on a clock that counts the work and not the time."""

import numpy as np
import pytest
import skfem
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from wrfm_skfem import clock
from wrfm_skfem.fem import system
from wrfm_skfem.fem.sizes import MOST_SECONDS

PROBLEM = wrfm.Problem(skfem.MeshTri.init_lshaped(), laplace, unit_load, dirichlet=0.0)


def missed(monkeypatch, cost, reason):
    """Solve while each factorisation takes `cost(unknowns)` seconds."""
    spent, factorise = [], system.splu

    def counted(matrix, **options):
        spent.append(cost(matrix.shape[0]))
        return factorise(matrix, **options)

    monkeypatch.setattr(system, "splu", counted)
    monkeypatch.setattr(clock, "perf_counter", lambda: sum(spent))
    with pytest.warns(wrfm.WRFMWarning, match=reason):
        u = wrfm.solve_fem(PROBLEM, tol=1e-12)
    assert u.report.estimated_error == pytest.approx(u.report.history[-1][1], rel=3)
    assert u([-0.5, -0.5]) == pytest.approx(0.13106, rel=1e-2)
    return sum(spent)


@pytest.mark.parametrize("rate", [1e-4, 3e-4, 7e-4])
def test_a_round_that_would_end_late_is_not_begun(monkeypatch, rate):
    assert missed(monkeypatch, lambda n: rate * n**1.5, "seconds is spent") <= 1.5 * MOST_SECONDS


def test_a_round_that_proves_slow_is_abandoned(monkeypatch):
    seconds = iter([1, 1, 1.3 * MOST_SECONDS, np.inf])
    assert missed(monkeypatch, lambda n: next(seconds), "seconds is spent") <= 1.5 * MOST_SECONDS


def test_a_round_that_runs_out_of_memory_loses_nothing(monkeypatch):
    def cost(unknowns):
        if unknowns > 2000:
            raise MemoryError
        return 1.0

    missed(monkeypatch, cost, "does not fit in memory")
