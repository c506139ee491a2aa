"""Faceted meshes regain the curves that they stand for, and keep their planes and kinks."""

import numpy as np
import pytest
import skfem
from pytest import approx

import wrfm_skfem as wrfm

ONE = skfem.Functional(lambda w: 1 + 0 * w.x[0])


def size(mesh, **where):
    nothing = wrfm.from_fem(skfem.Basis(mesh, mesh.elem(), intorder=1), np.zeros(mesh.p.shape[1]))
    return nothing.integrate(ONE, **where)


def fan(z):
    """Triangles from the origin to a closed polygon."""
    rim = 1 + np.arange(len(z))
    return skfem.MeshTri(
        np.pad([z.real, z.imag], ((0, 0), (1, 0))), [0 * rim, rim, np.roll(rim, 1)]
    )


def tube(kind, layers):
    """A quarter of a tube with the radii 1 and 2 and the length 3."""
    axes = np.linspace(1, 2, 3), np.linspace(0, np.pi / 2, 7), np.linspace(0, 3, layers + 1)
    mesh = kind.init_tensor(*axes[: kind.elem.refdom.dim()]).with_defaults()
    r, angle, *rest = mesh.p
    x = np.array([r * np.cos(angle), r * np.sin(angle), *rest])
    return kind(x, mesh.t, mesh.boundaries)


def meshed(build, size):
    import pygmsh

    with pygmsh.occ.Geometry() as geometry:
        build(geometry)
        return wrfm.geometry.from_pygmsh(geometry, mesh_size=size, order=1)


def test_uneven_points_on_an_ellipse_get_nodes_on_it():
    angles = 2 * np.pi * (np.arange(36) + np.random.default_rng(0).uniform(-0.2, 0.2, 36)) / 36
    mesh = wrfm.curved(fan(2 * np.cos(angles) + 1j * np.sin(angles)))
    x, y = mesh.doflocs[:, mesh.nvertices + mesh.boundary_facets()]
    assert np.hypot(x / 2, y) == approx(1, abs=1e-4)
    assert size(mesh) == approx(2 * np.pi, rel=5e-5)


def test_a_smooth_curve_that_is_no_conic():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    polygon = fan((1 + 0.2 * np.cos(3 * angles)) * np.exp(1j * angles))
    misses = [abs(size(mesh) - 1.02 * np.pi) for mesh in (polygon, wrfm.curved(polygon))]
    assert misses[1] < misses[0] / 30


@pytest.mark.parametrize("pieces", [1, 2, 8])
def test_straight_sides_stay_straight_beside_the_arcs_that_they_touch(pieces):
    arc = 1 + np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 11))
    half = np.append(arc, 1j + np.linspace(1, -1, pieces + 1)[1:-1])
    assert size(wrfm.curved(fan(np.append(half, -half)))) == approx(4 + np.pi, rel=2e-5)


def test_kinks_above_the_angle_stay():
    octagon = fan(np.exp(2j * np.pi * np.arange(8) / 8))
    assert size(wrfm.curved(octagon)) == approx(2 * np.sqrt(2))
    assert size(wrfm.curved(octagon, angle=50)) == approx(np.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "layers"),
    [
        (skfem.MeshTri, 1),
        (skfem.MeshQuad, 1),
        (skfem.MeshTet, 1),
        (skfem.MeshTet, 3),
        (skfem.MeshHex, 2),
    ],
)
def test_a_tube_regains_its_volume_and_its_tagged_sides(kind, layers):
    mesh = wrfm.curved(tube(kind, layers))
    length = 3 if mesh.dim() == 3 else 1
    assert size(mesh) == approx(length * 3 * np.pi / 4, rel=1e-4)
    assert size(mesh, facets="right") == approx(length * np.pi, rel=1e-4)
    assert size(mesh, facets="left") == approx(length * np.pi / 2, rel=1e-4)


def test_an_interface_that_ends_on_the_boundary():
    mesh = tube(skfem.MeshTri, 1).with_subdomains({"core": lambda x: np.hypot(*x) < 1.5})
    assert size(wrfm.curved(mesh), cells="core") == approx(1.25 * np.pi / 4, rel=1e-4)


def test_a_ball_regains_its_area():
    mesh = wrfm.curved(skfem.MeshTet.init_ball(2))
    assert size(mesh, facets=mesh.boundary_facets()) == approx(4 * np.pi, rel=2e-3)


@pytest.mark.parametrize(
    ("build", "area"),
    [
        (lambda g: g.add_cylinder([0, 0, 0], [0, 0, 1.5], 1), 5 * np.pi),
        (lambda g: g.add_ball([0, 0, 0], 1), 4 * np.pi),
        (lambda g: g.add_cone([0, 0, 0], [0, 0, 1], 1.5, 1), (3.25 + 2.5 * 1.25**0.5) * np.pi),
    ],
    ids=["cylinder", "sphere", "cone"],
)
def test_solids_from_gmsh_regain_their_area(needs_gmsh, build, area):
    mesh = wrfm.curved(meshed(build, 0.35))
    assert size(mesh, facets=mesh.boundary_facets()) == approx(area, rel=2e-4)


def test_what_needs_no_bending_is_left_alone():
    for mesh in skfem.MeshLine(), skfem.MeshTri2.init_circle(1):
        assert wrfm.curved(mesh) is mesh
    box = skfem.MeshTet().refined(1)
    assert wrfm.curved(box).doflocs == approx(skfem.MeshTet2.from_mesh(box).doflocs)


def test_cells_too_thin_for_the_curve_do_not_fold():
    rings = skfem.MeshTri.init_tensor([1, 1.01, 2], np.linspace(0, np.pi / 2, 5))
    r, angle = rings.p
    with pytest.warns(wrfm.WRFMWarning, match="too thin"):
        mesh = wrfm.curved(skfem.MeshTri(r * np.array([np.cos(angle), np.sin(angle)]), rings.t))
    assert size(mesh) == approx(3 * np.pi / 4, rel=1e-2)


@pytest.mark.parametrize("angle", [-1, 90, np.nan, "40"])
def test_a_wrong_angle_is_refused(angle):
    with pytest.raises(wrfm.WRFMError, match="degrees"):
        wrfm.curved(skfem.MeshTri(), angle=angle)
