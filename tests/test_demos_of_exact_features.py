"""The demos of a crack and of scattering, against a handbook and the balance of power."""

from pytest import approx
from test_demos import assert_drawn

from demos import cracked_plate, scattering


def test_cracked_plate(tmp_path):
    _, factor = cracked_plate.main(crack=0.5, tol=1e-4, folder=tmp_path)
    # The tables of Tada, Paris and Irwin.
    assert factor == approx(2.826, rel=2e-3)
    assert_drawn(tmp_path / "cracked_plate.png")


def test_scattering(tmp_path):
    u, imbalance = scattering.main(k=8.0, angle=0.0, tol=1e-4, folder=tmp_path)
    assert abs(imbalance) < 3e-4
    assert u([0.6, 0.3]) == approx(u([0.6, -0.3]), abs=1e-3)
    assert abs(u([0.3, 0.0])) < 0.1
    assert_drawn(tmp_path / "scattering.png")
