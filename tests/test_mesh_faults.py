"""Faulty meshes and damaged files: each loads right, warns, or is refused with the cause."""

import re
import tracemalloc
import warnings
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem
from mesh_measures import facet_measure, measure
from pytest import approx
from skfem.io.meshio import to_meshio

import wrfm_skfem as wrfm

DATA = Path(__file__).parent / "data" / "meshes"
pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")

GRIDS = {"line": (skfem.MeshLine, 1), "triangle": (skfem.MeshTri, 2), "tetra": (skfem.MeshTet, 3)}
WRITTEN = {
    "a.vtk": {"binary": False},
    "b.vtk": {},
    "a.vtu": {"binary": False},
    "b.vtu": {},
    "a.xdmf": {"data_format": "XML"},
    "b.xdmf": {},
    "a.mesh": {},
    "a.meshb": {},
    "a.med": {},
    "b.msh": {"file_format": "gmsh"},
}
SAMPLES = [*WRITTEN, "named_41a.msh", "named_40a.msh", "named_22b.msh", "latin1_22a.msh"]
SAMPLES += ["named_gmsh.vtk", "heat_DC2D3.inp"]


def grid(kind, x=(0, 0.5, 1), across=3):
    """Points in 3D and the cells of a grid with the given x."""
    mesh_type, dim = GRIDS[kind]
    axes = [np.array(x, dtype=float)] + [np.linspace(0, 1, across)] * (dim - 1)
    mesh = mesh_type(*axes) if dim == 1 else mesh_type.init_tensor(*axes)
    return np.pad(mesh.p.T, ((0, 0), (0, 3 - dim))), mesh.t.T


def convert(points, kind, cells, **options):
    return wrfm.from_meshio(meshio.Mesh(points, [(kind, cells)], **options))


def sample(name, folder):
    if name not in WRITTEN:
        return (DATA / name).read_bytes()
    source = meshio.gmsh.read(DATA / "numeric_41a.msh")
    source.cell_sets = {}
    if not name.endswith(".msh"):
        key = "cell_tags" if name.endswith(".med") else "gmsh:physical"
        tags = list(source.cell_data_dict["gmsh:physical"].values())
        source = meshio.Mesh(source.points, source.cells_dict, cell_data={key: tags})
    meshio.write(folder / name, source, **WRITTEN[name])
    return (folder / name).read_bytes()


