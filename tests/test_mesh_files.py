"""Files as people save them. `expected.tsv` gives the outcome of each."""

import csv
import tracemalloc
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import skfem
from mesh_measures import facet_measure, measure
from pytest import approx
from skfem.models import laplace

import wrfm_skfem as wrfm
from demos.benchmarks import mesh_loading

DATA = Path(__file__).parent / "data" / "meshes"
with open(DATA / "expected.tsv", encoding="utf-8") as table:
    EXPECTED = {row["file"]: row for row in csv.DictReader(table, delimiter="\t")}
MESSAGES = {
    "xz_41a.msh": "xz plane",
    "unglued_41a.msh": r"between \(1, 0\) and \(1, 1\)",
    "bndonly_41a.msh": "surface .* needs a physical group",
    "tilt_41a.msh": "tilted surface",
    "trunc90.vtk": "cut short",
    "trunclastdigit_41a.msh": "cut short",
    "empty.msh": "is empty",
}
pytestmark = pytest.mark.filterwarnings("error")


def check(mesh, name):
    row = EXPECTED[name]
    assert measure(mesh) == approx(float(row["measure"]), abs=1e-6)
    assert len(np.unique(mesh.dofs.element_dofs)) == mesh.p.shape[1]
    for pair in filter(None, row["boundary measures"].split(";")):
        tag, size = pair.split("=")
        assert facet_measure(mesh, tag) == approx(float(size), abs=1e-5)


@pytest.mark.parametrize("name", EXPECTED)
def test_expected_outcome(name, capfd):
    outcome = EXPECTED[name]["outcome"]
    if outcome == "error":
        with pytest.raises(wrfm.MeshError, match=f"{name}.*{MESSAGES[name]}"):
            wrfm.load_mesh(DATA / name)
    elif outcome == "warning":
        with pytest.warns(wrfm.WRFMWarning, match=f"{name}.*{MESSAGES[name]}"):
            check(wrfm.load_mesh(DATA / name), name)
    else:
        check(wrfm.load_mesh(str(DATA / name)), name)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["named_41a.msh", "heat_DC2D3.inp", "named_gmsh.vtk"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_line_ends_and_paths(name, encoding, line_end, tmp_path):
    text = (DATA / name).read_text().replace("plate", "tôle").replace("\n", line_end)
    path = tmp_path / f"pièce trouée {name}".upper()
    path.write_bytes(text.encode(encoding))
    mesh = wrfm.load_mesh(path)
    check(mesh, name)
    assert ("10" if name.endswith("vtk") else "tôle") in mesh.subdomains


def test_overlapping_groups_of_cells():
    mesh = wrfm.load_mesh(DATA / "twogroups_surface_22a.msh")
    assert measure(mesh, "plate") == measure(mesh, "steel") == approx(1.808658)


@pytest.mark.parametrize(
    ("name", "element"),
    [
        ("named_41a.msh", skfem.ElementTriP3()),
        ("mixed_41a.msh", skfem.ElementTriP4()),
        ("tri6_41a.msh", skfem.ElementTriP3()),
        ("tri6_41a.msh", skfem.ElementTriP4()),
        ("quad8_41a.msh", skfem.ElementQuadP(3)),
        ("quad8_41a.msh", skfem.ElementQuadP(4)),
        ("tet10_41a.msh", skfem.ElementTetP2()),
    ],
)
def test_plain_elements_of_high_degree_are_continuous(name, element):
    mesh = wrfm.load_mesh(DATA / name)
    basis = skfem.Basis(mesh, element)
    field = np.random.default_rng(0).normal(size=basis.N)
    # `ElementQuadP` caches its last values, so each basis gets a copy.
    sides = (skfem.InteriorFacetBasis(mesh, deepcopy(element), side=side) for side in (0, 1))
    first, second = (np.array(side.interpolate(field)) for side in sides)
    assert np.abs(first - second).max() < 1e-9


def test_quartic_elements_solve_on_a_curved_mesh():
    mesh = wrfm.load_mesh(DATA / "tri6_41a.msh")
    basis = skfem.Basis(mesh, skfem.ElementTriP4())
    exact = np.exp(basis.doflocs[0]) * np.sin(basis.doflocs[1])
    u = skfem.solve(*skfem.condense(laplace.assemble(basis), x=exact, D=basis.get_dofs()))
    assert np.abs(u - exact).max() < 1e-5


@pytest.mark.slow
def test_memory_grows_linearly_up_to_a_million_cells(tmp_path):
    bytes_per_cell = []
    for cells in (20_000, 1_000_000):
        mesh_loading.write(tmp_path / "binary.msh", cells)
        tracemalloc.start()
        try:
            mesh = wrfm.load_mesh(tmp_path / "binary.msh")
            bytes_per_cell.append(tracemalloc.get_traced_memory()[1] / cells)
        finally:
            tracemalloc.stop()
        assert mesh.nelements == approx(cells, rel=0.01)
        assert facet_measure(mesh, "1") == approx(1)
    assert bytes_per_cell[1] < 1.2 * bytes_per_cell[0]


@pytest.mark.slow
def test_loading_benchmark_runs(capsys):
    mesh_loading.main(sizes=(200,))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[:2] for row in rows] == [[name, "200"] for name in mesh_loading.FORMATS]
