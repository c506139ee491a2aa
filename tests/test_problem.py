"""Bad input is refused when the problem is stated, with its cause and what to do."""

import math

import numpy as np
import pytest
from skfem import Basis, BilinearForm, ElementTriP1, Functional, LinearForm, MeshQuad, MeshTri
from skfem.helpers import dd, ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm

MESH = MeshTri().refined(2).with_defaults().with_subdomains({"core": lambda x: x[0] < 0.5})
BASIS = Basis(MESH, ElementTriP1())
IN_TIME = {"mass": mass, "initial": 0.0, "time": (0.0, 1.0)}


@LinearForm
def heating(v, w):
    return w.f * v


@BilinearForm
def stokes(u, p, v, q, w):
    return ddot(grad(u), grad(v)) - p * div(v) - q * div(u)


def refused(cause, *terms, mesh=MESH, **options):
    with pytest.raises(wrfm.WRFMError, match=cause) as caught:
        wrfm.Problem(mesh, *terms, **options)
    return caught.value


@pytest.mark.parametrize(
    ("selector", "cause"),
    [
        ("inlet", "Unknown tag 'inlet'.*'left'.*'core'"),
        (7, "Unknown tag '7'"),
        (("left", "rigth"), "Unknown tag 'rigth'"),
        ("core", "Unknown tag 'core' for facets"),
        (lambda x: x[0] > 2, "selection is empty.*'left'"),
        (np.array([], dtype=int), "selection is empty"),
        ((), "selection is empty"),
        (np.array([10**6]), "out of range"),
        (np.array([-1]), "out of range"),
        (0.5, "no selector"),
        (np.array([True, False]), "no selector"),
        (BASIS.get_dofs("left"), "degrees of freedom"),
        (lambda x: x[0], "one boolean per midpoint"),
        (lambda x: x[0] < 0.1 and x[1] < 0.1, r"write & and \|"),
    ],
)
def test_bad_selectors(selector, cause):
    refused(cause, laplace, dirichlet=[(selector, 0.0)])
    refused(cause, laplace, wrfm.on(unit_load, facets=selector))


def test_selectors_of_the_wrong_kind():
    refused("Unknown tag 'left' for cells", laplace, wrfm.on(unit_load, cells="left"))
    refused("no boundary facets", laplace, dirichlet={lambda x: x[0] == 0.5: 0.0})
    refused("no tags.*with_defaults", laplace, mesh=MeshTri(), dirichlet={"left": 0.0})
    with pytest.raises(wrfm.WRFMError, match="one of cells= and facets="):
        wrfm.on(unit_load, cells="core", facets="left")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.nan, "NaN"),
        (np.inf, "NaN or infinity"),
        (lambda x: np.sqrt(x[0] - 0.5), "NaN"),
        (lambda x: np.ones(3), "wrong shape"),
        (lambda x: x, "wrong shape"),
        (lambda x: x[:, 0], "wrong shape"),
        (lambda x: None, "`return` missing"),
        (lambda x: math.sin(x[0]), "must work on arrays"),
        (lambda x: 1.0 if x[0] > 0.5 else 0.0, "np.where"),
        (lambda x, y: x * y, r"x\[0\], x\[1\]"),
        (lambda x: x[2], "2 coordinate"),
        (BASIS.zeros(), "wrong shape"),
        ("left", "a number.* a callable"),
    ],
)
def test_bad_data(data, cause):
    refused(cause, laplace, dirichlet=data)
    refused(cause, laplace, wrfm.on(heating, f=data), dirichlet=0.0)


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (BilinearForm(lambda u, v, w: u**2 * v), "not bilinear"),
        (BilinearForm(lambda u, v, w: (1 + u**2) * dot(grad(u), grad(v))), "not bilinear"),
        (BilinearForm(lambda u, v, w: dot(grad(u), grad(v)) - v), "not bilinear"),
        (BilinearForm(lambda u, v, w: abs(u) * v), "not bilinear"),
        (BilinearForm(lambda u, v, w: dot(grad(u), grad(u))), "not bilinear"),
        (LinearForm(lambda v, w: w.x[0]), "not linear"),
        (LinearForm(lambda v, w: v + 1), "not linear"),
        (LinearForm(lambda v, w: np.log(w.x[0] - 0.5) * v), "NaN"),
        (BilinearForm(lambda u, v, w: grad(u) * grad(v)), r"dot\(\)"),
        (BilinearForm(lambda u, v, w: None), "`return`"),
        (BilinearForm(lambda u, v, w: ddot(dd(u), dd(v))), "from_equations"),
        (BilinearForm(lambda u, v: u * v), r"2 field\(s\) and w"),
        (LinearForm(lambda u, v, w: u * v), "@BilinearForm"),
        (BilinearForm(lambda v, w: v), "@LinearForm"),
        (BilinearForm(lambda u, v, w: w.k * u * v), r"wrfm.on\(form, k=...\)"),
        (LinearForm(lambda v, w: w.n[0] * v), "facets="),
        (LinearForm(lambda v, w: w.t * v), "time="),
        (lambda u, v, w: u * v, "Decorate it"),
        (Functional(lambda w: w.x[0]), "integrate"),
        (laplace.assemble(BASIS), "not assembled matrices"),
        ({"left": 0.0}, "dirichlet="),
        (stokes, "components="),
        (linear_elasticity(), "components="),
    ],
)
def test_bad_forms(form, cause):
    refused(cause, laplace, form, dirichlet=0.0)


