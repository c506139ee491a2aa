"""The modes that a problem leaves free, and the data that they rule out."""

import numpy as np
import pytest
from skfem import BilinearForm, LinearForm, MeshHex, MeshLine, MeshTet, MeshTri, MeshTri2
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm
from wrfm_skfem.problem.compatibility import require_compatible
from wrfm_skfem.problem.nullspace import free_modes
from wrfm_skfem.problem.problem import describe

SQUARE = MeshTri().refined(2).with_defaults()


def load(f):
    return LinearForm(lambda v, w: f(w.x) * v)


def stokes(viscosity=1.0):
    return BilinearForm(
        lambda u, p, v, q, w: viscosity * ddot(grad(u), grad(v)) - p * div(v) - q * div(u)
    )


def check(*terms, **options):
    problem = wrfm.Problem(*terms, **options)
    modes = free_modes(describe(problem))
    require_compatible(describe(problem), modes)
    return len(modes)


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6)])
@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_modes_are_counted_in_any_units(scale, shift, size):
    mesh = SQUARE.scaled((scale, scale)).translated((shift, shift))
    elastic = linear_elasticity(5000 * size, size)
    assert check(mesh, BilinearForm(lambda u, v, w: size * dot(grad(u), grad(v)))) == 1
    assert check(mesh, elastic, components=2) == 3
    assert check(mesh, elastic, components=2, dirichlet={"left": (0, None)}) == 1
    assert check(mesh, elastic, components=2, dirichlet={"left": (None, 0)}) == 2
    assert check(mesh, elastic, components=2, dirichlet={"left": 0}) == 0
    assert check(mesh, stokes(size), components=(2, 1), dirichlet=(0, 0, None)) == 1
    assert check(mesh, stokes(size), components=(2, 1), dirichlet={"left": (0, 0, None)}) == 0
    assert check(mesh, stokes(size), components=(2, 1)) == 2


def test_modes_in_other_dimensions_and_on_two_bodies():
    assert check(MeshLine(), laplace) == 1
    assert check(MeshTet(), linear_elasticity(1, 1), components=3) == 6
    assert check(MeshHex(), linear_elasticity(1, 1), components=3) == 6
    two = MeshTri() + MeshTri().translated((2, 0))
    assert check(two, laplace) == 2
    assert check(two, laplace, dirichlet={lambda x: x[0] == 0: 0}) == 1


def test_a_weak_term_still_holds_the_solution():
    weak = BilinearForm(lambda u, v, w: 1e-14 * u * v)
    patch = BilinearForm(lambda u, v, w: (w.x[0] + w.x[1] < 0.1) * u * v)
    spring = BilinearForm(lambda u, v, w: 1e-14 * dot(u, v))
    for term in (weak, patch, wrfm.on(weak, facets="left"), wrfm.on(mass, cells=[3])):
        assert check(SQUARE, laplace, term, unit_load) == 0
    assert check(SQUARE, linear_elasticity(1, 1), wrfm.on(spring, facets="top"), components=2) == 0
    assert check(SQUARE, laplace, mass=mass, initial=0, time=(0, 1)) == 0


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.cos(41 * np.pi * x[0]) * np.cos(40 * np.pi * x[1]) + np.cos(60 * np.pi * x[0]),
        lambda x: (x[0] < 0.3) - 0.3,
        lambda x: x[0] ** -0.5 - 2,
        lambda x: np.exp(-1e4 * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2)) * 1e4 / np.pi - 1,
    ],
)
def test_rough_compatible_data_pass(f):
    assert check(SQUARE, laplace, load(f)) == 1


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_compatible_data_pass_on_a_second_order_circle(level):
    mesh = MeshTri2.init_circle(level)
    flux = wrfm.on(load(lambda x: -0.5), facets=mesh.boundary_facets())
    assert check(mesh, laplace, unit_load, flux) == 1


def test_unbalanced_data_are_refused_by_name():
    with pytest.raises(wrfm.WRFMError, match="pure Neumann"):
        check(SQUARE, laplace, load(lambda x: np.cos(np.pi * x[0]) + 1e-3))
    with pytest.raises(wrfm.WRFMError, match="pure Neumann"):
        check(SQUARE, laplace, wrfm.PointSource((0.3, 0.3)), load(lambda x: -0.999))
    with pytest.raises(wrfm.WRFMError, match="unbalanced force"):
        check(SQUARE, linear_elasticity(1, 1), LinearForm(lambda v, w: v[1]), components=2)
    twist = LinearForm(lambda v, w: (w.x[0] - 0.5) * v[1])
    with pytest.raises(wrfm.WRFMError, match="unbalanced moment"):
        check(SQUARE, linear_elasticity(1, 1), twist, components=2)
    with pytest.raises(wrfm.WRFMError, match="net inflow"):
        check(SQUARE, stokes(), components=(2, 1), dirichlet=(lambda x: 1 + x[0] / 1e3, 0, None))
    assert check(SQUARE, stokes(), components=(2, 1), dirichlet=(1, 0, None)) == 1


@pytest.mark.parametrize(
    ("source", "amount"),
    [
        (lambda x: 1.0 * (x[0] < 0.5004), 0.5004),
        (lambda x: 1.0 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2 < 0.09), 0.09 * np.pi),
        (lambda x: np.exp(-((x[0] - 0.31) ** 2 + (x[1] - 0.57) ** 2) / 1e-5), 1e-5 * np.pi),
        (lambda x: x[0] ** -0.5, 2.0),
    ],
)
def test_rough_sources_are_refused_only_if_they_do_not_balance(source, amount):
    def drained(drain):
        heating = load(lambda x: source(x) - drain)
        check(MeshTri().refined(1), laplace, heating)

    drained(amount)
    with pytest.raises(wrfm.WRFMError, match="not compatible"):
        drained(1.1 * amount)
