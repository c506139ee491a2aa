"""Diffusion in solids with edges, vertices and bores, against series and finite elements."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import skfem
from promise import PLAIN, PROMISE, converged, slow
from scipy.spatial.transform import Rotation
from skfem.helpers import dot, grad
from skfem.models import laplace, unit_load
from test_exact_solves import cracked, distance, square, without

import wrfm_skfem as wrfm
from demos.benchmarks.problems import BENCHMARKS
from demos.catalogue.parts import heated

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
ODD = np.pi * np.arange(1, 120, 2)
L_SHAPE = without(lambda x: (x > 0.5).all(axis=0), 4)
exchange = skfem.BilinearForm(lambda u, v, w: 3 * u * v)


def extruded(mesh, turn=TURN):
    """Return the prism over a mesh with its sides' tags, turned."""
    count, (a, b, c) = mesh.nvertices, np.sort(mesh.t, axis=0)
    points = np.hstack([np.vstack([mesh.p, np.full(count, z)]) for z in (0, 0.7)])
    cells = [
        [a, b, c, c + count],
        [a, b, b + count, c + count],
        [a, *(count + np.array([a, b, c]))],
    ]
    solid = skfem.MeshTet(turn @ points, np.hstack(cells))
    sides = {
        name: np.flatnonzero(
            np.isin(solid.facets % count, mesh.facets[:, facets]).all(axis=0)
            & (np.ptp(solid.facets // count, axis=0) > 0)
        )
        for name, facets in mesh.boundaries.items()
    }
    return solid.with_boundaries(sides)


def conduction(mesh, contrast=1.0, tensor=None):
    """The conductivity is higher by a contrast in the lower left quarter."""
    dim = mesh.dim()
    turn, tensor = TURN if dim == 3 else np.eye(2), np.eye(3) if tensor is None else tensor
    turned = turn @ tensor[:dim, :dim] @ turn.T

    @skfem.BilinearForm
    def form(u, v, w):
        is_inside = (np.tensordot(turn.T, w.x, 1)[:2] < 0.5).all(axis=0)
        return np.where(is_inside, contrast, 1.0) * dot(np.tensordot(turned, grad(u), 1), grad(v))

    return form


def held(mesh, *terms, **material):
    return wrfm.Problem(
        mesh, conduction(mesh, **material), unit_load, *terms, dirichlet={"left": 0.0}
    )


SECTIONS = {
    "re-entrant edge": (L_SHAPE, held),
    "anisotropic": (
        L_SHAPE,
        lambda m: held(m, tensor=[[2, 0.8, 0], [0.8, 1, 0], [0, 0, 5]] @ np.eye(3)),
    ),
    "junction of materials": (square(4), lambda m: held(m, contrast=30.0)),
    "window": (without(lambda x: (np.abs(x - 0.5) < 0.25).all(axis=0), 4), held),
    "crack": (
        cracked(0.5, 2, square(4)),
        lambda m: wrfm.Problem(m, laplace, unit_load, dirichlet={"top": 0.0}),
    ),
    "exchange": (L_SHAPE, lambda m: held(m, wrfm.on(exchange, facets="top"))),
    "free": (
        L_SHAPE,
        lambda m: wrfm.Problem(
            m, laplace, wrfm.on(unit_load, facets="top"), skfem.LinearForm(lambda v, w: -2 / 3 * v)
        ),
    ),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_a_prism_has_the_solution_of_its_section(name):
    section, state = SECTIONS[name]
    truth, u = wrfm.solve_fem(state(section), tol=1e-5), converged(state(extruded(section)), 1e-4)
    assert distance(u, lambda x: truth((TURN.T @ x)[:2])) < PROMISE * 1e-4
    assert u.report.unknowns < 2500


def under_a_warm_lid(x):
    rates = np.hypot(ODD[:, None], ODD)[:, :, None]
    decay = np.exp(rates * (x[2] - 1)) * np.expm1(-2 * rates * x[2]) / np.expm1(-2 * rates)
    first, second = (4 * np.sin(np.outer(ODD, own)) / ODD[:, None] for own in x[:2])
    return np.einsum("mp,np,mnp->p", first, second, decay)


def test_data_that_jump_along_edges():
    sides = {(lambda x: x[2] < 1): 0.0, (lambda x: x[2] == 1): 1.0}
    u = converged(wrfm.Problem(skfem.MeshHex(), laplace, dirichlet=sides), 3e-4)
    x = np.random.default_rng(0).random((3, 400)) * [[1], [1], [0.96]]
    truth = under_a_warm_lid(x)
    assert np.linalg.norm(u(x) - truth) < PROMISE * 3e-4 * np.linalg.norm(truth)


def test_a_thin_cooled_fin_takes_one_round():
    half, decay = 0.05, 4.0
    mesh = skfem.MeshHex.init_tensor(np.array([-half, half]), np.arange(2.0), np.arange(2.0))
    cooling = skfem.BilinearForm(lambda u, v, w: decay * np.tan(decay * half) * u * v)
    flanks = mesh.facets_satisfying(lambda x: np.abs(x[0]) == half)

    def truth(x):
        return np.cos(decay * x[0]) * np.cosh(decay * (1 - x[2]))

    base = {(lambda x: x[2] == 0): truth}
    fin = wrfm.Problem(mesh, laplace, wrfm.on(cooling, facets=flanks), dirichlet=base)
    u = converged(fin, 1e-5)
    assert distance(u, truth) < PROMISE * 1e-5
    assert len(u.report.history) == 1


@pytest.fixture(scope="module")
def fichera():
    mesh = skfem.MeshTet.init_tensor(*[np.arange(-1.0, 2)] * 3)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: (x > 0).all(axis=0)))
    problem = wrfm.Problem(mesh, laplace, unit_load, dirichlet=0.0)
    return problem, converged(problem, 1e-3)


@pytest.mark.slow
def test_a_re_entrant_vertex_agrees_with_graded_plain_features(fichera):
    problem, u = fichera
    plain = converged(problem, 5e-3, PLAIN)
    assert distance(u, plain) < 5e-3
    assert u.report.unknowns < plain.report.unknowns


def test_a_solid_saves_and_runs_on_threads(fichera, tmp_path):
    problem, u = fichera
    x = np.array([[-0.5, 0.0, 0.0], [0.3, 0.0, 0.0], [0.2, 0.5, 0.0]])
    u.save(tmp_path / "u.npz")
    assert np.array_equal(wrfm.load(tmp_path / "u.npz")(x), u(x))
    assert abs(u(x)[1]) < 1e-3 < u(x)[0]
    with pytest.warns(wrfm.WRFMWarning, match="unbounded"):
        assert np.abs(u.grad(x)).max() < 1e6
    with ThreadPoolExecutor(2) as threads:
        assert np.allclose(converged(problem, 1e-3, executor=threads)(x), u(x), atol=1e-8)


@pytest.mark.parametrize("mesh", ["bracket", "faceted_bracket"])
def test_bores_need_no_grading(mesh):
    u, (x, weights, values) = converged(heated(mesh), 1e-3), BENCHMARKS["bracket"].truth()
    assert u.report.unknowns < 600
    if mesh == "bracket":
        assert np.sqrt(weights @ (u(x) - values) ** 2 / (weights @ values**2)) < PROMISE * 1e-3


@pytest.mark.parametrize("order", [2, slow(1)])
def test_a_cavity_with_the_data_of_a_dipole(needs_gmsh, order):
    import pygmsh

    with pygmsh.occ.Geometry() as geometry:
        box = geometry.add_box([-1, -1.2, -0.9], [2.5, 2, 2])
        geometry.boolean_difference(box, geometry.add_ball([0, 0, 0], 0.4))
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=0.7, order=order)

    def truth(x):
        return x[0] * (1 + 0.4**3 / 2 / (x**2).sum(axis=0) ** 1.5)

    def is_outer(x):
        return (x**2).sum(axis=0) > 0.3

    tol = (1e-2, 1e-4)[order - 1]
    u = converged(wrfm.Problem(mesh, laplace, dirichlet={is_outer: truth}), tol)
    assert distance(u, truth) < PROMISE * tol
    assert u.report.subdomains < 5
