"""Singular features where coefficients vary, against formulas and against finite elements."""

import numpy as np
import pytest
import skfem
from promise import PROMISE, converged, slow
from skfem.helpers import dot, grad
from skfem.models import unit_load

import wrfm_skfem as wrfm
from demos.catalogue.rules import mesh_rule

L_SHAPE = skfem.MeshTri.init_lshaped()


def diffusion(conductivity, velocity=lambda x, y: (0, 0), rate=lambda x, y: 0, dtype=float):
    def form(u, v, w):
        drift = sum(speed * slope for speed, slope in zip(velocity(*w.x), u.grad, strict=True))
        return conductivity(*w.x) * dot(grad(u), grad(v)) + (drift + rate(*w.x) * u) * v

    return skfem.BilinearForm(form, dtype=dtype)


def grid(xs, ys, without=None):
    mesh = skfem.MeshTri.init_tensor(np.array(xs, float), np.array(ys, float))
    if without:
        mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: without(*x)))
    return mesh.with_defaults()


def distance(u, truth):
    x, weights = mesh_rule(u.mesh, 3000)
    true = truth(x)
    return np.sqrt(np.abs(u(x) - true) ** 2 @ weights / (np.abs(true) ** 2 @ weights))


def corner_mode(x):
    """A harmonic function that is singular at the L-shape's corner."""
    return ((-(x[0] + 1j * x[1]) * np.exp(-0.25j * np.pi)) ** (2 / 3)).real


# With a = s² and Δs = 0, a harmonic function over s solves div(a grad u) = 0.
ROOTS = {
    "linear": lambda x, y: 3 + x - 0.5 * y,
    "wavy": lambda x, y: 4 + np.exp(x / 2) * np.sin(y / 2 + 1),
    "complex": lambda x, y: 3 + x + 1j * y,
}


@pytest.mark.parametrize(
    ("name", "tol"), [("linear", 1e-3), ("wavy", 1e-5), ("complex", 1e-4), slow("linear", 1e-8)]
)
def test_a_corner_in_a_graded_material_needs_no_graded_subdomains(name, tol):
    root = ROOTS[name]

    def exact(x):
        return corner_mode(x) / root(*x)

    form = diffusion(lambda x, y: root(x, y) ** 2, dtype=type(root(0, 0.5) * 1.0))
    u = converged(wrfm.Problem(L_SHAPE, form, dirichlet=exact), tol)
    assert distance(u, exact) < PROMISE * tol
    assert u.report.subdomains <= 8


def test_a_well_in_a_graded_aquifer():
    root, well = ROOTS["linear"], np.array([0.3, 0.6])

    def exact(x):
        return -np.log(np.hypot(*(x.T - well).T)) / (np.pi * root(*well) * root(*x))

    form, source = diffusion(lambda x, y: root(x, y) ** 2), wrfm.PointSource(well, 2.0)
    u = converged(wrfm.Problem(skfem.MeshTri(), form, source, dirichlet=exact), 1e-6)
    assert distance(u, exact) < PROMISE * 1e-6
    assert u.report.subdomains <= 2


def anisotropic():
    def form(u, v, w):
        (ux, uy), (vx, vy) = u.grad, v.grad
        conduction = 5 * ux * vx + uy * vy + 1.5 * ux * vy + 0.5 * uy * vx
        return np.exp(w.x[0]) * conduction + w.x[0] * u * vy

    held = L_SHAPE.facets_satisfying(lambda x: x[0] + x[1] < 0, boundaries_only=True)
    mesh = L_SHAPE.with_boundaries({"held": held})
    return wrfm.Problem(mesh, skfem.BilinearForm(form), unit_load, dirichlet={"held": 0.0})


def stepped_shaft():
    mesh = grid([0, 0.5, 1], [0, 0.6, 1.5], lambda r, z: (r > 0.5) & (z > 0.6))
    return wrfm.Problem(mesh, diffusion(lambda r, z: r), dirichlet={"bottom": 0.0, "top": 1.0})


def cooled_flange():
    mesh = grid([0.5, 0.7, 1.4], [0, 0.3, 1.2], lambda r, z: (r > 0.7) & (z > 0.3))
    cooling = wrfm.on(skfem.BilinearForm(lambda u, v, w: 20 * w.x[0] * u * v), facets="right")
    heating = wrfm.on(skfem.LinearForm(lambda v, w: w.x[0] * v), facets="left")
    return wrfm.Problem(mesh, diffusion(lambda r, z: r), cooling, heating)


