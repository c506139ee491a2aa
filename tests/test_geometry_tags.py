"""Tags of a user's own pygmsh geometry, against areas and lengths worked out by formula."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from mesh_measures import facet_measure, facet_points, measure
from pytest import approx

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def occ(needs_gmsh):
    import pygmsh

    with pygmsh.occ.Geometry() as geometry:
        yield geometry


def test_tags_survive_a_difference(occ):
    plate = occ.add_polygon([[0, 0], [2, 0], [2, 1], [0, 1]])
    hole, notch = occ.add_disk([1, 0.5], 0.25), occ.add_rectangle([-1, 0.25, 0], 1.25, 0.5)
    for name, shape in {"plate": plate, "bore": hole, "inlet": plate.lines[3]}.items():
        occ.add_physical(shape, name)
    occ.add_physical(plate.lines[1], "outlet")
    occ.boolean_difference(plate, [hole, notch])
    for _ in range(2):
        mesh = wrfm.geometry.from_pygmsh(occ)
        assert measure(mesh, "plate") == approx(2 - np.pi / 16 - 0.125, rel=1e-4)
        lengths = {"bore": np.pi / 2, "holes": np.pi / 2, "inlet": 0.5, "outlet": 1, "top": 2}
        assert {tag: facet_measure(mesh, tag) for tag in lengths} == approx(lengths, rel=1e-3)


def test_overlapping_shapes_share_their_fragment(occ):
    first, second = occ.add_rectangle([0, 0, 0], 2, 2), occ.add_rectangle([1, 1, 0], 3, 2)
    occ.add_physical(first, "first")
    occ.add_physical(second, "second")
    occ.boolean_fragments(first, second)
    mesh = wrfm.geometry.from_pygmsh(occ)
    assert type(mesh) is skfem.MeshTri1
    assert [measure(mesh, tag) for tag in (None, "first", "second")] == approx([9, 4, 6])


@pytest.mark.parametrize("keep_tool", [False, True])
def test_an_inclusion_is_not_in_its_matrix(occ, keep_tool):
    matrix, fibre = occ.add_rectangle([0, 0, 0], 1, 1), occ.add_disk([0.5, 0.5], 0.25)
    occ.add_physical(matrix, "matrix")
    occ.add_physical(fibre, "fibre")
    if keep_tool:
        occ.boolean_difference(matrix, fibre, delete_other=False)
    else:
        occ.boolean_fragments(matrix, fibre)
    mesh = wrfm.geometry.from_pygmsh(occ)
    assert measure(mesh, "fibre") == approx(np.pi / 16, rel=1e-3)
    assert measure(mesh, "matrix") + measure(mesh, "fibre") == approx(1)


def test_a_solid_cut_in_two(occ):
    bar, gap = occ.add_box([0, 0, 0], [3, 1, 1]), occ.add_box([1, -1, -1], [0.5, 3, 3])
    cavity = occ.add_ball([2.25, 0.5, 0.5], 0.3)
    for name, shape in {"bar": bar, "cut": gap, "cavity": cavity}.items():
        occ.add_physical(shape, name)
    occ.boolean_difference(bar, [gap, cavity])
    mesh = wrfm.geometry.from_pygmsh(occ, mesh_size=0.5)
    assert measure(mesh, "bar") == approx(2.5 - 0.036 * np.pi, rel=1e-3)
    areas = {"cut": 2, "cavity": 0.36 * np.pi, "holes": 0.36 * np.pi, "front": 2.5}
    assert {tag: facet_measure(mesh, tag) for tag in areas} == approx(areas, rel=2e-3)


def test_shapes_that_were_moved(occ):
    moved, small = occ.add_rectangle([0, 0, 0], 1, 1), occ.add_rectangle([0, 0, 0], 0.5, 0.5)
    occ.translate(moved, [3, 0, 0])
    occ.add_physical(moved, "moved")
    occ.add_physical(small, "small")
    mesh = wrfm.geometry.from_pygmsh(occ)
    assert [measure(mesh, "moved"), measure(mesh, "small")] == approx([1, 0.25])


def test_a_union_that_swallows_a_tag_warns(occ):
    first, second = occ.add_rectangle([0, 0, 0], 2, 2), occ.add_disk([2, 1], 0.75)
    occ.add_physical(second, "knob")
    occ.boolean_union([first, second])
    with pytest.warns(wrfm.WRFMWarning, match="'knob' was merged"):
        wrfm.geometry.from_pygmsh(occ)


def test_built_in_kernel_and_its_meshio_mesh(needs_gmsh):
    import pygmsh

    def square(geometry):
        polygon = geometry.add_polygon([[0, 0], [2, 0], [2, 1], [0, 1]], mesh_size=0.4)
        geometry.add_physical(polygon.lines[2], "lid")
        geometry.add_physical(polygon.lines[1], "outlet")
        geometry.add_physical(polygon, "all")
        return geometry

    with pygmsh.geo.Geometry() as geometry:
        direct = wrfm.geometry.from_pygmsh(square(geometry))
    with pytest.raises(wrfm.MeshError, match="with"):
        wrfm.geometry.from_pygmsh(geometry)
    with pygmsh.geo.Geometry() as geometry:
        converted = wrfm.from_meshio(square(geometry).generate_mesh(order=2))
    for mesh in (direct, converted):
        assert measure(mesh, "all") == approx(2)
        assert facet_measure(mesh, "lid") == approx(2)
        assert facet_points(mesh, "outlet")[0] == approx(2)


def test_shapes_moved_from_where_another_stays(occ):
    for index in range(3):
        tile = occ.add_rectangle([0, 0, 0], 1, 1)
        occ.translate(tile, [2 * index, 0, 0])
        occ.add_physical(tile, f"tile{index}")
    mesh = wrfm.geometry.from_pygmsh(occ)
    starts = [mesh.p[0, mesh.t[:, mesh.subdomains[f"tile{i}"]]].min() for i in range(3)]
    assert starts == approx([0, 2, 4])


def test_a_union_within_one_group(occ):
    parts = [occ.add_rectangle([x, 0, 0], 2, 1) for x in (0, 1)]
    occ.add_physical(parts, "bar")
    occ.boolean_union(parts)
    assert measure(wrfm.geometry.from_pygmsh(occ), "bar") == approx(3)


@pytest.mark.parametrize("is_result", [False, True])
def test_a_shape_that_cannot_be_followed_through_a_cut_warns(occ, is_result):
    bar = occ.add_rectangle([0, 0, 0], 3, 1)
    if is_result:
        bar = occ.boolean_difference(bar, occ.add_disk([0.5, 0.5], 0.2))
    else:
        occ.translate(bar, [0, 5, 0])
    occ.add_physical(bar, "bar")
    occ.boolean_difference(bar, occ.add_rectangle([1, -1, 0], 1, 9))
    with pytest.warns(wrfm.WRFMWarning, match="'bar' may have lost pieces"):
        wrfm.geometry.from_pygmsh(occ)


def test_groups_on_the_results_of_an_operation(occ):
    pieces = occ.boolean_fragments(occ.add_rectangle([0, 0, 0], 2, 2), occ.add_disk([1, 1], 0.5))
    for name, piece in zip("ab", pieces, strict=True):
        occ.add_physical(piece, name)
    mesh = wrfm.geometry.from_pygmsh(occ)
    areas = sorted(measure(mesh, name) for name in "ab")
    assert areas == approx([np.pi / 4, 4 - np.pi / 4], rel=1e-3)


def test_the_end_of_an_extrusion_holds_until_it_is_drilled(occ):
    end, body, _ = occ.extrude(occ.add_polygon([[0, 0], [1, 0], [1, 1], [0, 1]]), [0, 0, 2])
    occ.add_physical(end, "lid")
    mesh = wrfm.geometry.from_pygmsh(occ, mesh_size=1)
    assert facet_points(mesh, "lid")[2] == approx(2)
    occ.boolean_difference(body, occ.add_box([0.3, 0.3, -1], [0.4, 0.4, 4]))
    with pytest.warns(wrfm.WRFMWarning, match="'lid' may now be another side"):
        wrfm.geometry.from_pygmsh(occ, mesh_size=1)


def test_from_a_thread_and_around_another_helper(occ):
    occ.add_physical(occ.add_disk([0, 0], 1), "disk")
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(wrfm.geometry.from_pygmsh, occ).result()
    wrfm.geometry.square_with_hole()
    assert measure(first, "disk") == approx(np.pi, rel=1e-3)
    assert np.array_equal(wrfm.geometry.from_pygmsh(occ).p, first.p)


def test_two_half_balls_warn_that_their_groups_are_mixed_up(occ):
    halves = [occ.add_ball([0, 0, 0], 1, **{angle: 0}) for angle in ("angle1", "angle2")]
    occ.add_physical(halves[0], "upper")
    occ.add_physical(halves[1], "lower")
    occ.boolean_fragments(halves[0], halves[1])
    with pytest.warns(wrfm.WRFMWarning, match="forgets the angles"):
        wrfm.geometry.from_pygmsh(occ, mesh_size=0.8, order=1)