def outcome(path, data):
    """The mesh, or None if it is refused, and whether there was a warning."""
    path.write_bytes(data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            mesh = wrfm.load_mesh(path)
        except wrfm.MeshError as error:
            assert path.name in str(error)
            mesh = None
    assert all(warning.category is wrfm.WRFMWarning for warning in caught)
    return mesh, bool(caught)


@pytest.mark.parametrize("name", SAMPLES)
def test_cut_files_are_refused(name, tmp_path, capfd):
    data = sample(name, tmp_path)
    whole, _ = outcome(tmp_path / name, data)
    assert measure(whole) == approx(1.808658)
    capfd.readouterr()
    cuts = [*np.random.default_rng(0).integers(len(data), size=40), *range(-12, 0)]
    for cut in cuts:
        mesh, warned = outcome(tmp_path / name, data[:cut])
        if mesh is None or (name.endswith(".inp") and data[:cut].endswith(b"\n")):
            continue  # An Abaqus file that ends with a whole line is a valid, shorter file.
        if name.endswith(".inp") and data[cut:].startswith(b"\n") and warned:
            continue  # So is one that lacks only that line's end, but then it must warn.
        assert np.array_equal(mesh.p, whole.p) and np.array_equal(mesh.t, whole.t)
        for tags, expected in [
            (mesh.boundaries, whole.boundaries),
            (mesh.subdomains, whole.subdomains),
        ]:
            assert warned or {k: list(v) for k, v in tags.items()} == {
                k: list(v) for k, v in expected.items()
            }
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", SAMPLES)
def test_corrupt_files_give_a_mesh_error_or_a_usable_mesh(name, tmp_path, capfd):
    data, rng = sample(name, tmp_path), np.random.default_rng(1)
    capfd.readouterr()
    numbers = [match.span() for match in re.finditer(rb"\d+", data)]
    refused = 0
    for trial in range(60):
        start = rng.integers(len(data))
        end, patch = start + rng.integers(1, 30), b""
        if trial % 3 == 0:
            patch = rng.bytes(end - start)
        elif trial % 3 == 1 and numbers:
            start, end = numbers[rng.integers(len(numbers))]
            patch = rng.choice([b"0", b"-1", b"nan", b"1e400", b"99999999999", b"2.5"])
        mesh, _ = outcome(tmp_path / name, data[:start] + patch + data[end:])
        if mesh is None:
            refused += 1
            continue
        assert np.isfinite(mesh.p).all() and len(np.unique(mesh.t)) == mesh.p.shape[1]
        assert all(0 <= f.min() <= f.max() < mesh.nfacets for f in mesh.boundaries.values())
    assert refused > 0
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("named_41a.msh", rb"(?<=\$Nodes\n)\d+"),
        ("named_41a.msh", rb"(?<=\$Elements\n9 )\d+"),
        ("named_22b.msh", rb"(?<=\$Nodes\n)\d+"),
        ("latin1_22a.msh", rb"(?<=\$Elements\n)\d+"),
        ("named_gmsh.vtk", rb"(?<=POINTS )\d+"),
        ("named_gmsh.vtk", rb"(?<=CELLS )\d+"),
        ("b.vtk", rb"(?<=POINTS )\d+"),
        ("b.vtu", rb'(?<=NumberOfPoints=")\d+'),
        ("a.xdmf", rb'(?<=Dimensions=")\d+'),
        ("a.mesh", rb"(?<=Vertices\n)\d+"),
    ],
)
def test_a_header_that_claims_too_much_allocates_nothing(name, count, tmp_path):
    (tmp_path / name).write_bytes(re.sub(count, b"2000000000", sample(name, tmp_path), count=1))
    tracemalloc.start()
    try:
        with pytest.raises(wrfm.MeshError, match="cut short"):
            wrfm.load_mesh(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \r\n", "empty"),
        (b"\xef\xbb\xbf", "empty"),
        (b"<html>Not found</html>", "does not start like"),
        (b'SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};', "a geometry"),
        (b'(1 "meshio 5.3.5")\n(2 2)', "ANSYS"),
        (b"$MeshFormat\n5.0 0 8\n$EndMeshFormat\n", "version 5"),
        (b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "no nodes"),
        (b"*Node\n1,0,0\n*Element, type=U1\n1,1\n", "element type U1"),
        (b"*Include, input=wrong.msh\n", "includes itself"),
        (b"*Include, input=other.inp\n", "other.inp"),
    ],
)
def test_wrong_files(content, cause, tmp_path):
    (tmp_path / "wrong.msh").write_bytes(content)
    with pytest.raises(wrfm.MeshError, match=f"wrong.msh.*{cause}"):
        wrfm.load_mesh(tmp_path / "wrong.msh")


def test_wrong_arguments(tmp_path):
    for argument, cause in [(tmp_path / "no.msh", "no.msh"), (tmp_path, "folder"), (3, "path")]:
        with pytest.raises(wrfm.MeshError, match=cause):
            wrfm.load_mesh(argument)
    with pytest.raises(wrfm.MeshError, match="load_mesh"):
        wrfm.from_meshio("plate.msh")


@pytest.mark.parametrize("kind", GRIDS)
def test_unused_nodes_and_repeated_cells_are_dropped(kind):
    points, cells = grid(kind)
    padded = np.vstack([np.full((1, 3), np.nan), points, [[7, 8, 9]]])
    twice = np.vstack([cells, cells[:, ::-1]]) + 1
    mesh = convert(padded, kind, twice, cell_sets={"copy": [np.arange(len(cells), len(twice))]})
    assert (mesh.nelements, mesh.p.shape[1]) == (len(cells), len(points))
    assert measure(mesh, "copy") == approx(1)


@pytest.mark.parametrize("kind", GRIDS)
@pytest.mark.parametrize(("across", "slide"), [(3, 0), (4, 0), (3, 0.21)])
def test_parts_that_only_touch_warn(kind, across, slide):
    (p, t), (q, s) = grid(kind), grid(kind, (1, 2), across)
    q[:, 1 : GRIDS[kind][1]] += slide
    with pytest.warns(wrfm.WRFMWarning, match=r"touch .* \(1[,)]"):
        convert(np.vstack([p, q]), kind, np.vstack([t, s + len(p)]))
    assert measure(
        convert(np.vstack([p, q + [0.01, 0, 0]]), kind, np.vstack([t, s + len(p)]))
    ) == approx(2)


