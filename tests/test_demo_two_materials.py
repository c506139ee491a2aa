"""The two-material demo, against thermal resistances in series and against finite elements."""

import pytest
import pyvista

import wrfm_skfem as wrfm
from demos import two_materials


def test_without_a_draught_the_resistances_add(tmp_path):
    u, _, loss = two_materials.main(draught=0, folder=tmp_path, picture=False)
    flux = (100 - 20) / (1 / 15 + 1 / 1.5 + 1 / 2)
    assert loss == pytest.approx(flux, rel=1e-4)
    assert u([1, 0.5]) == pytest.approx(100 - flux / 15, rel=1e-4)
    grid = pyvista.read(tmp_path / "two_materials.vtu")
    assert grid["temperature"].min() == pytest.approx(20 + flux / 2, rel=1e-4)
    assert grid["temperature_gradient"][:, 0].max() == pytest.approx(-flux / 15, rel=1e-2)


def test_with_a_draught_both_methods_agree(tmp_path):
    _, reference, _ = two_materials.main(tol=1e-4, folder=tmp_path, picture=False)
    assert wrfm.compare(wrfm.load(tmp_path / "two_materials.npz"), reference).l2 < 3e-4
