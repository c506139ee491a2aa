"""Files in the styles of Abaqus/CAE, FEniCS, FreeFEM, Salome and ParaView."""

import meshio
import numpy as np
import pytest
from mesh_measures import facet_measure, facet_points, measure
from pytest import approx

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")

SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.0]])
ASSEMBLY = """** Job name: bricks
*Heading
*Part, name=Brick
*Include, input=nodes.inp
*Element, type=DC3D8
10, 1, 2, 3, 4,
    5, 6, 7, 8
*Elset, elset=Clay, generate
10, 10, 1
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Brick
*End Instance
*Instance, name=B, part=BRICK
5., 0., 0.
5., 0., 0., 5., 0., 1., 90.
*End Instance
*Elset, elset=_Hot_S4, internal, instance=B
10,
*Surface, type=ELEMENT, name="Hot, wet side"
_hot_s4, S4
*Nset, nset=Floor, instance=A, generate
1, 4
*Elset, elset=First
A.Clay
*Surface, name=Skin
First,
*End Assembly
*Step
*End Step"""
FENICS = """<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<Grid Name="mesh">
<Topology TopologyType="Triangle" NumberOfElements="2">
<DataItem Dimensions="2 3" NumberType="Int" Format="XML">0 1 2 0 2 3</DataItem></Topology>
<Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>
</Grid><Grid Name="facets">
<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
<Topology TopologyType="PolyLine" NumberOfElements="2" NodesPerElement="2">
<DataItem Dimensions="2 2" NumberType="Int">0 3 2 0</DataItem></Topology>
<Attribute Name="facet_tags" Center="Cell"><DataItem Dimensions="2 1">7 8</DataItem></Attribute>
</Grid></Domain></Xdmf>"""
FREEFEM = """# a square
MeshVersionFormatted
1
Dimension 2
Vertices 4
0 0 1  1 0 1  1 1 1  0 1 1
Corners
1 1
Edges 2 1 4 7 3 1 8
Triangles
2
1 2 3 0
1 3 4 0
End"""


def load(folder, name, text):
    (folder / name).write_text(text)
    return wrfm.load_mesh(folder / name)


def test_abaqus_assembly(tmp_path):
    points = np.vstack([SQUARE * [2, 1, 1], SQUARE * [2, 1, 1] + [0, 0, 1]])
    rows = (f"{n}, {x}, {y}, {z}D0\n" for n, (x, y, z) in enumerate(points, start=1))
    (tmp_path / "nodes.inp").write_text("*Node\n" + "".join(rows))
    mesh = load(tmp_path, "bricks.inp", ASSEMBLY)
    assert {name: measure(mesh, name) for name in mesh.subdomains} == approx(
        {"Clay": 4, "First": 2, "A": 2, "B": 2, "A.Clay": 2, "B.Clay": 2}
    )
    areas = {name: facet_measure(mesh, name) for name in mesh.boundaries}
    assert areas == approx({"Hot, wet side": 1, "Floor": 2, "Skin": 10})
    x, y, _ = facet_points(mesh, "Hot, wet side")
    assert (x.min(), x.max(), *y) == approx((4, 5, 2, 2, 2, 2))


@pytest.mark.parametrize(("name", "text"), [("tags.xdmf", FENICS), ("square.mesh", FREEFEM)])
def test_tagged_side_and_diagonal(name, text, tmp_path):
    mesh = load(tmp_path, name, text)
    assert (measure(mesh), facet_measure(mesh, "7"), facet_measure(mesh, "8")) == approx(
        (1, 1, 2**0.5)
    )


def test_xdmf_without_its_data_file(tmp_path):
    meshio.write_points_cells(tmp_path / "a.xdmf", SQUARE, [("quad", [[0, 1, 2, 3]])])
    (tmp_path / "a.h5").unlink()
    with pytest.raises(wrfm.MeshError, match="a.h5' is missing"):
        wrfm.load_mesh(tmp_path / "a.xdmf")


