"""Fixtures shared by the tests."""

import os

import pytest

import wrfm_skfem as wrfm
from wrfm_skfem.io.modelling.session import import_gmsh


@pytest.fixture(scope="session")
def needs_gmsh():
    """The `gmsh` module. Where it cannot be loaded the test is skipped, but in CI it fails."""
    try:
        return import_gmsh()
    except wrfm.WRFMError as error:
        if os.environ.get("CI", "").lower() not in ("", "0", "false"):
            raise
        pytest.skip(str(error))
