"""The demos of a nonlinear problem and of eigenvalues, against published values."""

import pytest
from test_demos import assert_drawn

from demos import cylinder, drum


@pytest.mark.slow
def test_cylinder(needs_gmsh, tmp_path):
    flow, measured = cylinder.main(folder=tmp_path)
    assert flow.report.converged
    assert measured["drag"] == pytest.approx(5.5795, rel=1e-3)
    assert measured["lift"] == pytest.approx(0.010619, rel=2e-2)
    assert measured["pressure drop"] == pytest.approx(0.11752, rel=1e-3)
    assert_drawn(tmp_path / "cylinder.png")


def test_drum(tmp_path):
    modes = drum.main(count=3, tol=1e-3, folder=tmp_path)
    assert modes.values == pytest.approx([9.6397238, 15.1972519, 19.7392088], rel=1e-3)
    assert_drawn(tmp_path / "drum.png")
