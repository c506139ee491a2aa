"""The input rules of Abaqus and CalculiX, on a strip of three unit squares."""

import numpy as np
import pytest
from mesh_measures import facet_points, measure, tag_measures
from pytest import approx

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error")

NODES = "*Node\n" + "".join(f"{n + 1}, {n % 4}., {n // 4}.\n" for n in range(8))
ELEMENTS = "*Element, type=CPS4\n1, 1, 2, 6, 5\n2, 2, 3, 7, 6\n3, 3, 4, 8, 7\n"
STRIP = NODES + ELEMENTS
SURFACES = (
    "*Elset, elset=all, generate\n1, 3\n*Surface, name=floor\nall, S1\n"
    "*Surface, name=first\n1,\n*Surface, name=x, combine="
)


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "job.inp").write_text(text)
        return wrfm.load_mesh(tmp_path / "job.inp")

    return load


def box(mesh):
    return [*mesh.p.min(axis=1), *mesh.p.max(axis=1)]


@pytest.mark.parametrize(
    ("cards", "size"),
    [
        ("*ELS, EL=x, G\n1, 3\n", 3),
        ("* El set , el set = x , gene rate\n1, 3, 2\n", 2),
        ("*Elset, elset=x,\n** a comment\n gen\n1, 3\n", 3),
        ("*Elset,\nelset=x,\ngenerate,\n1, 999999999, ,\n", 3),
        ("*Elset, elset=x,\n1, 3\n", 2),
        ("*Elset, elset=x, generate\n2\n", 1),
        ("*Elset, elset=x\n+1, , 2,\n3, 0, 0\n", 3),
        ("*Elset, elset=x\nLater, 1\n*Elset, elset=later\n2\n", 2),
        ("*Elset, elset=y\n1\n*Elset, elset=x\ny\n*Elset, elset=y\n2\n", 1),
        ("*Nse, ns=x, gen\n1, 4\n", 3),
        ("*Elset, elset=y\n1\n*Nset, nset=x, elset=y\n*Step\n", 3),
        ("*Surf, n=x, ty=n\n1, 1.\n2, 0.5\n", 1),
        ("*Surface, name=x\nlater, s3\n*Elset, elset=later\n1, 2\n", 2),
        ("*Surface, name=x\n,\n*Step\n", 8),
        ("*Surface, name=x\n2, interior\n", 2),
        (SURFACES + "union\nfloor,\nfirst\n", 5),
        (SURFACES + "INTER\nfloor, first\n", 1),
        (SURFACES + "difference\nfloor, first\n", 2),
        (
            "*Surface, name=a, type=node\n1\n2\n*Surface, name=b, type=node\n2\n3\n"
            "*Surface, name=x, combine=union\na, b\n",
            2,
        ),
    ],
)
def test_sets_and_surfaces(load, cards, size):
    assert tag_measures(load(STRIP + cards))["x"] == approx(size)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ("*Elset, elset=x\n1, 77\n", "'x'.* elements that are never defined"),
        ("*Elset, elset=x\n1, other\n", "'x'.*'OTHER', which is never defined"),
        ("*Surface, name=x\n1, S1\n2, S6\n", "'x'.* no faces"),
        ("*Elset, elset=x\n1", "no line end"),
    ],
)
def test_a_doubtful_set_loads_with_a_warning(load, cards, words):
    with pytest.warns(wrfm.WRFMWarning, match=words):
        assert tag_measures(load(STRIP + cards)) == approx({"x": 1})


def test_calculix_numbers_the_edges_of_a_shell_from_three(load):
    cards = "*Surface, name=a\n1, S3\n*Surface, name=b\n1, E1\n*Surface, name=c\n1, S2\n"
    mesh = load(STRIP.replace("CPS4", "S4R") + cards)
    assert facet_points(mesh, "a").tolist() == facet_points(mesh, "b").tolist() == [[0, 1], [0, 0]]
    assert list(mesh.subdomains) == ["c"]


@pytest.mark.parametrize(
    "three", ["3", "+3.", ".3E1", "30d-1", "0.3D+01", ".3+1", "30.-1", "3. e 0"]
)
def test_spellings_of_numbers(load, three):
    text = STRIP.replace("4, 3., 0.", f"4, {three}").replace("5, 0., 1.", "5, , 1., , 0, 0, 1,")
    assert measure(load(text)) == approx(3)