@pytest.mark.parametrize("kind", GRIDS)
def test_faulty_cells_are_refused(kind):
    points, cells = grid(kind)
    with pytest.raises(wrfm.MeshError, match="degenerate"):
        convert(np.minimum(points, [0.5, 1, 1]), kind, cells)
    with pytest.raises(wrfm.MeshError, match="uses node"):
        convert(points, kind, cells - 1)
    with pytest.raises(wrfm.MeshError, match="NaN"):
        convert(np.where(points == 1, np.nan, points), kind, cells)
    with pytest.raises(wrfm.MeshError, match="outside"):
        convert(points, kind, cells, cell_sets={"far": [np.array([999])]})


@pytest.mark.parametrize("kind", GRIDS)
def test_cells_turned_inside_out_warn(kind):
    points, cells = grid(kind)
    points[points[:, 0] == 0.5, 0] = 1.5
    with pytest.warns(wrfm.WRFMWarning) as caught:
        convert(points, kind, cells)
    assert "overlap" in str(caught[0].message)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_other_axes(scale):
    points, cells = grid("triangle")
    assert measure(convert(scale * (points + [1e4, 0, 5]), "triangle", cells)) == approx(scale**2)
    with pytest.warns(wrfm.WRFMWarning, match="yz plane"):
        convert(scale * points[:, [2, 0, 1]], "triangle", cells)
    points, cells = grid("line")
    with pytest.warns(wrfm.WRFMWarning, match="along the z axis"):
        convert(scale * points[:, ::-1], "line", cells)
    with pytest.raises(wrfm.MeshError, match="tilted line"):
        convert(scale * points[:, [0, 0, 1]], "line", cells)


def test_groups_that_a_mesh_cannot_hold_warn():
    points, cells = grid("triangle")
    with pytest.warns(wrfm.WRFMWarning, match="'probe'.*only points"):
        convert(points, "triangle", cells, point_sets={"probe": [0]})
    blocks = [("triangle", cells), ("line", [[0, 8]])]
    with pytest.warns(wrfm.WRFMWarning, match="'wire'.*not facets"):
        wrfm.from_meshio(meshio.Mesh(points, blocks, cell_sets={"wire": [[], [0]]}))


def test_a_node_set_around_a_corner_is_not_cut_short():
    points, cells = grid("triangle")
    corner = np.flatnonzero((points[:, 0] == 0) | (points[:, 1] == 1))
    assert facet_measure(
        convert(points, "triangle", cells, point_sets={"L": corner}), "L"
    ) == approx(2)


def test_collapsed_and_concave_cells_are_split():
    points = np.array([[0, 0], [2, 0], [0.5, 0.5], [0, 2], [2, 2.0]])
    mesh = convert(points, "quad", [[1, 2, 3, 0], [1, 4, 2, 2], [2, 4, 3, 3]])
    assert (mesh.nelements, measure(mesh)) == (4, approx(4))
    prism = np.array([[x, y, z] for z in (0, 1.0) for x, y in [(0, 0), (1, 0), (0, 1)]])
    assert measure(convert(prism, "hexahedron", [[0, 1, 2, 2, 3, 4, 5, 5]])) == approx(0.5)


@pytest.mark.parametrize("seed", range(5))
def test_split_cells_conform_in_any_numbering(seed):
    cubes = to_meshio(skfem.MeshHex().refined(2))
    order = np.random.default_rng(seed).permutation(len(cubes.points))
    cells = np.argsort(order)[cubes.cells[0].data]
    wedges = np.vstack([cells[:, [0, 1, 2, 4, 5, 6]], cells[:, [0, 2, 3, 4, 6, 7]]])
    column = cubes.points[order][cells].mean(axis=1)
    stacked = np.ptp(cubes.points[order][cells[:, [0, 4]]], axis=1).argmax(axis=1)[0]
    is_split = column[:, stacked - 1] < 0.5
    blocks = [("hexahedron", cells[~is_split]), ("wedge", wedges[np.tile(is_split, 2)])]
    mesh = wrfm.from_meshio(meshio.Mesh(cubes.points[order], blocks))
    assert (measure(mesh), facet_measure(mesh, mesh.boundary_facets())) == approx((1, 6))
