"""Slender parts and stiff inclusions, where a slight imbalance makes a large error."""

import numpy as np
import pytest
import skfem
from promise import PROMISE, case_of, converged, kept, slow
from skfem import BilinearForm, LinearForm
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.parts import stirred_polygon
from demos.catalogue.slender import layered_strip

conduction = BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))


@pytest.mark.parametrize("length", [40, 50, 70])
def test_a_strut_that_is_pulled_stays_straight(length):
    """Unlike subdomains at the two corners of the clamp would turn it."""
    mesh = skfem.MeshQuad.init_tensor([0, length], [0, 1]).with_defaults()
    pull = wrfm.on(LinearForm(lambda v, w: v[0]), facets="right")
    solid = linear_elasticity(9.0, 1.0)
    u = converged(wrfm.Problem(mesh, solid, pull, dirichlet={"left": 0.0}, components=2), 1e-5)
    along, across = u([length, 0.5])
    assert abs(across) <= PROMISE * 1e-5 * along


@pytest.mark.parametrize(
    ("length", "moduli", "strains", "tol"),
    [
        (1000, [1, 1], [1, 1.001], 1e-2),
        (200, [1, 30, 1e-2], [0, 1, 5], 1e-4),
        slow(3000, [1e9, 2e11], [1e-4, 1e-5], 1e-4),
    ],
)
def test_a_layered_strip_bends_as_beam_theory_says(length, moduli, strains, tol):
    setup = layered_strip(length, moduli, strains)
    u, tip = kept(case_of(setup), tol), np.array([length, 0.5])
    assert u(tip)[1] == pytest.approx(setup.exact(tip)[1], rel=PROMISE * tol)


@pytest.mark.parametrize("shape", [skfem.MeshQuad, skfem.MeshTri])
def test_a_tapered_beam_on_cut_subdomains(shape):
    """Beam theory, for a thickness that halves toward the tip."""
    length, straight = 300.0, shape.init_tensor(np.linspace(0, 1, 4), [-0.5, 0.5])
    s, y = straight.p
    mesh = shape(np.array([length * s, y * (1 - s / 2)]), straight.t)
    force = wrfm.on(LinearForm(lambda v, w: 2 * v[1]), facets=lambda x: x[0] == length)
    clamp = {(lambda x: x[0] == 0): (0.0, 0.0)}
    problem = wrfm.Problem(mesh, linear_elasticity(0, 0.5), force, dirichlet=clamp, components=2)
    tip = 96 * length**3 * (np.log(2) - 5 / 8)
    assert converged(problem, 1e-4)([length, 0])[1] == pytest.approx(tip, rel=3e-4)


def test_the_tip_of_a_cantilever_in_3d():
    """Graded quintic hexahedra give the value."""
    u = kept(CASES["cantilever_3d"], 3e-3)
    assert u([10, 0.5, 0.5])[2] == pytest.approx(-15023, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tol"), [("clamped_slab", 1e-2), ("portal_frame", 1e-2)])
def test_plates_and_frames(name, tol):
    kept(CASES[name], tol)


@pytest.mark.parametrize("contrast", [slow(1e6), slow(1e9), 1e12])
def test_a_conductor_floats_at_the_right_level(contrast):
    """Quadratic elements, with the conductor's unknowns tied together, give the value."""
    mesh = skfem.MeshTri.init_tensor([0, 0.2, 0.8, 1], [0, 0.5, 0.7, 1]).with_defaults()
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    k = np.where((abs(x - 0.5) < 0.3) & (abs(y - 0.6) < 0.1), contrast, 1.0)
    problem = wrfm.Problem(mesh, wrfm.on(conduction, k=k), dirichlet={"top": 5.0, "bottom": 0.0})
    assert converged(problem, 1e-3)([0.5, 0.6]) == pytest.approx(3.0956, rel=1e-3)


@pytest.mark.parametrize("contrast", [1e-12, 1e12])
def test_a_slanted_layer_of_any_contrast(contrast):
    """A middle layer carries a unit flux, on cells that no box fits."""
    straight = skfem.MeshTri.init_tensor([0, 1, 2, 3], [0, 1])
    s, t = straight.p
    mesh = skfem.MeshTri(np.array([s, t * (1 + s / 3)]), straight.t)
    k = np.where(abs(mesh.p[0, mesh.t].mean(axis=0) - 1.5) < 0.5, contrast, 1.0)
    flux = wrfm.on(LinearForm(lambda v, w: w.n[0] * v), facets=mesh.boundary_facets())

    def exact(x):
        return np.interp(x[0], [0, 1, 2, 3], np.cumsum([0, 1, 1 / contrast, 1]))

    left = {(lambda x: x[0] == 0): 0.0}
    u = converged(wrfm.Problem(mesh, wrfm.on(conduction, k=k), flux, dirichlet=left), 1e-4)
    assert wrfm.compare(u, exact).l2 <= PROMISE * 1e-4


@pytest.mark.slow
def test_a_rigid_inclusion_shifts_and_turns_as_a_very_stiff_one_does():
    mesh = skfem.MeshTri.init_tensor([0, 0.2, 0.6, 1], [0, 0.5, 0.7, 1]).with_defaults()
    x, y = mesh.p[:, mesh.t].mean(axis=1)
    is_inside = (abs(x - 0.4) < 0.2) & (abs(y - 0.6) < 0.1)
    solid = BilinearForm(lambda u, v, w: w.k * (ddot(sym_grad(u), sym_grad(v)) + div(u) * div(v)))

    def problem(contrast):
        terms = wrfm.on(solid, k=np.where(is_inside, contrast, 1.0)), LinearForm(lambda v, w: v[0])
        return wrfm.Problem(mesh, *terms, dirichlet={"bottom": (0.0, 0.0)}, components=2)

    u, reference = converged(problem(1e11), 1e-3), wrfm.solve_fem(problem(1e5), tol=3e-4)
    assert wrfm.compare(u, reference).l2 <= PROMISE * 1e-3


@pytest.mark.parametrize(("sides", "tol"), [(8, 2e-2), slow(8, 1e-4), slow(12, 1e-3)])
def test_an_enclosed_flow_is_not_called_singular(sides, tol):
    problem = stirred_polygon(sides)
    u, reference = converged(problem, tol), wrfm.solve_fem(problem, tol=3e-3)
    assert u([0.5, 0])[1] == pytest.approx(reference([0.5, 0])[1], rel=max(tol, 1e-3))
