"""The parts of the weak method, each against the mathematics that docs/method.md states."""

import numpy as np
import pytest
import skfem
import sympy as sp
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.manufactured import conduction, manufactured, x, y, z
from demos.catalogue.meshes import UNIT, box, l_shape, mapped, rotation
from demos.catalogue.rules import mesh_rule
from demos.catalogue.systems import elastic
from wrfm_skfem.adaptivity.estimator import estimate
from wrfm_skfem.adaptivity.levels import Levels
from wrfm_skfem.assembly.blocks import Moment
from wrfm_skfem.assembly.discretization import Discretization
from wrfm_skfem.assembly.pointwise import compressed, compressed_target
from wrfm_skfem.domain.chart import Chart
from wrfm_skfem.domain.locate import Locator
from wrfm_skfem.domain.mortar import Mortar, faces_of
from wrfm_skfem.domain.triangulation import Triangulation
from wrfm_skfem.linalg.pool import Pool
from wrfm_skfem.problem.problem import describe
from wrfm_skfem.spaces.subdomain import Subdomain

SMOOTH = sp.exp(x / 2) * sp.sin(y + 0.3) + x * y
SQUARE = box(UNIT, UNIT)
SLANTED = mapped(SQUARE, lambda p: [p[0] + 0.3 * p[1], p[1] * (1 + 0.2 * p[0])])
CURVED = mapped(SQUARE, lambda p: [p[0], p[1] + 0.2 * p[0] ** 2], skfem.MeshTri2)
SETUPS = {
    "constant": lambda: manufactured(SQUARE, SMOOTH, k=3, natural=("top",)),
    "varying": lambda: manufactured(SQUARE, SMOOTH, k=2 + sp.sin(x + 2 * y), rate=1 + x),
    "cut": lambda: manufactured(SLANTED, SMOOTH, k=1 + x * y, natural=("right",), robin=2),
    "curved": lambda: manufactured(CURVED, SMOOTH, velocity=[y, 1], natural=("top",)),
    "elastic": lambda: elastic(SLANTED, [SMOOTH, x * sp.cos(y)], (2, 1), loaded=("top",)),
}


def assembled(problem, degree, counts=(2, 2), accuracy=1e-12):
    discretization = Discretization.of(describe(problem), "sin", 0, accuracy, Pool(), lasting=True)
    patches = discretization.scheme.cutter.grid(counts)
    system = discretization([Subdomain(patch, 1).with_degree(degree) for patch in patches])
    return discretization.scheme, system


def residual(system, function):
    """Return the rows' residual on the projection of a function, and their right side."""
    vector = system.project(lambda points, _: np.atleast_2d(function(points.x)))[:, None]
    target = system.right_sides([None])
    return (system.matrix.times(vector) - target)[:, 0], target[:, 0]


def solved(scheme, system):
    return Levels(system, scheme).solve(system.loads([Moment()] * len(system.spaces)))


@pytest.mark.parametrize("name", SETUPS)
def test_the_rows_vanish_on_the_exact_solution_and_on_no_other(name):
    setup = SETUPS[name]()
    _, system = assembled(setup.problem, 10)
    left, target = residual(system, setup.exact)
    assert np.linalg.norm(left) < 1e-7 * np.linalg.norm(target)
    left, _ = residual(system, lambda p: setup.exact(p) + 1e-2 * np.sin(3 * p[0]))
    assert np.linalg.norm(left) > 1e-3 * np.linalg.norm(target)


@pytest.mark.parametrize("k", [1e-9, 1.0, 1e11])
def test_the_residual_measures_the_energy_of_an_error_in_any_units(k):
    """The error sin(πx) sin(πy) has the energy k π² / 2."""
    _, system = assembled(wrfm.Problem(SQUARE, wrfm.on(conduction, k=k), dirichlet=0.0), 8, (1, 1))
    left, _ = residual(system, lambda p: np.sin(np.pi * p).prod(axis=0))
    left = np.delete(left, system.constraints)
    assert 0.5 < np.linalg.norm(left) / np.sqrt(k * np.pi**2 / 2) < 4


