"""Values that exact features polish, against finite elements and known values."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import eigen_cases as cases
import numpy as np
import pytest
import random_drums as drums
import skfem
from promise import PATIENT, PROMISE, slow
from skfem.models import laplace, mass

import wrfm_skfem as wrfm


def products(modes, mesh):
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=8)
    values = np.array([mode(basis.global_coordinates().reshape(2, -1)) for mode in modes])
    return (values * basis.dx.ravel()) @ values.T


def test_the_l_shape_takes_one_subdomain():
    problem, truth = cases.l_shape()
    modes = wrfm.eigensolve(problem, 3, tol=1e-9, method=PATIENT)
    assert modes.report.converged and modes.report.unknowns < 400
    assert (np.abs(modes.values / truth - 1) < modes.estimated_errors + 1e-13).all()
    assert modes.estimated_errors.max() < 1e-9

    def third(x):
        return np.sign(modes[2]([-0.5, -0.5])) * np.sin(np.pi * x).prod(axis=0) / np.sqrt(0.75)

    assert wrfm.compare(modes[2], third).l2 < PROMISE * modes[2].report.estimated_error < 1e-6


def test_a_polished_mode_is_normalised_and_saved(tmp_path):
    mode = wrfm.eigensolve(cases.l_shape()[0], 1, tol=1e-7, method=PATIENT)[0]
    assert mode.integrate(skfem.Functional(lambda w: w.u**2)) == pytest.approx(1, abs=3e-7)
    mode.save(tmp_path / "mode.npz")
    assert wrfm.load(tmp_path / "mode.npz")([-0.3, 0.2]) == mode([-0.3, 0.2])


def test_the_values_near_a_number():
    """The L-shape has the square's double value 5 π² as its eighth and ninth."""
    modes = wrfm.eigensolve(cases.l_shape()[0], 3, near=48.0, tol=1e-8, method=PATIENT)
    assert modes.values == pytest.approx([44.94848778135, *[5 * np.pi**2] * 2], rel=1e-8)
    assert products(modes, skfem.MeshTri.init_lshaped().refined(3)) == pytest.approx(
        np.eye(3), abs=1e-4
    )


@pytest.mark.parametrize(
    ("drum", "seed"),
    [
        (drums.anisotropic, 1),
        *(
            slow(drum, seed)
            for drum in (
                *(drums.held_squares, drums.free_squares, drums.mixed_sides, drums.materials),
                *(drums.star, drums.flawed_star, drums.twins, drums.holes),
            )
            for seed in (1, 2)
        ),
    ],
)
def test_random_drums_agree_with_finite_elements(drum, seed):
    problem = drum(np.random.default_rng(seed))
    reference = wrfm.eigensolve_fem(problem, 4, tol=1e-6)
    modes = wrfm.eigensolve(problem, 4, tol=1e-6, method=PATIENT)
    assert modes.report.converged and modes.report.unknowns < 2500
    assert modes.values == pytest.approx(reference.values, rel=3e-6)


@pytest.mark.slow
@pytest.mark.parametrize("flaw", [0.0, 1e-7, 1e-5, 1e-3])
def test_the_modes_of_a_cluster_are_orthonormal(flaw):
    problem = drums.star(np.random.default_rng(1), flaw)
    modes = wrfm.eigensolve(problem, 5, tol=1e-7, method=PATIENT)
    assert modes.report.converged
    assert products(modes, problem.mesh.refined(4)) == pytest.approx(np.eye(5), abs=1e-3)


def test_a_slender_body():
    mesh = skfem.MeshTri.init_lshaped().scaled([1.0, 30.0])
    problem = wrfm.Problem(mesh, laplace, mass=mass)
    modes = wrfm.eigensolve(problem, 2, tol=1e-3, method=PATIENT)
    reference = wrfm.eigensolve_fem(problem, 2, tol=1e-3)
    assert modes.report.converged
    assert modes.values == pytest.approx(reference.values, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("exact", [True, False])
def test_the_lowest_of_many_nearly_equal_values(exact):
    """Six L-shapes, whose sizes differ by less than the error of a rough solve."""
    one = mesh = skfem.MeshTri.init_lshaped()
    for n, growth in enumerate([1e-4, -2e-4, 3e-4, 0, 1e-3]):
        mesh += one.scaled([1 + growth] * 2).translated([3.0 * n + 3, 0.37 * n])
    settings = wrfm.Weak(max_seconds=PATIENT.max_seconds, exact=exact)
    modes = wrfm.eigensolve(cases.drum(mesh), 1, tol=1e-4, method=settings)
    assert modes.values[0] == pytest.approx(cases.l_shape()[1][0] / 1.001**2, rel=1e-4)


@pytest.mark.slow
def test_a_mode_is_normalised_on_a_fine_curved_mesh():
    mesh = wrfm.geometry.perforated_rectangle(
        bounds=((0, 2), (0, 1)), holes=[(0.6, 0.4, 0.2)], mesh_size=0.05
    )
    mode = wrfm.eigensolve(cases.drum(mesh), 1, tol=1e-6, method=PATIENT)[0]
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=6)
    assert mode(basis.global_coordinates().reshape(2, -1)) ** 2 @ basis.dx.ravel() == pytest.approx(
        1, abs=3e-6
    )


@pytest.mark.slow
def test_other_processes_give_the_same_value():
    problem, truth = cases.l_shape()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        modes = wrfm.eigensolve(problem, 1, tol=1e-8, method=PATIENT, executor=executor)
    assert modes.report.unknowns < 400
    assert modes.values[0] == pytest.approx(truth[0], rel=1e-8)


def test_a_tolerance_beyond_rounding_gives_the_best_value():
    problem, truth = cases.l_shape()
    with pytest.warns(wrfm.WRFMWarning, match="stopped falling"):
        modes = wrfm.eigensolve(problem, 1, tol=1e-14, method=PATIENT)
    assert abs(modes.values[0] / truth[0] - 1) < modes.estimated_errors[0] < 1e-9
