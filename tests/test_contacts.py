"""Contacts, cracks and prescribed jumps in both solvers, against known truths."""

import numpy as np
import pytest
import skfem
from holding import SQUARE, at, error, periodic_box
from skfem.models import laplace
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import conduction
from demos.catalogue.meshes import CENTRED, UNIT, box, slit_square


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("conductance", [1e-6, 4.0, 1e9])
def test_a_wall_with_contact_resistance(solve, dim, conductance):
    mesh = box(*[UNIT] * dim, cells=2)
    layers = wrfm.on(conduction, k=lambda x: np.where(x[0] < 0.5, 1.0, 5.0))
    contact = wrfm.Interface(at(0, 0.5), conductance=conductance)
    u = solve(wrfm.Problem(mesh, layers, contact, dirichlet={"left": 0.0, "right": 1.0}))
    flux = 1 / (0.5 + 1 / conductance + 0.1)

    def exact(x):
        return np.where(x[0] < 0.5, flux * x[0], 1 - flux * (1 - x[0]) / 5)

    assert error(u, exact, mesh) <= 3e-6


def test_a_laminate_with_contacts_that_cross_its_periodic_sides(solve):
    contacts = wrfm.Interface(lambda x: np.isclose(abs(x[0] - 0.5), 0.25), conductance=2.0)
    sides = wrfm.Periodic("left", "right", offset=1.0), wrfm.Periodic("bottom", "top")
    u = solve(wrfm.Problem(SQUARE, laplace, contacts, *sides))
    assert u.grad([0.6, 0.9]) == pytest.approx([0.5, 0], abs=1e-5)


@pytest.mark.slow
def test_a_crack_inside_a_mesh_is_a_slit(solve):
    mesh, held = box(CENTRED, CENTRED), {at(1, 1): 1.0, at(1, -1): 0.0}
    crack = wrfm.Interface(lambda x: np.isclose(x[1], 0) & (x[0] > 0), conductance=0.0)
    u = solve(wrfm.Problem(mesh, laplace, crack, dirichlet=held), 1e-4)
    slit = wrfm.solve_fem(wrfm.Problem(slit_square(), laplace, dirichlet=held), tol=1e-5)
    assert error(u, slit, mesh) <= 3e-4


def test_a_crack_of_one_facet_opens(solve):
    """Two tips: u = Re sqrt(1 - z²) flows around the crack from -1 to 1."""
    mesh = box((-3, 3), (-2, 2), cells=(3, 2))

    def exact(x):
        z = x[0] + 1j * x[1]
        return (z * np.sqrt(1 - 1 / z**2)).imag

    crack = wrfm.Interface(lambda x: np.hypot(*x) < 0.1, conductance=0.0)
    u = solve(wrfm.Problem(mesh, laplace, crack, dirichlet=exact), 1e-4)
    assert error(u, exact, mesh) <= 3e-4


def test_a_prescribed_jump(solve):
    def exact(x):
        return x[1] + (x[0] > 0.5) * np.cos(x[0] - 0.5) * np.exp(x[1])

    jump = wrfm.Interface(at(0, 0.5), jump=lambda x: np.exp(x[1]), cells=lambda x: x[0] > 0.5)
    u = solve(wrfm.Problem(SQUARE, laplace, jump, dirichlet=exact), 1e-8)
    assert error(u, exact, SQUARE) <= 3e-8


def test_an_interface_may_slide_and_not_open(solve):
    """The upper half is sheared off against a spring, and pulled with it."""
    seam = wrfm.Interface(at(1, 0.5), conductance=(2.0, None))
    terms = linear_elasticity(0.0, 1.0), seam, *periodic_box(1)
    held = {"bottom": 0.0, "top": (1.5, 1.0)}
    u = solve(wrfm.Problem(SQUARE, *terms, dirichlet=held, components=2))
    assert error(u, lambda x: np.array([x[1] + 0.5 * (x[1] > 0.5), x[1]]), SQUARE) <= 3e-6


def test_a_solution_with_a_jump_is_saved_whole(solve, tmp_path):
    contact = wrfm.Interface(at(0, 0.5), conductance=1.0)
    u = solve(wrfm.Problem(SQUARE, laplace, contact, dirichlet={"left": 0.0, "right": 2.0}))
    u.save(tmp_path / "wall.npz")
    beside = [[0.499, 0.501], [0.3, 0.3]]
    assert wrfm.load(tmp_path / "wall.npz")(beside) == pytest.approx([0.499, 1.501], abs=1e-5)


def test_a_support_stays_on_its_side_of_a_contact(solve):
    contact, pin = wrfm.Interface(at(0, 0.5), conductance=1e-4), wrfm.Support([0.499, 0.5], 1.0)
    u = solve(wrfm.Problem(SQUARE, laplace, contact, pin, dirichlet={"right": 0.0}), 1e-3)
    assert u([[0.1, 0.9], [0.5, 0.5]]) == pytest.approx([1, 0], abs=3e-3)


def test_a_support_holds_one_prong_of_a_fork(solve):
    """No heat enters the other prong, so it keeps the temperature of the root."""
    mesh = skfem.MeshTri.init_tensor([0, 5, 10], [0, 1, 1.005, 2])
    mesh = mesh.restrict(lambda x: (x[0] < 5) | (abs(x[1] - 1.0025) > 0.0025))
    pin = wrfm.Support([9, 1], 1.0, radius=0.1)
    u = solve(wrfm.Problem(mesh, laplace, pin, dirichlet={at(0, 0): 0.0}), 1e-3)
    assert u([9.5, 1.5]) == pytest.approx(u([7.5, 1.5]), abs=3e-3)
    assert u([9.5, 1.5]) < 0.4


def test_a_contact_on_a_part_of_one_facet_is_no_crack():
    def conductance(x):
        return 1e-3 * (abs(x[1] - 0.1) < 0.05)

    contact = wrfm.Interface(at(0, 0.5), conductance=conductance)
    mesh, sides = box(UNIT, UNIT, cells=2), {"left": 0.0, "right": 1.0}
    u = wrfm.solve(wrfm.Problem(mesh, laplace, contact, dirichlet=sides), tol=1e-6)
    # The contact is so poor that it takes the whole drop.
    assert u.reaction("right") == pytest.approx(1e-4, rel=0.02)
