"""Each demo at a small size, against a number that the method did not produce."""

import sys

import numpy as np
import pytest
import pyvista
from PIL import Image
from pytest import approx
from skfem import Functional

import wrfm_skfem as wrfm
from demos import (
    convergence,
    elasticity,
    heat_in_time,
    l_shape,
    perforated_plate,
    square_with_hole,
    stokes,
)
from demos.paper.problems import STATIC_HEAT_VALUES


def assert_drawn(path):
    pixels = np.asarray(Image.open(path).convert("RGB"))
    assert (np.ptp(pixels, axis=2) > 30).mean() > 0.1


def check_plate(folder, capsys):
    u, reference = perforated_plate.main(tol=1e-2, folder=folder)
    # The holes take up all the heat, which is the plate's area.
    flux = Functional(lambda w: -(w.u.grad * w.n).sum(axis=0))
    assert reference.integrate(flux, facets="holes") == approx(3 - 8 * np.pi * 0.05**2, rel=1e-2)
    assert wrfm.compare(u, reference).l2 < 3e-2
    grid = pyvista.read(folder / "perforated_plate.vtu")
    assert np.allclose(grid["difference"], grid["wrfm"] - grid["fem"], atol=0.1)
    assert_drawn(folder / "perforated_plate.png")
    printed = capsys.readouterr().out
    assert str(u.report.unknowns) in printed and str(reference.report.unknowns) in printed
    return printed


def test_perforated_plate(needs_gmsh, needs_rendering, tmp_path, capsys):
    assert "instead" not in check_plate(tmp_path, capsys)


@pytest.mark.slow
def test_perforated_plate_without_gmsh_and_opengl(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no-renderer"))
    printed = check_plate(tmp_path, capsys)
    assert "pip install gmsh" in printed and "libegl1" in printed


@pytest.mark.slow
def test_l_shape(tmp_path):
    u, curves = l_shape.main(tolerances=[1e-4], refinements=[4, 5], folder=tmp_path)
    assert u.integrate(Functional(lambda w: w.u)) == approx(0.2140758036, rel=3e-4)
    assert curves[convergence.WEAK][0][1] < 3e-4 and curves[convergence.PLAIN][0][1] < 3e-4
    # The corner holds uniform quadratic elements to the order 4/3, where they would have 3.
    (_, coarse), (_, fine) = curves[convergence.UNIFORM]
    assert np.log2(coarse / fine) == approx(4 / 3, abs=0.15)
    assert_drawn(tmp_path / "l_shape.png")


@pytest.mark.slow
def test_square_with_hole(tmp_path):
    u, curves = square_with_hole.main(tolerances=[1e-3], refinements=[0], folder=tmp_path)
    for point, value in STATIC_HEAT_VALUES.items():
        assert u(point) == approx(value, abs=3e-3)
    assert curves[convergence.WEAK][0][1] < 3e-3
    assert_drawn(tmp_path / "square_with_hole.png")


def test_elasticity(needs_gmsh, tmp_path):
    _, concentration = elasticity.main(width=2.0, tol=1e-5, folder=tmp_path)
    assert concentration == approx(3, rel=1e-3)
    assert_drawn(tmp_path / "elasticity.png")


@pytest.mark.slow
def test_stokes(needs_gmsh, tmp_path):
    _, drag = stokes.main(viscosity=2.0, speed=0.1, length=12.0, tol=1e-2, folder=tmp_path)
    # By Taylor-Hood elements.
    assert drag == approx(132.36, rel=1e-2)
    assert_drawn(tmp_path / "stokes.png")


@pytest.mark.slow
def test_heat_in_time(tmp_path):
    u = heat_in_time.main(tol=1e-2, frames=3, folder=tmp_path)
    # The square of a rod's centre value, whose series has converged after two terms.
    rod = 4 / np.pi * (np.exp(-0.1 * np.pi**2) - np.exp(-0.9 * np.pi**2) / 3)
    assert u([0.5, 0.5], t=0.1) == approx(rod**2, rel=3e-2)
    assert pyvista.get_reader(tmp_path / "heat_in_time.pvd").time_values == [0, 0.05, 0.1]
    assert_drawn(tmp_path / "heat_in_time.png")
