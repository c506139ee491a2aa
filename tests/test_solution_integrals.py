"""Integrals, projections and comparisons, against values worked out by hand."""

import numpy as np
import pytest
import skfem
import solved
from numpy.testing import assert_allclose
from pytest import approx
from skfem import Functional
from skfem.helpers import div, dot
from skfem.models import laplace, unit_load
from solved import both_solvers, bowl

import wrfm_skfem as wrfm

total = Functional(lambda w: w.u)
outflow = Functional(lambda w: dot(w.u.grad, w.n))


@both_solvers
@pytest.mark.parametrize("mesh", solved.BOXES)
def test_integrals_over_cells_and_sides(solver, mesh):
    u = solved.scalar(solver, mesh)
    dim = u.mesh.dim()
    assert u.integrate(total) == approx(1.5 + dim / 3, abs=1e-6)
    assert u.integrate(total, facets="right") == approx(3 + (dim - 1) / 3, abs=1e-6)
    assert u.integrate(outflow, facets="left") == approx(-1, abs=1e-4)
    assert u.integrate(outflow, facets=u.mesh.boundary_facets()) == approx(2 * dim, abs=1e-4)


@both_solvers
def test_curved_cells_are_measured_as_scikit_fem_does(solver):
    u = solved.scalar(solver, "disc")
    area = skfem.Basis(u.mesh, skfem.ElementTriP1(), intorder=6).dx.sum()
    assert u.integrate(Functional(lambda w: 1.0)) == approx(area, rel=1e-12)
    moment = Functional(lambda w: dot(w.x, w.n) / 2)
    assert u.integrate(moment, facets=u.mesh.boundary_facets()) == approx(area, rel=1e-12)


@both_solvers
def test_materials_and_inner_facets(solver):
    u = solved.layered(solver)
    energy = Functional(lambda w: w.k * dot(w.u.grad, w.u.grad))
    assert u.integrate(energy, cells="soft", k=1.0) == approx(0.5)
    assert u.integrate(energy, cells="stiff", k=lambda x: 10 + 0 * x[0]) == approx(0.05)
    assert u.integrate(total, facets="joint") == approx(0.5)


@both_solvers
def test_integrals_of_systems_complex_fields_and_time(solver):
    assert_allclose(solved.vector(solver).integrate(total), [0.25, 1], atol=1e-7)
    mixed = Functional(lambda w: div(w.u[0]) + w.u[1] ** 2)
    assert solved.stokes(solver).integrate(mixed) == approx(2 / 3, abs=1e-5)
    assert solved.complex_valued(solver).integrate(total) == approx(0.5j, abs=1e-7)
    timed = Functional(lambda w: w.t * w.u)
    assert solved.heat(solver).integrate(timed, t=0.5) == approx(2 / 3, abs=1e-5)


@pytest.mark.parametrize(
    ("integrand", "truth"),
    [
        (lambda x: np.cos(60 * x[0]), np.sin(60) / 60),
        (lambda x: 1 / np.hypot(*x), 2 * np.arcsinh(1)),
        (lambda x: np.exp(-2000 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2)), np.pi / 2000),
    ],
)
def test_integrands_finer_than_the_solution_are_resolved(integrand, truth):
    found = solved.scalar("fem").integrate(Functional(lambda w: integrand(w.x)))
    assert found == approx(truth, rel=1e-8)


def test_the_rounding_of_features_on_a_fine_mesh_is_not_chased():
    problem = wrfm.Problem(skfem.MeshTri().refined(5), laplace, unit_load, dirichlet=0.0)
    u, counts = wrfm.solve(problem, subdomains=16, features=160), []
    found = u.integrate(Functional(lambda w: counts.append(w.x[0].size) or w.u))
    odd = np.arange(1, 200, 2)
    assert found == approx(1 / 12 - 16 / np.pi**5 * (np.tanh(odd * np.pi / 2) / odd**5).sum(), 1e-6)
    noisy = sum(counts)
    counts.clear()
    u.integrate(Functional(lambda w: counts.append(w.x[0].size) or w.x[0]))
    assert noisy < 1.2 * sum(counts)
    assert wrfm.to_pyvista(u=u).n_cells < 20 * problem.mesh.nelements


@both_solvers
def test_projection_onto_scalar_vector_and_composite_bases(solver):
    mesh, p2 = skfem.MeshTri.init_symmetric().refined(1), skfem.ElementTriP2()
    basis = skfem.Basis(mesh, p2)
    assert_allclose(solved.scalar(solver).project(basis), bowl(basis.doflocs), atol=1e-6)
    z = solved.complex_valued(solver).project(basis)
    assert_allclose(z, solved.square_of_z(basis.doflocs), atol=1e-6)
    pressure = solved.stokes(solver).project(basis, components=2)
    assert_allclose(pressure, solved.flow(basis.doflocs)[2], atol=1e-5)
    mixed = skfem.Basis(mesh, skfem.ElementVector(p2) * skfem.ElementTriP1())
    parts = mixed.split(solved.stokes(solver).project(mixed))
    truth = solved.flow(np.asarray(mixed.global_coordinates()))
    for (dofs, part), expected in zip(parts, (truth[:2], truth[2]), strict=True):
        assert_allclose(part.interpolate(dofs), expected, atol=1e-5)


