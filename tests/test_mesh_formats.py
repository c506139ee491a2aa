"""Each kind of cell in each format, as Gmsh, VTK, meshio and scikit-fem write them.

The domain is the unit interval, square or cube, in two materials that meet at x = 1/2.
Second-order meshes are bent by a map that is undone to check every node.
"""

from itertools import product

import meshio
import numpy as np
import pytest
import skfem
from mesh_measures import facet_measure, facet_points, measure
from pytest import approx

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")

KINDS = {
    "line": (1, "Line"),
    "triangle": (2, "Tri"),
    "quad": (2, "Quad"),
    "triangle and quad": (2, "Tri"),
    "tetra": (3, "Tet"),
    "hexahedron": (3, "Hex"),
    "wedge and hexahedron": (3, "Tet"),
    "pyramid": (3, "Tet"),
}
NAMES = {"left": 1, "right": 2, "middle": 3, "ends": 4, "a": 11, "b": 12}
GMSH_FILES = {
    f"{version}_{binary}.msh": {"Mesh.MshFileVersion": version, "Mesh.Binary": binary}
    for version, binary in [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
} | {
    "all.msh": {"Mesh.SaveAll": 1},
    "parametric.msh": {"Mesh.SaveParametric": 1, "Mesh.Binary": 1},
    "parametric_2.2.msh": {"Mesh.SaveParametric": 1, "Mesh.MshFileVersion": 2.2},
    "text.vtk": {},
    "binary.vtk": {"Mesh.Binary": 1},
    "groups.inp": {},
    "node_sets.inp": {"Mesh.SaveGroupsOfNodes": 1},
    "references.mesh": {"Mesh.SaveElementTagType": 2},
    "groups.med": {},
}


def bend(x, sign=1):
    return x if len(x) == 1 else np.array([x[0], x[1] + sign * 0.3 * x[0] ** 2, *x[2:]])


def build(gmsh, kind, order):
    dim, geo = KINDS[kind][0], gmsh.model.geo
    points = [geo.addPoint(x, 0, 0, 0.5) for x in (0, 0.5, 1)]
    halves = [(1, geo.addLine(*points[i : i + 2])) for i in (0, 1)]
    quads = {"quad": [1, 1], "hexahedron": [1, 1], "pyramid": [1, 0]}
    recombine = quads.get(kind, [" and " in kind, 0])
    for axis in range(1, dim):
        for i, half in enumerate(halves):
            layers = [] if (kind, i, axis) == ("pyramid", 1, 2) else [2]
            is_stacked = recombine[i] or (axis == 2 and "wedge" in kind)
            halves[i] = geo.extrude([half], *np.eye(3)[axis], layers, recombine=bool(is_stacked))[1]
    geo.synchronize()

    def at(x):
        return [
            t
            for _, t in gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)
        ]

    groups = {"left": at(0), "right": at(1), "middle": at(0.5), "ends": at(0) + at(1)}
    for name, tags in (groups | {"a": [halves[0][1]], "b": [halves[1][1]]}).items():
        gmsh.model.addPhysicalGroup(dim - (name in groups), tags, NAMES[name], name)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", order == "serendipity")
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(2 if order == "serendipity" else order)
    if order != 1 and dim > 1:
        for node in gmsh.model.mesh.getNodes()[0]:
            x, parameters, _, _ = gmsh.model.mesh.getNode(node)
            gmsh.model.mesh.setNode(node, bend(x), parameters)


def write(gmsh, path, options=()):
    before = {name: gmsh.option.getNumber(name) for name in options}
    for settings in (dict(options), before):
        for name, value in settings.items():
            gmsh.option.setNumber(name, value)
        if settings is not before:
            gmsh.write(str(path))
    return path


def gmsh_can_write(gmsh, kind, order, name):
    if name.endswith(".mesh"):  # It drops points and prisms, and crashes on mixed cells.
        # Of these cells, Gmsh 5 writes the corners alone.
        straightened = [("quad", "serendipity"), ("hexahedron", "serendipity"), ("hexahedron", 2)]
        if (kind, order) in straightened and gmsh.GMSH_API_VERSION_MAJOR > 4:
            return False
        return kind in ("triangle", "quad", "tetra", "hexahedron")
    if kind == "line":  # Points get into an Abaqus file only as node sets.
        return name != "groups.inp"
    return (kind, order) != ("pyramid", 2) or name.endswith(".msh")


