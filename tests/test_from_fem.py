"""scikit-fem fields as solutions."""

import numpy as np
import pytest
import skfem
from pytest import approx
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

import wrfm_skfem as wrfm


def skewed(mesh):
    shifts = np.random.default_rng(0).uniform(-0.05, 0.05, mesh.p.shape)
    return type(mesh)(mesh.p + shifts, mesh.t)


TRI, QUAD = skewed(skfem.MeshTri().refined(1)), skewed(skfem.MeshQuad().refined(1))
BASES = {
    "line": (skfem.MeshLine().refined(2), skfem.ElementLineP2()),
    "constant": (TRI, skfem.ElementTriP0()),
    "cubic": (TRI, skfem.ElementTriP3()),
    "discontinuous": (TRI, skfem.ElementDG(skfem.ElementTriP1())),
    "Morley": (TRI, skfem.ElementTriMorley()),
    "Raviart-Thomas": (TRI, skfem.ElementTriRT1()),
    "Taylor-Hood": (TRI, skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP1()),
    "curved": (skfem.MeshTri2.init_circle(1), skfem.ElementTriP2()),
    "quadrilateral": (QUAD, skfem.ElementQuad2()),
    "hierarchical": (QUAD, skfem.ElementQuadP(3)),
    "Nedelec": (skfem.MeshTet(), skfem.ElementTetN1()),
    "hexahedral": (skewed(skfem.MeshHex().refined(1)), skfem.ElementVector(skfem.ElementHex1())),
}


@pytest.mark.parametrize("name", BASES)
def test_the_values_and_gradients_are_those_of_scikit_fem(name, tmp_path):
    basis = skfem.Basis(*BASES[name], intorder=2)
    x = np.random.default_rng(1).normal(size=basis.N)
    wrfm.from_fem(basis, x).save(tmp_path / "u.npz")
    u, points = wrfm.load(tmp_path / "u.npz"), np.asarray(basis.global_coordinates())
    fields = basis.interpolate(x)
    fields = fields if isinstance(fields, tuple) else [fields]
    assert u(points).ravel() == approx(np.concatenate([np.ravel(f) for f in fields]), abs=1e-9)
    if fields[0].grad is not None:
        slopes = np.concatenate([f.grad.ravel() for f in fields])
        assert u.grad(points).ravel() == approx(slopes, abs=1e-8)


def test_a_round_trip_with_project():
    basis = skfem.Basis(*BASES["Taylor-Hood"])
    x = np.random.default_rng(0).normal(size=(basis.N, 2)) @ [1, 1j]
    assert wrfm.from_fem(basis, x).project(basis) == approx(x)


@pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
def test_nodal_data_as_a_coefficient(solve):
    """The conductivity is linear on each half of a wall, with a kink between them."""
    mesh = skfem.MeshTri().refined(1)
    nodal = np.interp(mesh.p[0], [0, 0.5, 1], [1, 3, 2])
    k = wrfm.from_fem(skfem.Basis(mesh, mesh.elem()), nodal)
    conduction = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    sides = {"left": 0.0, "right": 1.0}
    problem = wrfm.Problem(mesh.with_defaults(), wrfm.on(conduction, k=k), dirichlet=sides)
    first, second = np.log(3) / 4, np.log(1.5) / 2
    assert solve(problem, tol=1e-5)([0.5, 0.3]) == approx(first / (first + second), abs=1e-4)


@pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
def test_nodal_data_as_initial_data(solve):
    mesh = skfem.MeshLine().refined(1)
    hat = wrfm.from_fem(skfem.Basis(mesh, mesh.elem()), 1 - np.abs(2 * mesh.p[0] - 1))
    problem = wrfm.Problem(mesh, laplace, dirichlet=0.0, mass=mass, initial=hat, time=(0, 0.1))
    waves = np.pi * np.arange(1, 9, 2)
    series = np.sum(8 / waves**2 * np.exp(-0.1 * waves**2))
    assert solve(problem, tol=1e-4)(0.5, t=0.1) == approx(series, rel=1e-3)


@pytest.mark.parametrize(
    ("basis", "x", "words"),
    [
        (TRI, np.zeros(9), "basis first"),
        (skfem.Basis(TRI, TRI.elem()), np.zeros(8), "9 degrees of freedom"),
        (skfem.Basis(TRI, TRI.elem()), None, "9 numbers"),
        (skfem.Basis(TRI, TRI.elem()), np.full(9, np.nan), "NaN"),
    ],
)
def test_refusals(basis, x, words):
    with pytest.raises(wrfm.WRFMError, match=words):
        wrfm.from_fem(basis, x)


def test_data_on_a_polygon_serve_on_its_curves():
    polygon = skfem.MeshTri.init_circle(2)
    basis = skfem.Basis(polygon, skfem.ElementTriP1())
    two = wrfm.from_fem(basis, np.full(basis.N, 2.0))
    form = skfem.BilinearForm(lambda u, v, w: w.k * (u.grad * v.grad).sum(axis=0))
    terms = wrfm.on(form, k=two.derive(lambda w: w.u**2)), skfem.LinearForm(lambda v, w: 16 * v)
    u = wrfm.solve(wrfm.Problem(wrfm.curved(polygon), *terms, dirichlet=two))
    assert u([0, 0]) == pytest.approx(3, rel=3e-4)
    assert np.isnan(two([np.cos(0.1), np.sin(0.1)]))
    with pytest.raises(wrfm.WRFMError, match="no values outside its own mesh"):
        wrfm.Problem(polygon.scaled([2, 2]), *terms, dirichlet=0.0)
