"""Parts with slots, ligaments and necks, whose solutions do not continue across their voids."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from promise import PROMISE, converged, slow
from skfem.models import laplace, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm

WEIGHT = skfem.LinearForm(lambda v, w: -v[1])


def plate(width, height, *voids):
    """A rectangle without the voids, which are given by their ranges of x and of y."""
    outline = [((0, width), (0, height)), *voids]
    mesh = skfem.MeshTri.init_tensor(*(np.unique([own[a] for own in outline]) for a in (0, 1)))
    for void in np.array(voids)[..., None]:
        mesh = mesh.restrict(lambda x, v=void: ~((v[:, 0] < x) & (x < v[:, 1])).all(axis=0))
    return mesh.with_boundaries({"held": lambda x: x[0] == 0})


def sheared(mesh):
    return replace(mesh, doflocs=np.array([[1, 0], [0.3, 1]]) @ mesh.p)


PARTS = {
    "slot": plate(3, 1, ((1.4, 1.6), (0.3, 1))),
    "flexure": plate(3, 1, ((1.4, 1.6), (0.03, 1))),
    "neck": plate(2.2, 1, ((1, 1.2), (0, 0.49)), ((1, 1.2), (0.51, 1))),
    "fork": plate(3, 0.6, ((0.8, 3), (0.2, 0.4))),
    "slanted long hole": sheared(plate(2, 1, ((0.4, 1.6), (0.48, 0.52)))),
}


def heated(mesh):
    return wrfm.Problem(mesh, laplace, unit_load, dirichlet={"held": 0.0})


def hanging(mesh):
    solid = linear_elasticity(0.6, 0.4)
    return wrfm.Problem(mesh, solid, WEIGHT, dirichlet={"held": 0.0}, components=2)


@pytest.mark.parametrize("state", [heated, slow(hanging)])
@pytest.mark.parametrize("name", PARTS)
def test_few_subdomains_and_rounds_match_finite_elements(name, state):
    problem = state(PARTS[name])
    u = converged(problem, 1e-3)
    assert u.report.subdomains <= 8 and len(u.report.history) <= 3
    assert wrfm.compare(u, wrfm.solve_fem(problem, tol=1e-4)).l2 <= PROMISE * 1e-3


@pytest.mark.parametrize("seed", [0, 1, 2, *map(slow, range(3, 12))])
def test_plates_with_random_slots(seed, needs_gmsh):
    import pygmsh

    rng = np.random.default_rng(seed)
    with pygmsh.occ.Geometry() as geometry:
        voids = []
        for x in (0.5, 1.2, 1.9):
            length, width = rng.uniform(0.15, 0.3), 10 ** rng.uniform(-2, -1.3)
            corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
            z = corners @ [length, 1j * width] * np.exp(1j * rng.uniform(0, np.pi))
            z += x + 1j * rng.uniform(0, 1)
            voids.append(geometry.add_polygon(np.column_stack([z.real, z.imag])))
        geometry.boolean_difference(geometry.add_rectangle([0, 0, 0], 2.4, 1), voids)
        mesh = wrfm.geometry.from_pygmsh(geometry, mesh_size=0.3)
    problem = wrfm.Problem(mesh, laplace, unit_load, dirichlet={"left": 0.0})
    u = converged(problem, 1e-5, seed=seed)
    assert u.report.subdomains <= 24 and len(u.report.history) <= 3
    # Tested with x, the equation equates the integrals of x and of the slope along it.
    slope = u.integrate(skfem.Functional(lambda w: w.u * w.n[0]), facets=mesh.boundary_facets())
    assert slope == pytest.approx(u.integrate(skfem.Functional(lambda w: w.x[0])), rel=1e-4)


def test_a_loose_tolerance_opens_a_hinge():
    """The ligament is a beam under the weight and the moment of the free block."""
    u = converged(hanging(PARTS["flexure"]), 1e-2)
    modulus, moment = 4 * 0.4 * (0.6 + 0.4) / (0.6 + 2 * 0.4), 1.4 * 0.8
    turn = moment * 0.2 / (modulus * 0.03**3 / 12)
    # Its roots yield too, as if it were longer by about its thickness.
    assert 1 < -u([3, 0.5])[1] / (1.5 * turn) < 1.25


def test_a_very_soft_hinge_is_not_called_singular():
    thickness = 1e-3
    mesh = plate(2.2, 1, ((1, 1.2), (0, 0.5)), ((1, 1.2), (0.5 + thickness, 1)))
    u = converged(hanging(mesh), 1e-2)
    modulus, moment = 4 * 0.4 * (0.6 + 0.4) / (0.6 + 2 * 0.4), 0.6
    turn = moment * 0.2 / (modulus * thickness**3 / 12)
    assert (u([1.2, 0.2])[1] - u([2.2, 0.2])[1]) == pytest.approx(turn, rel=3e-2)


def test_a_notched_beam_carries_all_of_its_weight_to_the_clamp():
    """By statics, the section at x bears the moment (length - x)² / 2 of what lies beyond."""
    u = converged(hanging(plate(20, 1, ((1.9, 2.1), (0.6, 1)))), 1e-2)
    assert u.report.unknowns < 1500
    y, weights = np.polynomial.legendre.leggauss(10)
    for x in (5.0, 12.0):
        slopes = u.grad(np.array([x + 0 * y, (y + 1) / 2]))
        stress = 1.4 * slopes[0, 0] + 0.6 * slopes[1, 1]
        assert weights @ (stress * y) / 4 == pytest.approx((20 - x) ** 2 / 2, rel=1e-2)


def test_two_holes_that_nearly_touch(needs_gmsh):
    """The data are those of two line charges, at the points where the circles mirror each other."""
    radius, centre = 0.4, 0.402
    focus = np.sqrt(centre**2 - radius**2)

    def exact(x):
        return np.log(np.hypot(x[0] - focus, x[1]) / np.hypot(x[0] + focus, x[1]))

    holes = [(centre, 0, radius), (-centre, 0, radius)]
    mesh = wrfm.geometry.perforated_rectangle(bounds=((-1, 1), (-1, 1)), holes=holes, lines=())
    u = converged(wrfm.Problem(mesh, laplace, dirichlet=exact), 1e-5)
    assert u.report.subdomains <= 4
    assert wrfm.compare(u, exact).l2 <= PROMISE * 1e-5