def check(mesh, kind, curved, names):
    dim, family = KINDS[kind]
    curved = curved and dim > 1
    assert type(mesh) is getattr(skfem, f"Mesh{family}{2 if curved else 1}")
    if curved:
        straight = getattr(skfem, f"Mesh{family}1")(bend(mesh.p[:, : mesh.nvertices], -1), mesh.t)
        assert skfem.Basis(straight, mesh.elem()).doflocs == approx(bend(mesh.p, -1), abs=1e-6)
    else:
        straight = mesh
    assert measure(mesh) == approx(1)
    # Cells that do not conform would add to the boundary.
    assert facet_measure(straight, straight.boundary_facets()) == approx(2 * dim)
    key = str if names else lambda name: str(NAMES[name])
    for name, x in {"left": 0, "middle": 0.5, "right": 1}.items():
        assert facet_measure(mesh, key(name)) == approx(1)
        assert facet_points(mesh, key(name))[0] == approx(x, abs=1e-9)
    assert [measure(mesh, key("a")), measure(mesh, key("b"))] == approx([0.5, 0.5])
    assert mesh.p[0, mesh.t[:, mesh.subdomains[key("a")]]].max() == approx(0.5)
    if names:
        assert facet_measure(mesh, "ends") == approx(2)


@pytest.fixture
def gmsh(needs_gmsh):
    needs_gmsh.initialize(readConfigFiles=False, interruptible=False)
    needs_gmsh.option.setNumber("General.Terminal", 0)
    yield needs_gmsh
    needs_gmsh.finalize()


def cases(*orders):
    """Each kind in each order. Checking curved hexahedra takes scikit-fem several seconds."""
    return [
        pytest.param(
            kind, order, marks=[pytest.mark.slow] if kind == "hexahedron" and order != 1 else []
        )
        for kind, order in product(KINDS, orders)
    ]


@pytest.mark.parametrize(("kind", "order"), cases(1, 2, "serendipity"))
def test_files_from_gmsh(gmsh, kind, order, tmp_path):
    build(gmsh, kind, order)
    for name, options in GMSH_FILES.items():
        if not gmsh_can_write(gmsh, kind, order, name):
            continue
        print(name)
        mesh = wrfm.load_mesh(write(gmsh, tmp_path / name, options))
        check(mesh, kind, order != 1, names=not name.endswith((".vtk", ".mesh")))


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
def test_third_order_is_reduced_with_a_warning(gmsh, kind, tmp_path):
    build(gmsh, kind, 3)
    with pytest.warns(wrfm.WRFMWarning, match="order 3"):
        check(wrfm.load_mesh(write(gmsh, tmp_path / "cubic.msh")), kind, True, names=True)


@pytest.mark.parametrize("binary", [0, 1])
def test_partitioned_file(gmsh, binary, tmp_path):
    build(gmsh, "tetra", 1)
    gmsh.model.mesh.partition(3)
    path = write(gmsh, tmp_path / "parts.msh", {"Mesh.Binary": binary})
    check(wrfm.load_mesh(path), "tetra", False, names=True)


@pytest.mark.parametrize("binary", [0, 1])
def test_embedded_entities(gmsh, binary, tmp_path):
    occ, embed = gmsh.model.occ, gmsh.model.mesh.embed
    box, sheet = occ.addBox(0, 0, 0, 1, 1, 1), occ.addRectangle(0.2, 0.2, 0.7, 0.5, 0.5)
    point = occ.addPoint(0.5, 0.5, 0.3)
    occ.synchronize()
    embed(0, [point], 3, box)
    embed(2, [sheet], 3, box)
    gmsh.model.addPhysicalGroup(3, [box], name="body")
    gmsh.model.addPhysicalGroup(2, [sheet], name="sheet")
    gmsh.model.mesh.generate(3)
    mesh = wrfm.load_mesh(write(gmsh, tmp_path / "a.msh", {"Mesh.Binary": binary}))
    assert measure(mesh) == approx(1)
    assert facet_measure(mesh, "sheet") == approx(0.25)


def test_polygons_are_refused_and_not_dropped(gmsh, tmp_path):
    if not hasattr(gmsh.model.mesh, "addPolygons"):
        pytest.skip("Polygons came with Gmsh 5.")
    surface = gmsh.model.addDiscreteEntity(2)
    points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0.5, 1.5, 0), (0, 1, 0), (2, 0, 0)]
    gmsh.model.mesh.addNodes(2, surface, range(1, 7), np.ravel(points))
    gmsh.model.mesh.addElementsByType(surface, 2, [1], [2, 6, 3])
    gmsh.model.mesh.addPolygons(surface, [2], [1, 2, 3, 4, 5], [5])
    with pytest.raises(wrfm.MeshError, match="polygons"):
        wrfm.load_mesh(write(gmsh, tmp_path / "a.msh"))


