"""Solids with singular edges: along the axes, slanted and curved."""

import numpy as np
import pytest
import skfem
from promise import PLAIN, PROMISE, converged, kept, slow
from skfem import Functional, LinearForm
from skfem.helpers import dot, mul
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.rules import mesh_rule
from demos.catalogue.solids import LAME, SOLID


def leaning_notch(lean):
    """An L-shaped prism whose re-entrant edge leans along x, and a harmonic power around it."""
    grid = np.linspace(-1, 1, 3)
    mesh = skfem.MeshTet.init_tensor(grid, grid, np.array([0.0, 1.0]))
    mesh = mesh.restrict(lambda x: (x[0] < 0) | (x[1] > 0))
    mesh = mesh.morphed(lambda x: x[0] + lean * x[2])

    def exact(x):
        z = (x[0] - lean * x[2]) / np.hypot(1, lean) + 1j * x[1]
        return np.abs(z) ** (2 / 3) * np.sin(2 / 3 * ((np.angle(z) + 1) % (2 * np.pi) - 1))

    return wrfm.Problem(mesh, laplace, dirichlet=exact), exact


@pytest.mark.parametrize("lean", [0.0, slow(0.4)])
def test_an_edge_is_resolved_with_few_unknowns_and_the_solution_saves(lean, tmp_path):
    problem, exact = leaning_notch(lean)
    u = converged(problem, 5e-4, PLAIN)
    x, weights = mesh_rule(problem.mesh)
    assert (u(x) - exact(x)) ** 2 @ weights < (PROMISE * 5e-4) ** 2 * (exact(x) ** 2 @ weights)
    assert u.report.unknowns < 6000
    assert u.integrate(Functional(lambda w: 1 + 0 * w.u)) == pytest.approx(3)
    u.save(tmp_path / "u.npz")
    np.testing.assert_array_equal(wrfm.load(tmp_path / "u.npz")(x), u(x))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, tol, unknowns",
    [
        ("cantilever_3d", 1e-4, 12_000),
        ("portal_frame", 1e-3, 15_000),
        ("clamped_slab", 1e-3, 15_000),
    ],
)
def test_clamped_solids_converge_within_few_unknowns(name, tol, unknowns):
    kept(CASES[name], tol, method=wrfm.Weak(max_unknowns=unknowns, max_seconds=3600))


@pytest.mark.slow
def test_edges_that_meet_inside_are_graded_toward_their_vertex():
    """Heat leaves a block through a pad."""
    grid = np.linspace(0, 2, 3)
    mesh = skfem.MeshHex.init_tensor(grid, grid, np.array([0.0, 1.0]))

    def pad(x):
        return (x[2] == 0) & (x[0] < 1) & (x[1] < 1)

    problem = wrfm.Problem(mesh, laplace, unit_load, dirichlet={pad: 0.0})
    u = converged(problem, 3e-2, PLAIN)
    assert u.report.unknowns < 5000
    # The energy equals the work of the load, which a wrong level would break.
    energy = u.integrate(Functional(lambda w: dot(w.u.grad, w.u.grad)))
    assert energy == pytest.approx(u.integrate(Functional(lambda w: 1.0 * w.u)), rel=0.05)


@pytest.mark.parametrize("seed", [0, 6, 16, 106, *map(slow, range(30, 36))])
def test_the_estimate_holds_where_only_the_dual_solution_is_singular(seed):
    """A beam or an angle, clamped at one end, in the field of a force beside it (Kelvin)."""
    rng = np.random.default_rng(seed)
    length, width, height, thickness = rng.uniform([2, 0.5, 1.5, 0.2], [7, 3, 4, 0.7])
    force = rng.normal(size=3)
    source = rng.uniform([thickness + 1, -1, thickness + 1], [length + 1, width + 1, thickness + 3])

    def kelvin(x):
        r = x.T - source
        squares = (r**2).sum(axis=-1, keepdims=True)
        return (((3 - 4 * 0.3) * force + r * (r @ force)[..., None] / squares) / squares**0.5).T

    @LinearForm
    def traction(v, w):
        steps = 1e-20j * np.eye(3)[:, :, None, None]
        slopes = np.array([kelvin(w.x + step).imag for step in steps]) / 1e-20
        stress = LAME[1] * (slopes + slopes.swapaxes(0, 1))
        return dot(mul(stress, w.n) + LAME[0] * np.trace(slopes) * w.n, v)

    lines = [0, thickness, length], [0, width], [0, thickness, height]
    mesh = skfem.MeshHex.init_tensor(*map(np.array, lines))
    mesh = mesh.restrict(lambda x: (x[2] < thickness) | (x[0] < thickness * (seed % 3 > 0)))
    load = wrfm.on(traction, facets=mesh.boundary_facets())
    clamp = {lambda x: np.isclose(x[0], length): kelvin}
    u = converged(wrfm.Problem(mesh, SOLID, load, dirichlet=clamp, components=3), 0.9, PLAIN)
    x, weights = mesh_rule(mesh, 3000)
    squares = ((u(x) - kelvin(x)) ** 2 @ weights).sum() / (kelvin(x) ** 2 @ weights).sum()
    assert squares**0.5 < 2 * u.report.estimated_error