def test_every_cell_needs_a_left_side():
    refused("no BilinearForm", unit_load)
    refused("Give every material a term", wrfm.on(laplace, cells="core"))


def test_bad_meshes():
    flat = MeshTri(np.array([[0.0, 1, 2, 0], [0, 0, 0, 1]]), np.array([[0, 1, 3], [0, 1, 2]]).T)
    crossed = MeshQuad(np.array([[0.0, 1, 0, 1], [0, 0, 1, 1]]), np.arange(4)[:, None])
    for mesh, cause in [
        (flat, "Cell 1 .* degenerate"),
        (crossed, "degenerate"),
        (BASIS, "basis.mesh"),
        ("plate.msh", "load_mesh"),
    ]:
        assert isinstance(refused(cause, laplace, mesh=mesh), wrfm.MeshError)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (wrfm.PointSource((2.0, 0.5)), "outside the domain"),
        (wrfm.PointSource((np.nan, 0.5)), "outside the domain"),
        (wrfm.PointSource(0.5), "2 coordinate"),
        (wrfm.PointSource((0.5, 0.5), np.nan), "NaN"),
        (wrfm.PointSource((0.5, 0.5), (1.0, 2.0)), "wrong shape"),
        (wrfm.PointSource((0.5, 0.5), np.sin), "time="),
    ],
)
def test_bad_point_sources(source, cause):
    refused(cause, laplace, source, dirichlet=0.0)


def test_bad_systems():
    for components in (0, 1.5, (), (2, 0), "2"):
        refused("positive integer", laplace, components=components)
    refused("2 entries for 3", stokes, components=(2, 1), dirichlet=(0.0, 0.0))
    refused("Give None for it", stokes, components=(2, 1), dirichlet=(0.0, 0.0, 0.0))
    refused("wrong shape", linear_elasticity(), components=2, dirichlet=lambda x: x[0])
    refused("2 strengths", linear_elasticity(), wrfm.PointSource((0.5, 0.5)), components=2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mass": None}, "Give mass too"),
        ({"time": None}, "Give time too"),
        ({"time": 1.0}, r"pair \(t0, t1\)"),
        ({"time": (1.0, 0.0)}, "t0 < t1"),
        ({"time": (0.0, np.inf)}, "t0 < t1"),
        ({"mass": unit_load}, "mass= takes a BilinearForm"),
        ({"mass": 1.0}, "not a BilinearForm"),
        ({"initial": lambda x: np.log(x[0] - 0.5)}, "initial data gives NaN"),
        ({"initial": BASIS.zeros()}, "initial data has the wrong shape"),
    ],
)
def test_bad_problems_in_time(change, cause):
    refused(cause, laplace, **IN_TIME | change)


def test_a_dofs_object_is_no_dirichlet_value():
    refused("a number or a callable", laplace, dirichlet=BASIS.get_dofs())


def test_the_repr_sums_up_the_problem():
    problem = wrfm.Problem(MESH, laplace, dirichlet={"left": 0.0}, **IN_TIME)
    assert repr(problem) == (
        "<Problem: MeshTri1 of 32 cells, Dirichlet data on 4 facets, time=(0.0, 1.0)>"
    )
