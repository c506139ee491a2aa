"""Small files that each rest on one rule of their format, and cells of mixed kinds."""

from contextlib import nullcontext
from itertools import product
from pathlib import Path

import meshio
import numpy as np
import pytest
from mesh_measures import facet_measure, measure, tag_measures
from pytest import approx
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm

DATA = Path(__file__).parent / "data" / "formats"
pytestmark = pytest.mark.filterwarnings("error")

HALVES = {"1": 0.5, "2": 0.5}
PARTS = {"steel-1": 1, "wood-1": 1, "steel-1.Set-1": 1, "wood-1.Set-1": 1, "Set-1": 2}
# The measure of the mesh, and that of each tag.
EXPECTED = {
    "two_parts_one_set_name.inp": (2, PARTS),
    "generate_abbreviated.inp": (4, {"steel": 4}),
    "orientation.inp": (1, {"plate": 1}),
    "system.inp": (0.5, {}),
    "nset_unknown_node.inp": (1, {"plate": 1, "bottom": 1}),
    "extra_nodes.inp": (1, {}),
    "surface_combine.inp": (1, {"plate": 1, "a": 1, "b": 1, "c": 2}),
    "beam_orientation_node.inp": (3, {}),
    "polydata_order.vtk": (1, HALVES | {"7": 1}),
    "lower_case.vtk": (1, HALVES),
    "component_names.vtk": (0.5, {}),
    "field_data_name.vtu": (1, HALVES),
    "name_is_number.msh": (1, {"2": 0.5, "unnamed:2": 0.5}),
    "set.xdmf": (1, {"steel": 0.5}),
    "topology_reference.xdmf": (1, {}),
    "hyperslab.xdmf": (1, {}),
    "hex_tet.mesh": (4 / 3, {"1": 1, "2": 1 / 3}),
    "no_end.mesh": (0.5, {"1": 0.5}),
}
WARNINGS = {
    "two_parts_one_set_name.inp": "different parts .*'steel-1.Set-1'",
    "nset_unknown_node.inp": "'bottom'.* never defined",
}
CUBE = np.array([[x, y, z] for z in (0, 1.0) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])
FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


@pytest.mark.parametrize("name", EXPECTED)
def test_small_files(name):
    words = WARNINGS.get(name)
    with pytest.warns(wrfm.WRFMWarning, match=words) if words else nullcontext():
        mesh = wrfm.load_mesh(DATA / name)
    assert measure(mesh) == approx(EXPECTED[name][0])
    assert tag_measures(mesh) == approx(EXPECTED[name][1])


def test_names_in_field_data():
    points, cells = CUBE[:4], [("triangle", [[0, 1, 2], [0, 2, 3]])]

    def tags(array, **names):
        source = meshio.Mesh(points, cells, cell_data={array: [[1, 2]]}, field_data=names)
        return {name: list(found) for name, found in wrfm.from_meshio(source).subdomains.items()}

    assert tags("gmsh:physical", **{"2": [1, 2]}) == {"2": [0], "unnamed:2": [1]}
    assert tags("mat", resolution=[1, 2]) == {"1": [0], "2": [1]}
    assert tags("mat", a=[1, 2], b=[2, 2]) == {"a": [0], "b": [1], "1": [0], "2": [1]}


@pytest.mark.parametrize("ending", ["", "\nCorners\n1\n1\n", "\nRequiredVertices 0"])
def test_medit_needs_no_end(ending, tmp_path):
    (tmp_path / "a.mesh").write_text((DATA / "no_end.mesh").read_text().rstrip() + ending)
    assert tag_measures(wrfm.load_mesh(tmp_path / "a.mesh")) == approx({"1": 0.5})


def capped_cube(diagonals):
    """A cube, and on each face a pyramid of two tetrahedra that meet along the given diagonal."""
    tips = [0.5 + 2 * (CUBE[face].mean(axis=0) - 0.5) for face in FACES]
    caps = [
        [*np.roll(face, -diagonal)[half], 8 + index]
        for index, (face, diagonal) in enumerate(zip(FACES, diagonals, strict=True))
        for half in ([0, 1, 2], [0, 2, 3])
    ]
    return np.vstack([CUBE, tips]), np.array(caps)


