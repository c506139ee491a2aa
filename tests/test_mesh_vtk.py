"""VTK's kinds of data set, the files of other writers, and those that crash VTK's readers."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from mesh_measures import measure, tag_measures
from pytest import approx

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")

DATA = Path(__file__).parent / "data" / "formats"
SQUARE = (DATA / "lower_case.vtk").read_text()
HALVES = {"1": 0.5, "2": 0.5}


def image(dimensions):
    """A box with sides 3, 2 and 4, whose first third along x has the material 1."""
    grid = pyvista.ImageData(dimensions=dimensions, spacing=(1, 1, 4), origin=(5, 0, 0))
    grid.cell_data["material"] = 1 + (grid.cell_centers().points[:, 0] > 6)
    grid.field_data["note"] = ["a text"]
    return grid


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(("dimensions", "size"), [((4, 1, 1), 3), ((4, 3, 1), 6), ((4, 3, 2), 24)])
def test_structured_grids(dimensions, size, binary, tmp_path):
    grid = image(dimensions)
    kinds = {"vti": grid, "vtr": grid.cast_to_rectilinear_grid()}
    for suffix, kind in (kinds | {"vts": grid.cast_to_structured_grid()}).items():
        for path in (tmp_path / f"a.{suffix}", tmp_path / "a.vtk"):
            kind.save(path, binary=binary)
            mesh = wrfm.load_mesh(path)
            assert tag_measures(mesh) == approx({"1": size / 3, "2": 2 * size / 3})
            assert set(mesh.p[0, mesh.t[:, mesh.subdomains["1"]]].flat) == {5, 6}


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e-320])
def test_results_that_are_not_finite_do_no_harm(value, binary, tmp_path):
    grid = image((4, 3, 1)).cast_to_unstructured_grid()
    grid.cell_data["flux"] = np.full((grid.n_cells, 3), value)
    grid.point_data["u"] = np.full(grid.n_points, value)
    for name in ("a.vtu", "a.vtk"):
        grid.save(tmp_path / name, binary=binary)
        assert tag_measures(wrfm.load_mesh(tmp_path / name)) == approx({"1": 2, "2": 4})


def test_hidden_cells_are_left_out(tmp_path):
    grid = image((4, 3, 1)).cast_to_structured_grid()
    grid.hide_cells([0], inplace=True)
    grid.save(tmp_path / "a.vts")
    assert tag_measures(wrfm.load_mesh(tmp_path / "a.vts")) == approx({"1": 1, "2": 4})


@pytest.mark.parametrize("name", ["a.vtp", "a.vtk"])
def test_polygons_strips_and_polylines(name, tmp_path):
    points = [[x, y, 0.0] for x in range(4) for y in (0, 1)]
    cells = {"lines": [3, 0, 2, 4], "faces": [4, 0, 2, 3, 1], "strips": [6, 2, 3, 4, 5, 6, 7]}
    surface = pyvista.PolyData(points, **cells)
    surface.cell_data["material"] = [7, 1, 2]
    surface.save(tmp_path / name)
    assert tag_measures(wrfm.load_mesh(tmp_path / name)) == approx({"7": 2, "1": 1, "2": 2})


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "u8", "f4"])
def test_each_type_that_meshio_writes(kind, binary, tmp_path):
    cells = [("triangle", np.array([[0, 1, 2], [0, 2, 3]], dtype=np.int32))]
    data = {"material": [np.array([1, 2], dtype=kind)]}
    source = meshio.Mesh([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]], cells, cell_data=data)
    source.write(tmp_path / "a.vtk", binary=binary)
    assert tag_measures(wrfm.load_mesh(tmp_path / "a.vtk")) == approx(HALVES)


@pytest.mark.parametrize(
    "text",
    [
        SQUARE.rstrip(),
        SQUARE.replace("Version 3.0", "Version 5.1"),
        SQUARE.replace("\nt\n", "\nPOINTS 100000\n"),
        SQUARE.replace("lookup_table default\n", ""),
        SQUARE.replace("1 1 0 0", "0.1D+01 1.d0 0 0"),
        SQUARE.replace("default\n1 2", "default\n1.0 2.000e+00"),
        SQUARE + "point_data 4\nscalars p float\nlookup_table default\nNaN -inf 1.0-100 1\n",
    ],
)
def test_legacy_files_from_other_programs(text, tmp_path):
    (tmp_path / "a.vtk").write_text(text)
    assert tag_measures(wrfm.load_mesh(tmp_path / "a.vtk")) == approx(HALVES)


def test_text_keeps_all_its_digits(tmp_path):
    (tmp_path / "a.vtk").write_text(SQUARE.replace("1 0 0 1 1", "0.1 0 0 0.1 1"))
    assert wrfm.load_mesh(tmp_path / "a.vtk").p[0].max() == 0.1


def test_a_last_number_that_may_be_cut_warns(tmp_path):
    (tmp_path / "a.vtk").write_text(SQUARE.replace("default\n1 2\n", "default\n12 1"))
    with pytest.warns(wrfm.WRFMWarning, match="no line end"):
        assert set(wrfm.load_mesh(tmp_path / "a.vtk").subdomains) == {"12", "1"}


def test_a_file_that_crashes_vtk_is_refused_and_the_next_one_loads(tmp_path, capfd):
    image((4, 3, 1)).save(tmp_path / "a.vtk", binary=False)
    whole = (tmp_path / "a.vtk").read_bytes()
    (tmp_path / "cut.vtk").write_bytes(whole[: whole.index(b"string") + 3])
    with pytest.raises(wrfm.MeshError, match="cut short"):
        wrfm.load_mesh(tmp_path / "cut.vtk")
    assert measure(wrfm.load_mesh(tmp_path / "a.vtk")) == approx(6)
    assert capfd.readouterr() == ("", "")


def test_threads_get_their_own_files():
    with ThreadPoolExecutor(4) as pool:
        meshes = pool.map(
            wrfm.load_mesh, [DATA / "lower_case.vtk", DATA / "component_names.vtk"] * 8
        )
        assert [mesh.nelements for mesh in meshes] == [2, 1] * 8


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('<VTKFile type="Collection"></VTKFile>', "Load a file that it lists"),
        (
            "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n"
            "DIMENSIONS 99999 99999 99999\n",
            "does not fit in memory",
        ),
    ],
)
def test_refusals_name_the_cause(text, words, tmp_path):
    (tmp_path / "a.vtk").write_text(text)
    with pytest.raises(wrfm.MeshError, match=words):
        wrfm.load_mesh(tmp_path / "a.vtk")
