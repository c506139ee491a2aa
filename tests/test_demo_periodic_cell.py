"""The demo of a periodic cell, against Rayleigh's series."""

import pytest
from test_demos import assert_drawn


@pytest.mark.slow
def test_fibres_in_a_square_array(needs_gmsh, tmp_path):
    from demos import periodic_cell  # It imports pygmsh.

    found = periodic_cell.main(fractions=[0.4], contrast=20.0, folder=tmp_path)
    assert found == pytest.approx([periodic_cell.rayleigh(0.4, 20.0)], rel=3e-4)
    assert_drawn(tmp_path / "periodic_cell.png")