def test_med_families(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]]), ("line", [[0, 1], [1, 2]])]
    source = meshio.Mesh(SQUARE, cells, cell_data={"cell_tags": [[-3, 0], [-1, -2]]})
    source.cell_tags = {-1: ["walls", "floor"], -2: ["walls"], -3: ["lower"]}
    source.point_data, source.point_tags = {"point_tags": np.array([0, 0, 1, 1])}, {1: ["lid"]}
    source.write(tmp_path / "a.med")
    for mesh in (wrfm.from_meshio(source), wrfm.load_mesh(tmp_path / "a.med")):
        lengths = {name: facet_measure(mesh, name) for name in mesh.boundaries}
        assert lengths == approx({"walls": 2, "floor": 1, "lid": 1})
        assert measure(mesh, "lower") == approx(0.5)


def test_several_arrays_of_tags():
    data = {"layer": [[1, 2]], "MaterialID": [[0.0, 5.0]], "stress": [[1.0, 2.0]]}
    mesh = wrfm.from_meshio(
        meshio.Mesh(SQUARE, [("triangle", [[0, 1, 2], [0, 2, 3]])], cell_data=data)
    )
    groups = {name: list(cells) for name, cells in mesh.subdomains.items()}
    assert groups == {"0": [0], "5": [1], "layer:1": [0], "layer:2": [1]}


def test_vtu_in_several_pieces(tmp_path):
    meshio.write_points_cells(tmp_path / "a.vtu", SQUARE, [("quad", [[0, 1, 2, 3]])], binary=False)
    text = (tmp_path / "a.vtu").read_text()
    piece = text[text.index("<Piece") : text.index("</UnstructuredGrid>")]
    meshio.write_points_cells(tmp_path / "c.vtu", SQUARE + [3, 0, 0], [("quad", [[0, 1, 2, 3]])])
    text = (tmp_path / "c.vtu").read_text().replace("<Piece", piece + "<Piece")
    assert measure(load(tmp_path, "c.vtu", text)) == approx(2)


def test_polydata_pixels_and_voxels(tmp_path):
    import pyvista

    pyvista.Plane().save(tmp_path / "plane.vtk")
    pyvista.Line((0, 0, 0), (1, 0, 0), resolution=4).save(tmp_path / "line.vtk", binary=False)
    for name, depth in [("pixels.vtu", 1), ("voxels.vtk", 3)]:
        image = pyvista.ImageData(dimensions=(3, 3, depth), spacing=(0.5, 0.5, 0.5))
        image.cast_to_unstructured_grid().save(tmp_path / name)
    assert [measure(wrfm.load_mesh(path)) for path in tmp_path.iterdir()] == approx([1] * 4)


def abaqus_strip(cells=20):
    nodes = [f"{n + 1}, {n // 2}, {n % 2}" for n in range(2 * cells + 2)]
    rows = [f"{n + 1}, {2 * n + 1}, {2 * n + 3}, {2 * n + 4}, {2 * n + 2}" for n in range(cells)]
    return "\n".join(["*Node", *nodes, "*Element, type=CPS4", *rows])


@pytest.mark.parametrize(
    "ending",
    ["\n*Elset, elset=a\n19, 20", "\n*Nset, nset=a\n41, 42, ", "\n*Surface, name=a\n1, S4"],
)
def test_abaqus_without_a_last_line_end(ending, tmp_path):
    assert measure(load(tmp_path, "strip.inp", abaqus_strip() + ending)) == approx(20)


def test_abaqus_cut_in_its_elements(tmp_path):
    with pytest.raises(wrfm.MeshError, match="cut short"):
        load(tmp_path, "strip.inp", abaqus_strip()[:-1])
    with pytest.warns(wrfm.WRFMWarning, match="no line end"):
        assert measure(load(tmp_path, "strip.inp", abaqus_strip())) == approx(20)
    with pytest.warns(wrfm.WRFMWarning, match="20 nodes unused"):
        load(tmp_path, "strip.inp", "".join(abaqus_strip().splitlines(keepends=True)[:-10]))
