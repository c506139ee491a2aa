"""The promise of `solve(problem, tol=...)`, as a check that the tests share."""

import pytest

import wrfm_skfem as wrfm
from demos.catalogue import Case

# A busy machine must not end a solve early.
PATIENT = wrfm.Weak(max_seconds=3600)
PLAIN = wrfm.Weak(max_seconds=3600, exact=False)
# A converged solve may be wrong by this many times its tolerance.
PROMISE = 3


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def converged(problem, tol=None, method=PATIENT, **settings):
    u = wrfm.solve(problem, tol=tol, method=method, **settings)
    assert u.report.converged, u.report
    return u


def kept(case, tol, **settings):
    """Solve a case of the catalogue, and hold the result to the promise."""
    u = converged(case.build(), tol, **settings)
    assert case.error(u) <= PROMISE * tol, u.report
    return u


def case_of(setup):
    """Give a problem with a known solution the `build` and `error` of the catalogue's cases."""
    return Case("", "", setup.problem.mesh.dim(), (), lambda: setup)
