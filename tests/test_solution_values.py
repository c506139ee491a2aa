"""Values and gradients at points: shapes, the boundary, the outside and bad input."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import skfem
import solved
from numpy.testing import assert_allclose, assert_array_equal
from skfem.models import laplace
from solved import both_solvers, bowl, bowl_gradient, inside

import wrfm_skfem as wrfm


@both_solvers
@pytest.mark.parametrize("mesh", solved.BOXES)
def test_values_and_gradients_inside_and_on_the_boundary(solver, mesh):
    u = solved.scalar(solver, mesh)
    x = (1.4 * inside(u.mesh.dim(), 40, 5) - 0.2).clip(0, 1)
    assert_allclose(u(x), bowl(x), atol=1e-5, strict=True)
    assert_allclose(u.grad(x), bowl_gradient(x), atol=1e-3, strict=True)


@pytest.mark.parametrize("mesh", solved.BOXES)
@pytest.mark.parametrize("count", [1, 50])
@pytest.mark.parametrize("place", [-1e-6, 1 + 1e-6, 1e300, np.inf, np.nan])
def test_outside_is_nan(mesh, count, place):
    u = solved.scalar("fem", mesh)
    x = inside(u.mesh.dim(), 2 * count)
    x[-1, :count] = place
    assert_array_equal(np.isnan(u(x)), np.arange(2 * count) < count)
    assert np.isnan(u.grad(x)[:, :count]).all()


@both_solvers
def test_the_true_circle_belongs_to_a_curved_mesh(solver):
    u, angles = solved.scalar(solver, "disc"), np.linspace(0, 2 * np.pi, 500)
    circle = np.array([np.cos(angles), np.sin(angles)])
    assert_allclose(u(circle), bowl(circle), atol=1e-4)
    assert np.isnan(u(1.02 * circle)).all()


def test_holes_are_outside_and_their_rims_are_not():
    mesh = wrfm.load_mesh(Path(__file__).parents[1] / "meshes" / "perforated_rectangle.msh")
    u = wrfm.solve_fem(wrfm.Problem(mesh, laplace, dirichlet=1.0), degree=1)
    nodes = mesh.doflocs[:, mesh.dofs.facet_dofs[0, mesh.boundaries["holes"]]]
    assert_allclose(u(nodes), 1)
    covered = ~np.isnan(u(inside(2, 200_000) * [[3], [1]] - [[2], [0]]))
    area = skfem.Basis(mesh, skfem.ElementTriP1()).dx.sum()
    assert covered.mean() == pytest.approx(area / 3, abs=1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e5)])
@pytest.mark.parametrize(
    "kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshTet, skfem.MeshHex, skfem.MeshQuad2]
)
def test_points_are_found_in_graded_meshes_of_any_size_and_place(kind, scale, shift):
    dim = kind.elem.refdom.dim()
    axis = np.append(0, np.geomspace(1e-3, 1, 12 if dim == 2 else 4))
    unit = (skfem.MeshQuad if kind is skfem.MeshQuad2 else kind).init_tensor(*[axis] * dim)
    mesh = kind.from_mesh(unit.scaled([scale] * dim).translated([shift] * dim))

    def plane(x):
        return (x - shift).sum(axis=0) / scale

    u = wrfm.solve_fem(wrfm.Problem(mesh, laplace, dirichlet=plane), degree=1)
    x = np.hstack([shift + scale * inside(dim, 2000) ** 4, mesh.p])
    assert_allclose(u(x), plane(x), atol=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: skfem.MeshTri2.init_circle(0),
        lambda: skfem.MeshTet2.init_ball(0),
        lambda: skfem.MeshTet2.init_ball(1),
        lambda: solved.distorted(skfem.MeshHex().refined(1)),
    ],
)
def test_points_of_strongly_bent_cells_are_found_again(make):
    mesh = make()
    u = wrfm.solve_fem(wrfm.Problem(mesh, laplace, dirichlet=lambda x: x[0]), degree=3)
    corners = mesh.refdom.p
    weights = np.random.default_rng(0).dirichlet(np.full(corners.shape[1], 0.3), 300)
    x = mesh.mapping().F(corners @ weights.T)
    assert_allclose(u(x), x[0], atol=1e-8)


@both_solvers
def test_shapes_of_systems_complex_fields_and_time(solver):
    x = inside(2, 3, 4)
    assert_allclose(solved.stokes(solver)(x), solved.flow(x), atol=1e-5, strict=True)
    slopes = [[x[1], x[0]], [np.full_like(x[0], 3), np.full_like(x[0], -1)]]
    assert_allclose(solved.vector(solver).grad(x), np.array(slopes), atol=1e-5, strict=True)
    assert_allclose(solved.complex_valued(solver)(x), solved.square_of_z(x), atol=1e-6, strict=True)
    for t in (0, 0.37, 1, sum([0.1] * 10) + 2e-16):
        assert_allclose(solved.heat(solver)(x[:1], t=t), solved.warming(x, t), atol=1e-5)


@both_solvers
def test_single_points_and_none(solver):
    u, rod = solved.scalar(solver), solved.scalar(solver, "line")
    assert u([0.5, 0.25]) == pytest.approx(1.8125)
    assert np.shape(u([0, 1])) == np.shape(rod(0.5)) == ()
    assert u(np.empty((2, 0))).shape == (0,)
    assert_allclose(u((np.array([0.0, 1.0]), 0.5)), [1.25, 3.25], atol=1e-6)
    assert_allclose(rod([0, 0.5, 1]), [1, 1.75, 3], atol=1e-6)


@both_solvers
def test_a_million_points_need_little_more_memory_than_their_values(solver):
    u, x = solved.scalar(solver), inside(2, 10**6)
    tracemalloc.start()
    values = u(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert np.abs(values - bowl(x)).max() < 1e-6


@both_solvers
def test_a_solution_can_be_sent_to_another_process(solver):
    u, x = solved.scalar(solver), inside(2, 30)
    assert_array_equal(u(x), pickle.loads(pickle.dumps(u))(x))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda u, _: u(np.zeros((5, 2))), "transposed"),
        (lambda u, _: u(np.zeros((3, 5))), r"shape \(2, ...\)"),
        (lambda u, _: u("middle"), "real numbers"),
        (lambda u, _: u([1j, 0]), "real numbers"),
        (lambda u, _: u([[0, 1], [0, 1, 2]]), "real numbers"),
        (lambda u, _: u(0.5, 0.5), "one argument"),
        (lambda _, heat: heat(0.5), "Give t="),
        (lambda _, heat: heat(0.5, t=1.01), "outside"),
        (lambda _, heat: heat(0.5, t=np.nan), "outside"),
        (lambda _, heat: heat(0.5, t=[0, 1]), "one real number"),
    ],
)
def test_bad_points_and_times(call, words):
    with pytest.raises(wrfm.WRFMError, match=words):
        call(solved.scalar("fem"), solved.heat("fem"))