@pytest.mark.parametrize("kind", ["triangle", "tetra"])
@pytest.mark.parametrize("name", ["4.1_1.msh", "2.2_0.msh", "text.vtk", "groups.inp"])
def test_only_the_boundary_was_saved(gmsh, kind, name, tmp_path):
    build(gmsh, kind, 1)
    dim = KINDS[kind][0]
    gmsh.model.removePhysicalGroups()
    sides = gmsh.model.getBoundary(gmsh.model.getEntities(dim), oriented=False)
    gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in sides])
    with pytest.raises(wrfm.MeshError, match="needs a physical group"):
        wrfm.load_mesh(write(gmsh, tmp_path / name, GMSH_FILES[name]))


@pytest.mark.parametrize(("kind", "order"), cases(1, "serendipity"))
def test_files_from_vtk(gmsh, kind, order, tmp_path):
    import pyvista
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    build(gmsh, kind, order)
    grid = pyvista.read(write(gmsh, tmp_path / "source.vtk"))
    grid.cell_data["a result"] = np.linspace(0, 1, grid.n_cells)
    grid.point_data["vélocité"] = grid.points
    grid.field_data["note"] = ["a text", ""]
    grid.get_data_range("vélocité")
    for name, binary in [("a.vtk", 0), ("b.vtk", 1), ("a.vtu", 0), ("b.vtu", 1)]:
        grid.save(tmp_path / name, binary=binary)
    for encoded, compressor in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 3)]:
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(grid)
        writer.SetFileName(str(tmp_path / f"appended_{encoded}_{compressor}.vtu"))
        writer.SetEncodeAppendedData(encoded)
        writer.SetCompressorType(compressor)
        writer.Write()
    for path in tmp_path.iterdir():
        print(path.name)
        check(wrfm.load_mesh(path), kind, order != 1, names=False)


@pytest.mark.parametrize(
    ("kind", "order"),
    [(kind, 1) for kind in KINDS] + [(kind, 2) for kind in ("triangle", "quad", "tetra")],
)
def test_meshes_and_files_from_meshio(gmsh, kind, order, tmp_path):
    build(gmsh, kind, order)
    for name in ("2.2_1.msh", "4.1_0.msh"):
        source = meshio.gmsh.read(write(gmsh, tmp_path / name, GMSH_FILES[name]))
        check(wrfm.from_meshio(source), kind, order != 1, names=True)
    source = meshio.Mesh(source.points, source.cells, cell_data=source.cell_data)
    files = {
        "a.xdmf": {},
        "b.xdmf": {"data_format": "XML"},
        "c.xdmf": {"data_format": "Binary"},
        "a.msh": {"file_format": "gmsh22"},
        "a.vtu": {},
        "a.vtk": {},
        "b.vtk": {"file_format": "vtk42"},
    }
    if order == 1 and kind != "line":
        files |= {"a.mesh": {}, "a.meshb": {}}
    for name, options in files.items():
        print(name)
        meshio.write(tmp_path / name, source, **options)
        check(wrfm.load_mesh(tmp_path / name), kind, order != 1, names=False)


@pytest.mark.parametrize(
    ("family", "suffix"),
    [("Line1", "vtu"), ("Line1", "xdmf")]
    + list(
        product(["Tri1", "Quad1", "Tet1", "Hex1", "Tri2", "Hex2"], ["vtk", "vtu", "xdmf", "msh"])
    ),
)
def test_files_from_scikit_fem(family, suffix, tmp_path):
    mesh = getattr(skfem, f"Mesh{family}")().refined(1)
    mesh = mesh.with_boundaries({"inlet": lambda x: x[0] == 0})
    mesh = mesh.with_subdomains({"near": lambda x: x[0] < 0.5})
    options = {"file_format": "gmsh22"} if suffix == "msh" else {}
    mesh.save(tmp_path / f"saved.{suffix}", **options)
    # Since version 13, scikit-fem has writers of its own too.
    writer = {"msh": "save_gmsh", "vtk": "save_vtk", "vtu": "save_vtk"}.get(suffix, "")
    if hasattr(mesh, writer):
        getattr(mesh, writer)(tmp_path / f"native.{suffix}")
    for path in tmp_path.glob(f"*.{suffix}"):
        loaded = wrfm.load_mesh(path)
        assert type(loaded) is type(mesh)
        assert (measure(loaded, "near"), facet_measure(loaded, "inlet")) == approx((0.5, 1))
        assert facet_points(loaded, "inlet")[0] == approx(0)