def test_a_hexahedron_follows_any_diagonals_of_its_neighbours():
    for diagonals in product((0, 1), repeat=6):
        points, caps = capped_cube(diagonals)
        cells = [("hexahedron", [range(8)]), ("tetra", caps), ("quad", FACES)]
        data = {"mat": [[1], [2] * 12, [3] * 6]}
        mesh = wrfm.from_meshio(meshio.Mesh(points, cells, cell_data=data))
        assert len(mesh.boundary_facets()) == 24
        assert tag_measures(mesh) == approx({"1": 1, "2": 1, "3": 6})


@pytest.mark.parametrize("diagonal", [0, 1])
def test_curved_cells_follow_the_diagonal_too(diagonal):
    """The shear by x² keeps volumes, and second-order cells hold it exactly."""
    points, caps = capped_cube([diagonal] * 6)
    edges = {8: "01 12 23 30 45 56 67 74 04 15 26 37", 4: "01 12 20 03 13 23"}
    blocks = []
    for kind, cells in ("hexahedron20", np.arange(8)[None]), ("tetra10", caps):
        pairs = [list(map(int, edge)) for edge in edges[cells.shape[1]].split()]
        middles = points[cells[:, pairs]].mean(axis=2).reshape(-1, 3)
        further = len(points) + np.arange(len(middles)).reshape(len(cells), -1)
        points = np.vstack([points, middles])
        blocks.append((kind, np.hstack([cells, further])))
    points[:, 1] += 0.1 * points[:, 0] ** 2
    mesh = wrfm.from_meshio(meshio.Mesh(points, blocks, cell_data={"mat": [[1], [2] * 12]}))
    assert len(mesh.boundary_facets()) == 24
    assert tag_measures(mesh) == approx({"1": 1, "2": 1})


def test_prisms_follow_the_diagonal_too():
    for caps in ([0, 1, 5, 8], [0, 5, 4, 8]), ([0, 1, 4, 8], [1, 5, 4, 8]):
        cells = [("wedge", [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]), ("tetra", caps)]
        mesh = wrfm.from_meshio(meshio.Mesh(np.vstack([CUBE, [0.5, -0.5, 0.5]]), cells))
        assert facet_measure(mesh, mesh.boundary_facets()) == approx(5 + 2**0.5)


def test_the_warning_of_a_folded_cell_names_the_cure():
    points = [[0, 0], [1, 0], [0, 1], [0.5, 0.45], [0.5, 0.5], [0, 0.5]]
    with pytest.warns(wrfm.WRFMWarning, match=r'fold.*gmsh.model.mesh.optimize\("HighOrder"\)'):
        wrfm.from_meshio(meshio.Mesh(points, [("triangle6", [range(6)])]))


@pytest.mark.parametrize(("dim", "kind"), [(2, "vertex"), (3, "vertex"), (3, "line")])
def test_a_group_of_points_or_edges_names_the_support(dim, kind):
    cells = [(["triangle", "tetra"][dim - 2], [range(dim + 1)])]
    cells.append((kind, [[0, 1]] if kind == "line" else [[0]]))
    source = meshio.Mesh(np.eye(dim + 1, dim), cells, cell_sets={"pin": [[], [0]]})
    with pytest.warns(wrfm.WRFMWarning, match="hold only points"):
        mesh = wrfm.from_meshio(source)
    uses = [
        lambda: wrfm.Problem(mesh, laplace, dirichlet={"pin": 0.0}),
        lambda: wrfm.Problem(mesh, laplace, wrfm.on(unit_load, facets="pin")),
        lambda: wrfm.Problem(mesh, laplace, wrfm.on(unit_load, cells="pin")),
        lambda: wrfm.Problem(mesh, laplace, wrfm.Support("pin")),
    ]
    for use in uses:
        with pytest.raises(wrfm.WRFMError, match=r"'pin' holds only points \(or edges\).*Support"):
            use()
    with pytest.raises(wrfm.WRFMError, match="Unknown tag 'peg'"):
        wrfm.Problem(mesh, laplace, dirichlet={"peg": 0.0})