@both_solvers
def test_projection_onto_another_mesh_of_a_curved_domain(solver):
    basis = skfem.Basis(skfem.MeshTri2.init_circle(3), skfem.ElementTriP2())
    assert_allclose(solved.scalar(solver, "disc").project(basis), bowl(basis.doflocs), atol=1e-3)


def constant(mesh, value=1.0):
    return wrfm.solve_fem(wrfm.Problem(mesh, laplace, dirichlet=value), degree=1, refine=1)


@pytest.mark.parametrize("mesh", solved.BOXES)
def test_the_three_norms(mesh):
    found = wrfm.compare(constant(solved.MESHES[mesh]()), lambda x: 1 + np.sin(7 * np.pi * x[0]))
    value, slope = 0.5, (7 * np.pi) ** 2 / 2
    size = 1.5 + 4 / (7 * np.pi)
    assert found.l2 == approx(np.sqrt(value / size), rel=0.01)
    assert found.h1 == approx(np.sqrt((value + slope) / (size + slope)), rel=0.01)
    assert found.linf == approx(0.5, rel=0.01)


@both_solvers
def test_comparison_agrees_with_dense_sampling(solver):
    u = solved.rough(solver)
    problem = wrfm.Problem(skfem.MeshQuad(), laplace, unit_load, dirichlet=0.0)
    other = wrfm.solve_fem(problem, degree=3, refine=3)
    x = (np.indices((300, 300)) + 0.5) / 300
    sampled = np.linalg.norm(u(x) - other(x)) / np.linalg.norm(other(x))
    assert wrfm.compare(u, other).l2 == approx(sampled, rel=0.02)
    assert wrfm.compare(u, lambda x: other(x)).l2 == approx(sampled, rel=0.02)
    assert wrfm.compare(u, u).linf == 0


@both_solvers
def test_comparison_of_components_kinks_and_time(solver):
    assert wrfm.compare(solved.layered(solver), solved.kinked).h1 < 1e-6
    assert wrfm.compare(solved.complex_valued(solver), solved.square_of_z).l2 < 1e-6
    flow = solved.stokes(solver)
    assert wrfm.compare(flow, lambda x: 2 * solved.flow(x), components=2).l2 == approx(0.5, 1e-4)
    assert wrfm.compare(flow, lambda x: (x[1] ** 2, x[0] ** 2, None)).l2 < 1e-6
    heat = solved.heat(solver)
    assert wrfm.compare(heat, solved.warming, t=0.5).l2 < 1e-5
    # The difference is 2 t and the reference x².
    assert wrfm.compare(heat, lambda x: x[0] ** 2).l2 == approx(np.sqrt(20 / 3), rel=0.01)


def test_comparison_says_when_the_domains_differ():
    u = solved.scalar("fem")
    with pytest.warns(wrfm.WRFMWarning, match="domains differ"):
        wrfm.compare(u, constant(u.mesh.translated((0.5, 0))))
    with pytest.raises(wrfm.WRFMError, match="do not overlap"):
        wrfm.compare(u, constant(u.mesh.translated((5, 0))))


@pytest.mark.parametrize("stretch", [2.0, 1.3])
@pytest.mark.parametrize("refine", [0, 4])
def test_a_domain_inside_the_other_is_noticed_whichever_is_finer(stretch, refine):
    u = solved.scalar("fem")
    larger = constant(skfem.MeshTri().scaled((stretch, 1.0)).refined(refine))
    for pair in (u, larger), (larger, u):
        with pytest.warns(wrfm.WRFMWarning, match="domains differ"):
            wrfm.compare(*pair)


def p1(mesh):
    return skfem.Basis(mesh, mesh.elem())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda u: u.integrate(lambda w: w.u), "not a Functional"),
        (lambda u: u.integrate(total, facets="roof"), "left"),
        (lambda u: u.integrate(total, cells=[0], facets="left"), "one of"),
        (lambda u: u.integrate(outflow), "facets="),
        (lambda u: u.integrate(Functional(lambda w: w.k)), "k=..."),
        (lambda u: u.integrate(Functional(lambda w: np.log(-w.u))), "NaN"),
        (lambda u: u.project(u.mesh), "basis"),
        (lambda u: u.project(p1(skfem.MeshTet())), "3D"),
        (lambda u: u.project(p1(u.mesh.translated((3, 0)))), "outside"),
        (lambda u: u.project(p1(u.mesh), components=1), "below 1"),
        (lambda u: wrfm.compare(bowl, u), "solution first"),
        (lambda u: wrfm.compare(u, solved.vector("fem")), "component"),
        (lambda u: wrfm.compare(u, lambda x: 0 * x[0]), "zero"),
        (lambda u: wrfm.compare(u, lambda x: x), "shape"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(wrfm.WRFMError, match=words):
        call(solved.scalar("fem"))