def ring_with_a_channel():
    ticks = [1, 1.4, 1.6, 2]
    mesh = grid(ticks, ticks, lambda r, z: np.maximum(abs(r - 1.5), abs(z - 1.5)) < 0.1)
    return wrfm.Problem(mesh, diffusion(lambda r, z: r), dirichlet={"left": 0.0, "right": 1.0})


def two_graded_materials():
    def inlay(x):
        return (x[0] < 1.5) & (x[1] < 0.5)

    mesh = grid([1, 1.5, 2], [0, 0.5, 1])
    mesh = mesh.with_subdomains({"inlay": inlay, "rest": lambda x: ~inlay(x)})
    soft = wrfm.on(diffusion(lambda x, y: x * (1 + y)), cells="inlay")
    stiff = wrfm.on(diffusion(lambda x, y: 10 * x), cells="rest")
    return wrfm.Problem(mesh, soft, stiff, dirichlet={"left": 0.0, "right": 1.0})


def loaded(*arguments, **keywords):
    return lambda: wrfm.Problem(
        L_SHAPE, diffusion(*arguments, **keywords), unit_load, dirichlet=0.0
    )


MODELS = {
    "anisotropic": anisotropic,
    "stepped shaft": stepped_shaft,
    "cooled flange": cooled_flange,
    "ring with a channel": ring_with_a_channel,
    "two graded materials": two_graded_materials,
    "constant drift": loaded(lambda x, y: 1, lambda x, y: (3, 1)),
    "varying index": loaded(lambda x, y: 1, rate=lambda x, y: -6 - 2 * x),
    "insulated": lambda: wrfm.Problem(
        L_SHAPE, diffusion(lambda x, y: 2 + x), skfem.LinearForm(lambda v, w: (w.x[0] - w.x[1]) * v)
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_models_agree_with_finite_elements(name):
    problem = MODELS[name]()
    u, reference = converged(problem, 1e-3), wrfm.solve_fem(problem, tol=1e-4)
    assert distance(u, reference) < 1e-3
    assert u.report.subdomains <= 4


@pytest.mark.parametrize(
    "conductivity",
    [
        lambda x, y: 1 + 20 * np.exp(-((x + 0.5) ** 2 + (y + 0.5) ** 2) / 0.05**2),
        lambda x, y: 1 + 3 * abs(x + 0.5),
        lambda x, y: 1.02 + x,
    ],
    ids=["bump", "kink", "nearly zero"],
)
def test_what_polynomials_cannot_follow_is_left_to_plain_features(conductivity):
    problem = loaded(conductivity)()
    reference = wrfm.solve_fem(problem, degree=3, refine=5)
    assert distance(converged(problem, 3e-3), reference) < PROMISE * 3e-3


def test_the_solution_saves_and_gives_its_gradient_and_reactions(tmp_path):
    problem = stepped_shaft()
    u, reference = converged(problem, 1e-5), wrfm.solve_fem(problem, tol=1e-5)
    x = np.array([[0.1, 0.8, 0.3], [0.2, 0.3, 1.2]])
    assert u.grad(x) == pytest.approx(reference.grad(x), abs=2e-3)
    assert u.reaction("top") == pytest.approx(reference.reaction("top"), rel=1e-4)
    u.save(tmp_path / "shaft.npz")
    assert np.array_equal(wrfm.load(tmp_path / "shaft.npz").grad(x), u.grad(x))


@pytest.mark.slow
def test_heat_that_must_pass_a_very_thin_neck():
    def beside_the_neck(x, y):
        return (abs(x - 1.1) < 0.1) & (abs(y - 0.5) > 0.001)

    mesh = grid([0, 1, 1.2, 2.2], [0, 0.499, 0.501, 1], beside_the_neck)
    mesh = mesh.with_boundaries({"sink": lambda x: x[0] == 0})
    problem = wrfm.Problem(mesh, diffusion(lambda x, y: 1 + x), unit_load, dirichlet={"sink": 0.0})
    u = converged(problem, 1e-3)
    assert distance(u, wrfm.solve_fem(problem, tol=3e-4)) < PROMISE * 1e-3