@pytest.mark.parametrize(
    "lines",
    [
        "1, 1, 2,\n6, 5\n2,\n2, 3, 7, 6\n3, 3, 4, 8, 7\n",
        "1, 1, 2\n6, 5\n2, 2, 3, 7, 6,\n\n3, 3, 4, 8, 7,\n",
        "1, 1, 2, 6, 5, 0, 0,\n2, 2, 3, 7, 6, 99\n3, 3, 4, 8, 7\n",
    ],
)
def test_continued_elements_and_spare_nodes(load, lines):
    mesh = load(f"{NODES}*Elem, ty=cps4r\n{lines}")
    assert (mesh.nelements, measure(mesh)) == (3, approx(3))


def test_the_last_definition_counts(load):
    with pytest.warns(wrfm.WRFMWarning, match="node 4 is defined more than once"):
        assert measure(load(STRIP + "*Node\n4, 4., 0.\n")) == approx(3.5)
    with pytest.warns(wrfm.WRFMWarning, match="element 3 is defined more than once"):
        assert measure(load(STRIP + "*Element, type=CPS3\n3, 3, 4, 7\n")) == approx(2.5)


@pytest.mark.parametrize(
    ("system", "corners"),
    [
        ("5., 1.", [5, 1, 8, 2]),
        ("5., 1., 0., 5., 3., 7.", [4, 1, 5, 4]),
        ("0, 0, 0, 2, 0, 0\n1, -1, 0", [0, -1, 3, 0]),
        ("5., 1., 0.\n*System", [0, 0, 3, 1]),
    ],
)
def test_local_systems(load, system, corners):
    assert box(load(f"*Heading\n*System\n{system}\n{STRIP}")) == approx(corners)


def test_cylindrical_and_spherical_coordinates(load):
    mesh = load(
        "*Node, system=C\n1, 0, 0, 0\n2, 2, 90, 0\n*Node, sys=S\n3, 3, 180, 0\n4, 4, 0, 90\n"
        "*Element, type=C3D4\n1, 1, 2, 3, 4\n"
    )
    assert mesh.p == approx(np.array([[0, 0, -3, 0], [0, 2, 0, 0], [0, 0, 0, 4]]))


def test_the_assembly_and_its_instances_have_their_own_names(load):
    mesh = load(
        f"*Part, name=P\n*System\n0, 2\n{STRIP}*Elset, elset=Set-1\n1, 2\n"
        "*Surface, name=end\n3, S2\n*End Part\n*Part, name=Q\n*End Part\n*Assembly, name=Top\n"
        '*Instance, name="a.1", part=P\n*End Instance\n'
        f"*Inst, n=b, p=Q\n10.\n{STRIP}*End Inst\n"
        "*Elset, elset=Set-1\nb.3\n*Surface, name=start\nTop.b.1, S4\n"
        '*Surface, name=ends, combine=union\nstart, "a.1".end\n*End Assembly\n'
    )
    cells = {"a.1": 3, "b": 3, "a.1.Set-1": 2, "Set-1": 1}
    assert tag_measures(mesh) == approx(cells | {"a.1.end": 1, "end": 1, "start": 1, "ends": 2})
    assert facet_points(mesh, "ends").tolist() == [[3, 3, 10, 10], [2, 3, 0, 1]]


def test_nested_includes_start_from_the_job(load, tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "nodes.inp").write_text(NODES.removeprefix("*Node\n"))
    (tmp_path / "mesh" / "all.inp").write_text(f"*Node, inp=mesh/nodes.inp\n{ELEMENTS}")
    assert measure(load("*Incl, i=mesh\\all.inp\n")) == approx(3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STRIP.replace("2, 6, 5", "2, 6"), "does not have 4 nodes"),
        (STRIP.replace("6, 5", "6, 55"), "node 55 is used but never defined"),
        (STRIP.replace("3., 1.", "<width>, 1."), "PARAMETER <width>"),
        (STRIP.replace("3., 1.", "3.x, 1."), "'3.x' in place of a number"),
        (STRIP.replace(", type=CPS4", ""), "lacks its parameter TYPE"),
        (STRIP.replace("CPS4", "SPRINGA"), "SPRINGA, are no cells"),
        ("*System\n1, 1, 1, 1, 1, 1\n" + STRIP, "no direction"),
        (STRIP + "*Instance, name=a, part=b\n*End Instance\n", "part 'b'"),
    ],
)
def test_refusals_name_the_cause(load, text, words):
    with pytest.raises(wrfm.MeshError, match=words):
        load(text)
