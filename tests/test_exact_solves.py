"""Solves with exact features, against formulas and against finite elements."""

import numpy as np
import pytest
import skfem
from promise import PLAIN, PROMISE, converged, kept, slow
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.parts import stirred_polygon
from demos.catalogue.rules import mesh_rule

L_SHAPE = wrfm.Problem(skfem.MeshTri.init_lshaped(), laplace, unit_load, dirichlet=0.0)
elasticity = skfem.BilinearForm(
    lambda u, v, w: 2 * ddot(sym_grad(u), sym_grad(v)) + div(u) * div(v)
)
stokes = skfem.BilinearForm(lambda u, p, v, q, w: ddot(grad(u), grad(v)) - p * div(v) - q * div(u))


def square(cells=8):
    return skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2).with_defaults()


def without(inside, cells=8):
    mesh = square(cells)
    return mesh.remove_elements(mesh.elements_satisfying(inside)).with_defaults()


def cracked(start, end, mesh=None):
    """The square, cut open along y = 1/2 between two values of x."""
    mesh = mesh or square()
    x, y = mesh.p
    opened = np.flatnonzero((y == 0.5) & (x > start) & (x < end))
    twins = np.arange(mesh.nvertices)
    twins[opened] = mesh.nvertices + np.arange(len(opened))
    cells = np.where(y[mesh.t].mean(axis=0) < 0.5, twins[mesh.t], mesh.t)
    return skfem.MeshTri(np.hstack([mesh.p, mesh.p[:, opened]]), cells).with_defaults()


def distance(u, truth, components=slice(None)):
    x, weights = mesh_rule(u.mesh, 3000)
    found, true = (np.atleast_2d(f(x))[components] for f in (u, truth))
    return np.sqrt(
        (np.abs(found - true) ** 2 @ weights).sum() / (np.abs(true) ** 2 @ weights).sum()
    )


def pulled(mesh):
    pull = wrfm.on(skfem.LinearForm(lambda v, w: v[1] + 0.3 * v[0]), facets="top")
    return wrfm.Problem(mesh, elasticity, pull, dirichlet={"bottom": 0.0}, components=2)


def heated(mesh, *terms):
    return wrfm.Problem(mesh, *(terms or [laplace]), dirichlet={"bottom": 0.0, "top": 1.0})


def middle(x):
    return np.abs(x - 0.5).max(axis=0) < 0.25


def conduction(k):
    return skfem.BilinearForm(lambda u, v, w: k(w.x) * dot(grad(u), grad(v)))


SHAPES = {
    "edge crack": lambda: heated(cracked(-1, 0.5)),
    "inner crack": lambda: heated(cracked(0.25, 0.75)),
    "pulled inner crack": lambda: pulled(cracked(0.25, 0.75)),
    "pulled edge crack": lambda: pulled(cracked(-1, 0.375)),
    "square hole": lambda: heated(without(middle)),
    "pulled square hole": lambda: pulled(without(middle)),
    "deep slot": lambda: heated(without(lambda x: (x[0] < 0.75) & (abs(x[1] - 0.56) < 0.06))),
    "square inclusion": lambda: heated(square(), conduction(lambda x: 1 + 99 * middle(x))),
    "waves around a hole": lambda: heated(
        without(middle),
        laplace,
        skfem.BilinearForm(lambda u, v, w: -(60 + 9j) * u * v, dtype=complex),
    ),
    "beside a varying material": lambda: heated(
        cracked(-1, 0.25), conduction(lambda x: np.where(x[0] > 0.5, 2 + np.sin(3 * x[1]), 1))
    ),
    "a varying load": lambda: heated(
        without(middle), laplace, skfem.LinearForm(lambda v, w: 9 * np.sin(4 * w.x[0] * w.x[1]) * v)
    ),
    "a cooled side": lambda: heated(
        without(middle),
        laplace,
        wrfm.on(skfem.BilinearForm(lambda u, v, w: 30 * u * v), facets="left"),
    ),
}


@pytest.mark.parametrize("name", [slow(n) if "pulled" in n else n for n in SHAPES])
def test_corners_cracks_and_holes_take_few_subdomains_and_match_finite_elements(name):
    problem, tol = SHAPES[name](), 1e-4
    u = converged(problem, tol, seed=len(name))
    assert distance(u, wrfm.solve_fem(problem, tol=tol / 2)) < PROMISE * tol
    assert u.report.subdomains <= 16


@pytest.mark.parametrize("seed", range(4))
def test_the_loaded_l_shape_takes_a_hundred_features_for_eight_digits(seed):
    u = converged(L_SHAPE, 1e-8, seed=seed)
    assert u.report.unknowns < 150
    # The energy of this problem is a known benchmark.
    assert u.integrate(skfem.Functional(lambda w: w.u)) == pytest.approx(
        0.2140758036140825, rel=3e-8
    )


def test_a_beam_that_is_cut_before_it_is_planned_keeps_its_exact_features():
    assert kept(CASES["turned_cantilever_10"], 1e-6).report.unknowns < 1000


def test_kelloggs_checkerboard_converges_to_six_digits():
    assert kept(CASES["kellogg"], 1e-6).report.subdomains <= 8


@pytest.mark.parametrize(
    "settings",
    [{"method": PLAIN}, {"features": 45}, {"activation": "tanh"}, {"tests": 12}],
    ids=str,
)
def test_settings_that_keep_plain_features(settings, tmp_path):
    converged(L_SHAPE, 1e-2, **settings).save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as arrays:
        assert "field/exact" not in arrays and len(arrays["field/phases"])


