"""The parts of XDMF's model: topologies, derived items, references and sets."""

import h5py
import meshio
import numpy as np
import pytest
from mesh_measures import facet_points, measure, tag_measures
from pytest import approx

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")


def item(values, shape=None, **attributes):
    attributes["Dimensions"] = shape or len(values.split())
    listed = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    return f"<DataItem {listed}>{values}</DataItem>"


def topology(values, shape=None, attributes='TopologyType="Quadrilateral"'):
    return f"<Topology {attributes}>{item(values, shape)}</Topology>"


def materials(content):
    return f'<Attribute Name="material" Center="Cell">{content}</Attribute>'


# Two rectangles, of areas 1 and 2.
GEOMETRY = f'<Geometry GeometryType="XY">{item("0 0 1 0 3 0 0 1 1 1 3 1", "6 2")}</Geometry>'
TOPOLOGY = topology("0 1 4 3 1 2 5 4", "2 4")
MESH = TOPOLOGY + GEOMETRY
MATERIALS = materials(item("1 2"))
AREAS = {"1": 1, "2": 2}


@pytest.fixture
def load(tmp_path):
    def load(grid, before=""):
        (tmp_path / "a.xdmf").write_text(
            '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude">'
            f"<Domain>{before}<Grid>{grid}</Grid></Domain></Xdmf>"
        )
        return wrfm.load_mesh(tmp_path / "a.xdmf")

    return load


@pytest.mark.parametrize(
    "cells",
    [
        topology("0 1 4 3 1 2 5 4"),
        topology("0 1 4 3 1 2 5 4", "8 1", 'Type="POLYGON" NodesPerElement="4"'),
        topology("0 1 4 3 1 2 5 4", "1 2 4", 'Type="Quadrilateral" Dimensions="2"'),
        topology("1 2 5 4 2 3 6 5", None, 'Type="Quadrilateral" BaseOffset="1"'),
        topology("0 1 3 4 1 2 4 5", None, 'Type="Quadrilateral" Order="0 1 3 2"'),
        topology("5 1 2 5 4 3 4 2 3 6 5", None, 'Type="Mixed" BaseOffset="1"'),
        '<Topology TopologyType="2DSMesh" Dimensions="2 3"/>',
    ],
)
def test_topologies(load, cells):
    assert tag_measures(load(cells + GEOMETRY + MATERIALS)) == approx(AREAS)


def test_a_topology_without_a_list_takes_the_points_in_turn(load):
    geometry = f'<Geometry Type="X_Y">{item("0 2 0")}{item("0 0 3")}</Geometry>'
    assert measure(load('<Topology Type="Triangle" NumberOfElements="1"/>' + geometry)) == approx(3)


def test_polylines_and_polygons_of_several_sizes(load):
    cells = topology("3 3 0 1 4 3 4 1 2 5 4 2 3 0 1 2 2 2 2 5", None, 'Type="Mixed"')
    mesh = load(cells + GEOMETRY + materials(item("1 2 3 4")))
    assert tag_measures(mesh) == approx({"1": 0.5, "2": 2, "3": 3, "4": 1})


def test_grids_along_the_axes(load):
    axes = f'<Geometry Type="VXVY">{item("0 1 3")}{item("0 1")}</Geometry>'
    mesh = load(f'<Topology Type="2DRectMesh" Dimensions="2 3"/>{axes}{MATERIALS}')
    assert tag_measures(mesh) == approx(AREAS)
    steps = f'<Geometry Type="ORIGIN_DXDYDZ">{item("30 20 10")}{item("3 2 1")}</Geometry>'
    mesh = load(f'<Topology Type="3DCoRectMesh" Dimensions="2 3 5"/>{steps}')
    assert [*mesh.p.min(axis=1), *mesh.p.max(axis=1)] == [10, 20, 30, 14, 24, 33]