@pytest.mark.parametrize(
    "mesh", [box((0, 2), UNIT), mapped(l_shape(), lambda p: rotation(0.4) @ p)]
)
def test_the_test_norm_makes_the_tests_orthonormal(mesh):
    problem = wrfm.Problem(mesh, wrfm.on(conduction, k=7.0), dirichlet=0.0)
    scheme, system = assembled(problem, 3, (1, 1))
    (space,), (points, weights) = system.spaces, mesh_rule(mesh)
    frame, tests = space.subdomain.patch.frame, space.basis.tests
    whiten, factor = scheme.formulation.test_norm(space)

    def functions(at):
        return whiten @ (factor * tests.values(frame.local(at)))

    steps = 1e-5 * np.eye(2)[:, :, None]
    slopes = [(functions(points + step) - functions(points - step)) / 2e-5 for step in steps]
    stiffness = 7 * sum((slope * weights) @ slope.T for slope in slopes)
    products = (functions(points) * weights) @ functions(points).T
    # The first test is the constant. On a box its mass is rounded to a power of two.
    mass = 1 / products[0, 0]
    assert mass == pytest.approx(space.norms.test_mass[0], rel=0.42)
    assert stiffness + mass * products == pytest.approx(np.eye(len(tests)), abs=1e-5)


def test_the_flux_through_the_boundary_balances_the_load_at_any_size():
    """The unit load on the L-shape has the total 3, though the solution is singular."""
    problem = wrfm.Problem(l_shape(), laplace, unit_load, dirichlet=0.0)
    scheme, system = assembled(problem, 5)
    field = system.field(solved(scheme, system).fine[:, 0], np.zeros(3))
    basis = skfem.FacetBasis(problem.mesh, skfem.ElementTriP1(), intorder=19)
    normals = basis.normals.reshape(2, -1)
    points = Locator(problem.mesh).locate(
        basis.global_coordinates().reshape(2, -1) - 1e-13 * normals
    )
    slopes = field.evaluate(points, None, True)[0, 1:]
    assert (slopes * normals).sum(axis=0) @ basis.dx.ravel() == pytest.approx(-3, rel=1e-8)


@pytest.mark.parametrize("degree", [5, 8])
@pytest.mark.parametrize("name", ["varying", "cut", "elastic", "insulated_crack"])
def test_the_estimate_is_near_a_known_error(name, degree):
    setup = (SETUPS.get(name) or CASES[name].recipe)()
    scheme, system = assembled(setup.problem, degree)
    approximation = estimate(solved(scheme, system))
    points = Locator(setup.problem.mesh).locate(setup.rule.x)
    found = system.field(approximation.vector, approximation.indicators).evaluate(
        points, None, False
    )
    exact = np.atleast_2d(setup.exact(setup.rule.x))
    squares = [(part**2 @ setup.rule.weights).sum() for part in (found[:, 0] - exact, exact)]
    assert 0.5 < approximation.estimate / np.sqrt(squares[0] / squares[1]) < 10


def test_the_tractions_of_a_solid_vanish_on_an_exact_solution():
    mesh = mapped(box(UNIT, UNIT, UNIT, cells=1), lambda p: p + 0.2 * np.roll(p, 1, axis=0))
    setup = elastic(mesh, [x * y, y * z - x, x**2], (2, 1), loaded=("top", "right"))
    left, target = residual(assembled(setup.problem, 5, (2, 1, 1), 1e-3)[1], setup.exact)
    assert np.linalg.norm(left) < 1e-5 * np.linalg.norm(target)


def test_the_indicators_point_at_the_singular_corner():
    scheme, system = assembled(CASES["insulated_crack"].build(), 6, (4, 4))
    worst = estimate(solved(scheme, system)).indicators.argmax()
    assert np.abs(system.spaces[worst].subdomain.patch.frame.centre).max() < 0.5


def test_compressed_rows_keep_the_length_of_every_residual():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(400, 12)) @ rng.normal(size=(12, 30))
    vector, data = rng.normal(size=(30, 1)), rng.normal(size=(400, 1))
    rows, _ = compressed(matrix, has_target=False)
    assert len(rows) == 12
    assert np.linalg.norm(rows @ vector) == pytest.approx(np.linalg.norm(matrix @ vector))
    rows, span = compressed(matrix)
    left = rows @ vector - compressed_target(span, data)
    assert len(rows) == 31
    assert np.linalg.norm(left) == pytest.approx(np.linalg.norm(matrix @ vector - data))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_mortar_covers_two_sides_that_do_not_match(dim):
    mesh = box(*[UNIT] * dim, cells=3)
    mesh = mapped(mesh, lambda p: p + 0.1 * np.sin(np.pi * p) * np.roll(p, 1, axis=0) * (1 + p[0]))
    chart, shift = Chart.of(Triangulation(mesh)), np.eye(dim)[0]
    sides = [mesh.boundaries[name] for name in ("left", "right")]
    mortar = Mortar.of(chart, *(faces_of(chart, side, mesh.f2t[0, side]) for side in sides), shift)
    assert mortar.measure == pytest.approx(1.0)
    assert mortar.far.y == pytest.approx(mortar.near.y + shift, abs=1e-9)
    assert min(mortar.near.barycentric.min(), mortar.far.barycentric.min()) > -1e-9
