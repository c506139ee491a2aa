"""Adaptive rules and the values that they are built from, against closed forms."""

import numpy as np
import pytest
import skfem
from scipy.integrate import cumulative_trapezoid
from scipy.special import erf
from skfem import BilinearForm, MeshTri
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm
from wrfm_skfem.clock import Clock, OutOfTime
from wrfm_skfem.domain.chart import Chart
from wrfm_skfem.domain.partition import Cutter
from wrfm_skfem.domain.triangulation import Triangulation
from wrfm_skfem.quadrature.adaptive import resolve
from wrfm_skfem.quadrature.tiles import BoxTiles, Order, SimplexTiles
from wrfm_skfem.spaces.activations import sine_and_cosine

PEAK = 0.02 * np.sqrt(np.pi) / 2 * (erf(0.3 / 0.02) + erf(0.7 / 0.02))
INTEGRALS = {
    "peak": (lambda x: np.exp(-((x - 0.3) ** 2).sum(axis=0) / 0.02**2), PEAK**2),
    "kink": (lambda x: np.abs(x[0] - 0.37), (0.37**2 + 0.63**2) / 2),
    "pole": (lambda x: 1 / np.hypot(*x), 2 * np.arcsinh(1)),
    "jump": (lambda x: 1.0 * (x[1] < 0.37), 0.37),
    "side": (lambda x: x[0] ** -0.9 * np.cos(x[1]), 10 * np.sin(1)),
}


def integrate(function, boxes, tolerance=1e-7):
    """Return the integral over the unit square, and the sample that gave it."""
    chart = Chart.of(Triangulation(MeshTri()))
    (patch,) = Cutter(chart).regions()
    tiles = SimplexTiles.of(chart, patch.inside, patch.frame)
    if boxes:
        tiles = BoxTiles.volume(chart, patch.lo, patch.hi, 0)
    order = Order(10, tolerance)
    sample = resolve(tiles, order, patch.frame, lambda at: {"f": function(at.x)}, tolerance, {})
    return sample.data["f"] @ sample.points.weights, sample


@pytest.mark.parametrize("name", INTEGRALS)
def test_boxes_meet_the_tolerance(name):
    function, exact = INTEGRALS[name]
    assert integrate(function, boxes=True)[0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("name", INTEGRALS)
def test_simplices_report_what_they_miss(name):
    function, exact = INTEGRALS[name]
    found, sample = integrate(function, boxes=False)
    assert abs(found - exact) <= 3 * abs(sample.quadrature_errors["f"]) + 1e-7 * exact


@pytest.mark.parametrize("boxes", [True, False])
def test_data_without_an_integral_are_named_and_left_alone(boxes):
    _, sample = integrate(lambda x: 1 / (1 - x[0]), boxes)
    assert sample.divergent == {"f"} and not sample.is_refined


def test_a_late_rule_settles_and_reports_its_error_or_is_abandoned():
    function, exact = INTEGRALS["jump"]
    with Clock().deadline(-1.0, abandon=False):
        found, sample = integrate(function, boxes=True)
    assert not sample.is_refined
    assert 1e-6 < abs(found - exact) < 3 * abs(sample.quadrature_errors["f"])
    with Clock().deadline(-1.0, abandon=True), pytest.raises(OutOfTime):
        integrate(function, boxes=True)


@pytest.mark.parametrize("reach", [1e-3, 31.99, 1e3])
def test_sines_and_cosines_are_exact_to_rounding(reach):
    z = np.random.default_rng(0).uniform(-reach, reach, (300, 100)).T
    np.testing.assert_allclose(sine_and_cosine(z), [np.sin(z), np.cos(z)], rtol=0, atol=3e-16)


@pytest.mark.parametrize("tol", [1e-3, 1e-4])
def test_a_conductivity_with_kinks_between_its_pixels(tol):
    """Layers in series: u is the integral of the resistance."""
    pixels = np.linspace(0, 1, 38)
    values = 2 + np.sin(7 * pixels) + 0.02 * np.random.default_rng(0).normal(size=38)
    form = BilinearForm(lambda u, v, w: np.interp(w.x[0], pixels, values) * dot(grad(u), grad(v)))
    ends = {"left": 0.0, "right": 1.0}
    u = wrfm.solve(wrfm.Problem(MeshTri().with_defaults(), form, dirichlet=ends), tol=tol)
    x = np.linspace(0, 1, 10_001)
    exact = cumulative_trapezoid(1 / np.interp(x, pixels, values), x, initial=0)
    misfit = u(np.array([x, x[::-1]])) - exact / exact[-1]
    assert u.report.converged
    assert np.linalg.norm(misfit) <= 3 * tol * np.linalg.norm(exact / exact[-1])


def test_the_normal_of_a_plane_face_of_a_curved_mesh_holds_no_rounding():
    """An adaptive rule would try to resolve it as a part of a pressure."""
    cube = skfem.MeshTet2.from_mesh(skfem.MeshTet().refined())
    bent = cube.morphed(lambda x: x[0] + x[1] ** 2 / 3)
    u = wrfm.from_fem(skfem.Basis(bent, skfem.ElementTetP1()), np.zeros(bent.nvertices))
    sideways = skfem.Functional(lambda w: abs(w.n[0]) + abs(w.n[1]))
    assert u.integrate(sideways, facets=lambda x: x[2] == 1) == 0
