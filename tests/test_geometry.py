"""The pygmsh helpers, against areas and lengths worked out by hand."""

import runpy
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import skfem
from mesh_measures import facet_measure, facet_points, measure
from pytest import approx

import wrfm_skfem as wrfm

MESHES = Path(__file__).parents[1] / "meshes"
pytestmark = pytest.mark.filterwarnings("error")

PLATE = {"left": 1, "right": 1, "bottom": 3, "top": 3, "holes": 0.8 * np.pi, "lines": 1}
SQUARE = dict.fromkeys(["left", "right", "bottom", "top"], 1)
DOMAINS = {
    "perforated_rectangle": (3 - 0.02 * np.pi, PLATE),
    "square_with_hole": (8 / 9, SQUARE | {"holes": 4 / 3, "lines": 4 * 2**0.5 / 3}),
    "rectangle": (2, SQUARE | {"bottom": 2, "top": 2, "lines": 1}),
    "two_materials": (2, SQUARE | {"bottom": 2, "top": 2, "interface": 1}),
    "box": (
        np.pi / 2,
        dict.fromkeys(["left", "right", "lines"], np.pi / 2)
        | {"bottom": 0.5, "top": 0.5, "back": np.pi, "front": np.pi},
    ),
}


def check_domain(mesh, name):
    size, sides = DOMAINS[name]
    assert measure(mesh) == approx(size, rel=1e-5)
    assert {tag: facet_measure(mesh, tag) for tag in mesh.boundaries} == approx(sides, rel=1e-4)


@pytest.mark.parametrize("name", DOMAINS)
def test_committed_meshes(name):
    check_domain(wrfm.load_mesh(MESHES / f"{name}.msh"), name)


def test_script_makes_the_committed_meshes(needs_gmsh, tmp_path):
    runpy.run_path(str(MESHES / "make_meshes.py"))["main"](tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {p.name for p in MESHES.glob("*.msh")}
    for name in DOMAINS:
        check_domain(wrfm.load_mesh(tmp_path / f"{name}.msh"), name)


def test_defaults_are_the_domains_of_the_paper(needs_gmsh, capfd):
    plate, square = wrfm.geometry.perforated_rectangle(), wrfm.geometry.square_with_hole()
    check_domain(plate, "perforated_rectangle")
    check_domain(square, "square_with_hole")
    assert (type(plate), type(square)) == (skfem.MeshTri2, skfem.MeshTri1)
    assert (facet_points(plate, "lines")[0] == 0).all()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_own_bounds_holes_and_lines(needs_gmsh, scale):
    mesh = wrfm.geometry.perforated_rectangle(
        bounds=scale * np.array([[1, 3], [-1, 0]]),
        holes=scale * np.array([[2, -0.5, 0.25], [3, -1, 0.2]]),
        lines={
            "across": scale * np.array([[0, -0.5], [4, -0.5]]),
            "stub": scale * np.array([[1.5, -0.8], [1.5, -0.3]]),
        },
        mesh_size=0.2 * scale,
    )
    assert measure(mesh) / scale**2 == approx(2 - np.pi * (0.25**2 + 0.01), rel=1e-4)
    lengths = {"across": 1.5, "stub": 0.5, "holes": 0.6 * np.pi, "right": 0.8, "bottom": 1.8}
    assert {tag: facet_measure(mesh, tag) / scale for tag in lengths} == approx(lengths, rel=1e-4)


def test_no_holes_and_no_lines(needs_gmsh):
    mesh = wrfm.geometry.perforated_rectangle(holes=(), lines=())
    assert type(mesh) is skfem.MeshTri1
    assert set(mesh.boundaries) == set(SQUARE)


@pytest.mark.parametrize("gap", [1e-2, 1e-3])
def test_holes_close_to_each_other_and_to_a_side(needs_gmsh, gap):
    holes = [(-1, 0.2 + gap, 0.2), (-1.3, 0.5, 0.224 - gap)]
    mesh = wrfm.geometry.perforated_rectangle(holes=holes)
    assert measure(mesh) == approx(3 - np.pi * (0.04 + (0.224 - gap) ** 2), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mesh_size": 0}, "positive"),
        ({"mesh_size": 1e-6}, "cells"),
        ({"bounds": (0, 1)}, "bounds"),
        ({"bounds": ((1, 0), (0, 1))}, "ascending"),
        ({"holes": [(0, 0)]}, "radius"),
        ({"holes": [(9, 9, 1)]}, "cuts nothing"),
        ({"holes": [(0, 0.5, -1)]}, "positive"),
        ({"holes": [(0, 0, 9)]}, "whole rectangle"),
        ({"hole_segments": 2}, "hole_segments"),
        ({"lines": [((5, 0), (5, 1))]}, "outside"),
        ({"lines": [((0, 0), (0, 0))]}, "different ends"),
    ],
)
def test_bad_arguments(needs_gmsh, options, cause):
    with pytest.raises(wrfm.MeshError, match=cause):
        wrfm.geometry.perforated_rectangle(**options)
    assert not needs_gmsh.isInitialized()


def test_twice_and_from_threads(needs_gmsh):
    first = wrfm.geometry.square_with_hole()
    with ThreadPoolExecutor(3) as pool:
        for mesh in pool.map(lambda _: wrfm.geometry.square_with_hole(), range(4)):
            assert np.array_equal(mesh.p, first.p)


def test_an_open_model_is_left_alone(needs_gmsh, capfd):
    gmsh, alone = needs_gmsh, wrfm.geometry.perforated_rectangle()
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addBox(0, 0, 0, 50, 50, 50)
        gmsh.model.occ.synchronize()
        gmsh.model.add("other")
        gmsh.model.setCurrent("mine")
        mine = {"Mesh.RecombineAll": 1, "Mesh.MeshSizeMax": 7, "General.Terminal": 1}
        for name, value in mine.items():
            gmsh.option.setNumber(name, value)
        models, size = gmsh.model.list(), gmsh.option.getNumber("General.BoundingBoxSize")
        capfd.readouterr()
        assert np.array_equal(wrfm.geometry.perforated_rectangle().p, alone.p)
        assert capfd.readouterr() == ("", "")
        assert (gmsh.model.getCurrent(), gmsh.model.list()) == ("mine", models)
        assert gmsh.model.getEntities(3) == [(3, 1)]
        assert {name: gmsh.option.getNumber(name) for name in mine} == mine
        assert gmsh.option.getNumber("General.BoundingBoxSize") == size
    finally:
        gmsh.finalize()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_signal_handlers_survive(needs_gmsh):
    script = """
import signal, sys, threading, wrfm_skfem as wrfm
assert "gmsh" not in sys.modules
signal.signal(signal.SIGINT, lambda *_: print("handled"))
thread = threading.Thread(target=wrfm.geometry.square_with_hole)
thread.start(), thread.join()
wrfm.geometry.square_with_hole()
signal.raise_signal(signal.SIGPIPE), signal.raise_signal(signal.SIGINT)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "handled\n", "")


def test_missing_gmsh_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(wrfm.WRFMError, match="pip install gmsh"):
        wrfm.geometry.square_with_hole()


def test_cells_in_a_thin_curved_wall_do_not_fold(needs_gmsh, capfd):
    import pygmsh

    with pygmsh.occ.Geometry() as geometry:
        geometry.boolean_difference(
            geometry.add_disk([0, 0], 1), geometry.add_disk([0.01, 0], 0.97)
        )
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=1)
    assert measure(mesh) == approx(np.pi * (1 - 0.97**2), rel=1e-3)
    assert capfd.readouterr() == ("", "")