def test_a_lid_that_is_picked_by_isclose():
    def lid(x):
        return [np.isclose(x[1], 1) * 1.0, 0, None]

    mesh, sides = square(2), {("left", "right", "bottom"): (0, 0, None), "top": (1, 0, None)}
    u, v = (
        converged(wrfm.Problem(mesh, stokes, dirichlet=data, components=(2, 1)), 1e-4)
        for data in (lid, sides)
    )
    assert u.report.subdomains == 1
    assert distance(u, v, slice(2)) < PROMISE * 1e-4
    # The centre of the primary vortex, where the fluid rests.
    assert np.abs(u([0.5, 0.76503])[:2]).max() < 2e-4


def test_a_free_body_has_mean_zero():
    sources = wrfm.PointSource((0.125, 0.2)), wrfm.PointSource((0.8, 0.9), -1.0)
    problem = wrfm.Problem(without(middle), laplace, *sources)
    u = converged(problem, 1e-6)
    assert u.report.subdomains <= 4
    assert abs(u.integrate(skfem.Functional(lambda w: w.u))) < 1e-6
    assert distance(u, wrfm.solve_fem(problem, tol=1e-4)) < PROMISE * 1e-4


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "cracks", [[(0.25, 0.75)], [(0.125, 0.375), (0.625, 2)], [(-1, 0.25), (0.75, 2)]]
)
def test_no_branch_cut_prolongs_a_crack(cracks, seed):
    mesh = square()
    for start, end in cracks:
        mesh = cracked(start, end, mesh)
    u = converged(heated(mesh), 1e-4, seed=seed)
    # By symmetry, the line of the cracks has the value 1/2 wherever it is not cut.
    x = np.linspace(0.01, 0.99, 50)
    x = x[np.all([(x < start) | (x > end) for start, end in cracks], axis=0)]
    for y in 0.5 - 1e-9, 0.5 + 1e-9:
        assert u([x, y + 0 * x]) == pytest.approx(0.5, abs=1e-3)


def test_the_two_faces_of_a_crack_and_its_tip_have_their_values():
    u = converged(heated(cracked(0.25, 0.75)), 1e-6)
    above, below, tip = u([[0.5, 0.5, 0.25], [0.5 + 1e-12, 0.5 - 1e-12, 0.5]])
    assert above - below > 0.4
    assert [above + below, tip] == pytest.approx([1, 0.5], abs=1e-5)


@pytest.mark.parametrize("place", [(0.5, 0.5, 0.5), (0.3, 0.6, 0.1)])
def test_a_point_source_in_a_cube(place):
    mesh = skfem.MeshTet().refined(1)
    u = converged(wrfm.Problem(mesh, laplace, wrfm.PointSource(place), dirichlet=0.0), 1e-5)
    # The double sine series, which converges fast away from the source's height.
    x = np.random.default_rng(0).uniform([[0], [0], [0.7]], 1, (3, 20))
    m, n = np.pi * np.indices((60, 60)).reshape(2, -1, 1) + np.pi
    k = np.hypot(m, n)
    waves = 4 * np.sin(m * place[0]) * np.sin(n * place[1]) * np.sin(m * x[0]) * np.sin(n * x[1])
    series = (waves * np.sinh(k * place[2]) * np.sinh(k * (1 - x[2])) / (k * np.sinh(k))).sum(
        axis=0
    )
    assert np.abs(u(x) - series).max() < 1e-5
    assert u.report.unknowns < 500


def test_a_point_force_in_a_solid():
    def kelvin(x):
        arms = x - 0.45
        r = np.linalg.norm(arms, axis=0)
        return (2 * np.eye(3)[2, :, None] / r + arms * arms[2] / r**3) / (12 * np.pi)

    force = wrfm.PointSource([0.45] * 3, (0, 0, 1))
    u = converged(
        wrfm.Problem(skfem.MeshTet(), elasticity, force, dirichlet=kelvin, components=3), 1e-5
    )
    assert distance(u, kelvin) < PROMISE * 1e-5


@pytest.mark.parametrize(("start", "end"), [(0.3, 0.55), (0.0, 0.5)])
def test_a_flux_on_part_of_a_free_side_takes_no_point_source(start, end):
    patch = skfem.LinearForm(lambda v, w: ((w.x[0] > start) & (w.x[0] < end)) * v)
    problem = wrfm.Problem(
        square(2), laplace, wrfm.on(patch, facets="bottom"), dirichlet={"top": 0}
    )
    u, k = converged(problem, 1e-6), np.pi * np.arange(1, 100)[:, None]
    x = np.random.default_rng(0).uniform(0.1, 1, (2, 30))
    modes = 2 * (np.sin(k * end) - np.sin(k * start)) * np.cos(k * x[0]) / k**2
    series = (modes * np.sinh(k * (1 - x[1])) / np.cosh(k)).sum(axis=0)
    assert u(x) == pytest.approx((end - start) * (1 - x[1]) + series, abs=1e-6)
    assert u.report.subdomains == 1


@pytest.mark.parametrize("modulus", [2j, -10 + 1j])
def test_an_inclusion_whose_modulus_has_another_phase(modulus):
    form = skfem.BilinearForm(
        lambda u, v, w: np.where(middle(w.x), modulus, 1) * dot(grad(u), grad(v)), dtype=complex
    )
    problem = heated(square(4), form)
    assert distance(converged(problem, 1e-3), wrfm.solve_fem(problem, tol=3e-4)) < PROMISE * 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("sides", [8, 16, 64])
def test_flow_enclosed_in_a_polygon_converges_in_its_pressure_too(sides):
    problem = stirred_polygon(sides)
    u, tighter = converged(problem, 1e-4), converged(problem, 1e-6, seed=1)
    for field in slice(2), slice(2, 3):
        assert distance(u, tighter, field) < PROMISE * 1e-4
    if sides == 8:
        assert distance(u, wrfm.solve_fem(problem, tol=3e-3), slice(2)) < PROMISE * 3e-3
