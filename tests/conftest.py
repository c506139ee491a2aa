"""Fixtures shared by the tests."""

import os
import signal

import pytest
import skfem
from promise import PATIENT
from skfem.models import laplace

import wrfm_skfem as wrfm
from wrfm_skfem.io.modelling.session import import_gmsh


@pytest.fixture(params=["solve", "solve_fem"])
def solve(request):
    """Each of the two solvers, which must converge."""

    def converged(problem, tol=1e-6):
        settings = {"method": PATIENT} if request.param == "solve" else {}
        u = getattr(wrfm, request.param)(problem, tol=tol, **settings)
        assert u.report.converged, u.report
        return u

    converged.name = request.param
    return converged


def skip_unless_in_ci(error):
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        raise error
    pytest.skip(str(error))


@pytest.fixture(scope="session")
def needs_gmsh():
    """The `gmsh` module. Where it cannot be loaded the test is skipped, but in CI it fails."""
    try:
        return import_gmsh()
    except wrfm.WRFMError as error:
        skip_unless_in_ci(error)


@pytest.fixture(scope="session")
def needs_rendering(tmp_path_factory):
    """Where no picture can be drawn the test is skipped, but in CI it fails."""
    u = wrfm.solve_fem(wrfm.Problem(skfem.MeshTri(), laplace, dirichlet=1.0), degree=1)
    try:
        wrfm.plot(u, path=tmp_path_factory.mktemp("rendering") / "probe.png")
    except wrfm.WRFMError as error:
        skip_unless_in_ci(error)


@pytest.fixture
def ctrl_c():
    """Python's own handler, which a test's use of pygmsh or a background shell may have removed."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