@pytest.mark.parametrize(
    "content",
    [
        item(item("1 2 2", "3 1") + item("9 1 9 2"), 2, ItemType="HyperSlab"),
        item(
            item("1 0 1 2 1 2", "3 2") + item("a.h5:/a:b", "2 3", Format="HDF"), 2, Type="HyperSlab"
        ),
        item(item("1 0 0 1", "2 2") + item("9 2 1 9", "2 2"), 2, ItemType="Coordinates"),
        item(item("4 6"), 2, ItemType="Function", Function="$0 / 2 - 1"),
        item(item("1") + item("2"), 2, ItemType="Function", Function="JOIN($0 ; $1)"),
        item("a.bin", 2, Format="Binary", NumberType="Int", Precision=2, Endian="Big", Seek=2),
        item('<xi:include parse="text" href="a.txt"/>', 2),
        '<DataItem Reference="XML">\n/Xdmf/Domain/DataItem[@Name="tags"]\n</DataItem>',
        "<DataItem Reference=\"//DataItem[@Name='link']\"/>",
    ],
)
def test_data_items(load, content, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a:b"] = [[9, 9, 9], [1, 9, 2]]
    np.array([9, 1, 2, 9], ">i2").tofile(tmp_path / "a.bin")
    (tmp_path / "a.txt").write_text("1 2")
    before = item("1 2", Name="tags") + '<DataItem Name="link" Reference="/Xdmf/Domain/DataItem"/>'
    assert tag_measures(load(MESH + materials(content), before)) == approx(AREAS)


@pytest.mark.parametrize(
    "include",
    [
        '<xi:include xpointer="xpointer(//Grid[1]/*[self::Topology or self::Geometry])"/>',
        '<xi:include xpointer="element(/1/1/1/1)"/><xi:include xpointer="element(/1/1/1/2)"/>',
        '<xi:include href="mesh.xml" xpointer="xpointer(/Grid/*)"/>',
    ],
)
def test_includes(load, include, tmp_path):
    (tmp_path / "mesh.xml").write_text(f"<Grid>{MESH}</Grid>")
    mesh = load(include + MATERIALS, before="" if "href" in include else f"<Grid>{MESH}</Grid>")
    assert tag_measures(mesh) == approx(AREAS)


def test_a_series_from_meshio(tmp_path):
    with meshio.xdmf.TimeSeriesWriter(tmp_path / "a.xdmf", data_format="XML") as writer:
        writer.write_points_cells(np.eye(3, 2), [("triangle", np.array([[0, 1, 2]]))])
        for t in (1, 2):
            writer.write_data(t, cell_data={"material": [np.array([t])]})
    assert tag_measures(wrfm.load_mesh(tmp_path / "a.xdmf")) == approx({"1": 0.5})


def test_sets_and_subsets(load):
    sets = (
        f'<Set Name="wide" Type="Cell">{item("1")}</Set><Set Name="floor">{item("0 1 2")}</Set>'
        f'<Set Name="lid" SetType="Edge">{item("1")}{item("0")}{item("2")}</Set>'
    )
    subset = (
        f'<Grid Name="narrow" GridType="Subset" Section="DataItem">{item("0")}'
        '<Grid Reference="/Xdmf/Domain/Grid[2]"/></Grid>'
    )
    mesh = load(MESH + sets, before=subset)
    assert tag_measures(mesh) == approx({"wide": 2, "narrow": 1, "floor": 3, "lid": 2})
    assert facet_points(mesh, "lid").tolist() == [[1, 3], [1, 1]]


@pytest.mark.parametrize("kind", ["Tetrahedron", "Hexahedron", "Wedge", "Pyramid"])
def test_sets_of_faces_are_numbered_as_in_vtk(load, kind):
    from pyvista.examples import cells

    cell = getattr(cells, kind)().get_cell(0)
    points = " ".join(map(str, cell.points.ravel()))
    sets = [f'<Set Name="{n}" SetType="Face">{item("0")}{item(str(n))}</Set>' for n in range(6)]
    mesh = load(
        f'<Topology Type="{kind}"/><Geometry>{item(points)}</Geometry>'
        + "".join(sets[: cell.n_faces])
    )
    for number, face in enumerate(cell.faces):
        assert facet_points(mesh, str(number)).mean(axis=1) == approx(face.points.mean(axis=0))


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (f'<Set Name="a" SetType="Face">{item("0")}</Set>', "face set 'a' was left out"),
        (materials(item(item("1 2"), 2, ItemType="Function", Function="TAN($0)")), "TAN"),
    ],
)
def test_what_is_left_out_warns(load, extra, words):
    with pytest.warns(wrfm.WRFMWarning, match=words):
        assert measure(load(MESH + extra)) == approx(3)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        (f'{MESH}<Set Name="a" SetType="Cell">{item("2")}</Set>', "'a' has members outside"),
        (f'<Topology Reference="/Xdmf/Topology"/>{GEOMETRY}', "leads to no element"),
        (f'<Topology Reference="//Topology"/>{GEOMETRY}', "leads to no element"),
        (MESH + materials(item(item("1 1 2") + item("1 2"), 2, Type="HyperSlab")), "outside"),
        (topology("0 1 4 3", None, 'Type="Polyhedron"') + GEOMETRY, "not supported"),
        (topology("0 1 4 3", None, 'Type="Quadrilateral" Order="0 1"') + GEOMETRY, "Order"),
    ],
)
def test_refusals_name_the_cause(load, grid, words):
    with pytest.raises(wrfm.MeshError, match=words):
        load(grid)


def test_two_grids_of_cell_tags_stay_apart(load):
    cells = topology("1 2 5 4 0 1 4 3", "2 4")
    layers = f'<Attribute Name="layer" Center="Cell">{item("1 2", NumberType="Int")}</Attribute>'
    mesh = load(cells + layers, before=f"<Grid>{MESH}{MATERIALS}</Grid>")
    assert tag_measures(mesh) == approx(AREAS | {"layer:1": 2, "layer:2": 1})
