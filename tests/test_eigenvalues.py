"""Eigenproblems in both solvers, against their formulas and against each other."""

import eigen_cases as cases
import numpy as np
import pytest
import random_drums
import skfem
from promise import PATIENT, PROMISE, slow
from skfem.models import laplace, mass, unit_load

import wrfm_skfem as wrfm


def weak(problem, count=6, **settings):
    return wrfm.eigensolve(problem, count, method=PATIENT, **settings)


fem = wrfm.eigensolve_fem
both = pytest.mark.parametrize("solve", [weak, fem], ids=["weak", "fem"])


def assert_values(modes, truth, tol, slack=0.0):
    """Each value is within the tolerance, and within the promise of its own estimate."""
    assert modes.report.converged, modes.report
    truth = np.asarray(truth)
    sizes = np.where(truth == 0, np.abs(truth[truth != 0]).min(), np.abs(truth))
    errors = np.abs(modes.values - truth[: len(modes)]) / sizes[: len(modes)]
    assert modes.estimated_errors.max() <= tol
    assert errors.max() <= tol + slack
    assert (errors <= PROMISE * modes.estimated_errors + 1e-12 + slack).all()


@both
@pytest.mark.parametrize(
    ("case", "count"),
    [
        (cases.square, 6),
        (cases.nearly_square, 2),
        (cases.insulated, 1),
        (cases.insulated, 5),
        (cases.strip, 4),
        (cases.well, 4),
        (cases.feeding_side, 3),
        (cases.heavy_string, 6),
        (cases.advection, 6),
        (cases.lossy, 3),
        slow(cases.four_drums, 10),
        slow(cases.square, 30),
    ],
)
def test_the_lowest_values(solve, case, count):
    problem, truth = case()
    modes = solve(problem, count, tol=1e-6)
    assert len(modes) == count
    assert np.iscomplexobj(modes.values) == np.iscomplexobj(truth)
    assert_values(modes, truth, 1e-6)


@pytest.mark.parametrize(
    ("case", "solve", "count", "tol"),
    [
        (cases.l_shape, weak, 3, 1e-4),
        (cases.l_shape, fem, 3, 1e-4),
        slow(cases.l_shape, weak, 3, 1e-9),
        slow(cases.l_shape, fem, 3, 1e-9),
        (cases.cube, weak, 4, 1e-3),
        slow(cases.cube, fem, 4, 1e-3),
        (cases.bloch, weak, 6, 1e-6),
        (cases.bloch, fem, 6, 1e-6),
        (cases.sloshing, weak, 2, 1e-3),
        (cases.sloshing, fem, 4, 1e-6),
        slow(cases.stokes, weak, 1, 1e-3),
        slow(cases.stokes, fem, 1, 1e-5),
    ],
)
def test_corners_solids_and_other_masses(case, solve, count, tol):
    problem, truth = case()
    assert_values(solve(problem, count, tol=tol), truth, tol)


@pytest.mark.slow
@both
def test_thirty_modes_of_a_disc(solve):
    problem, truth = cases.disc()
    # The parabolic arcs of the mesh leave out 2e-7 of the disc.
    assert_values(solve(problem, 30, tol=1e-5), truth, 1e-5, slack=3e-7)


@both
def test_pairs_of_complex_values(solve):
    problem, truth = cases.rotating()
    modes = solve(problem, 4, tol=1e-7)
    assert np.abs(modes.values[:, None] / truth[:4] - 1).min(axis=0).max() < 1e-7
    x = np.linspace(0.1, 0.9, 5)
    for value, mode in zip(modes.values, modes, strict=True):
        assert mode(x)[1] == pytest.approx(1j * np.sign(value.imag) * mode(x)[0], abs=1e-5)


@both
@pytest.mark.parametrize("near", [25 * np.pi**2, 150.0, -5.0])
def test_the_values_near_a_number_that_may_be_one(solve, near):
    problem, truth = cases.square()
    nearest = np.sort(truth[np.argsort(abs(truth - near))[:3]])
    assert_values(solve(problem, 3, near=near, tol=1e-4), nearest, 1e-4)


@both
@pytest.mark.parametrize("near", [None, 60.0])
def test_the_modes_are_real_and_orthonormal(solve, near):
    modes = solve(cases.square()[0], 3, near=near, tol=1e-6)
    basis = skfem.Basis(skfem.MeshTri().refined(3), skfem.ElementTriP1(), intorder=10)
    x, weights = basis.global_coordinates().reshape(2, -1), basis.dx.ravel()
    values = np.array([mode(x) for mode in modes])
    assert not np.iscomplexobj(values)
    assert (values * weights) @ values.T == pytest.approx(np.eye(3), abs=1e-7)
    mode, waves = (modes[0], 1) if near is None else (modes[-1], 2)
    exact = 2 * np.sin(waves * np.pi * x).prod(axis=0)
    error = min(np.sqrt((mode(x) - sign * exact) ** 2 @ weights) for sign in (1, -1))
    assert error < PROMISE * mode.report.estimated_error < 1e-3


def test_a_mode_is_saved_like_any_solution(tmp_path):
    modes = weak(cases.heavy_string()[0], 2)
    modes[1].save(tmp_path / "mode.npz")
    assert wrfm.load(tmp_path / "mode.npz")(0.3) == modes[1](0.3)
    weighted = skfem.Functional(lambda w: w.u**2 / (1 + w.x[0]) ** 2)
    assert modes[1].integrate(weighted) == pytest.approx(1, abs=1e-6)
    assert "weak method" in repr(modes)


def test_a_free_plate_has_three_zeros():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 2, 5), np.linspace(0, 1, 3))
    problem = wrfm.Problem(mesh, cases.elasticity, mass=cases.inertia, components=2)
    reference = fem(problem, 5, tol=1e-5)
    assert list(reference.values == 0) == [True] * 3 + [False] * 2
    assert_values(weak(problem, 5, tol=1e-3), reference.values, 1e-3, slack=1e-5)


@pytest.mark.slow
def test_a_free_block_has_six_zeros():
    problem, count = cases.block(4.0), 8
    reference = fem(problem, count, degree=3, tol=1e-2)
    assert (reference.values == 0).sum() == 6
    slack = reference.report.estimated_error
    assert slack < 1e-2
    assert_values(weak(problem, count, tol=1e-2), reference.values, 1e-2, slack)


@pytest.mark.slow
def test_a_cantilever():
    problem = cases.block(4.0, {"left": 0.0})
    reference = fem(problem, 3, tol=5e-3)
    assert reference.report.converged
    assert_values(weak(problem, 3, tol=1e-2), reference.values, 1e-2, slack=5e-3)


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 5))])
def test_no_value_is_missed_on_a_random_shape(seed):
    mesh, walls = random_drums.squares(np.random.default_rng(seed)), [0.0, None][seed % 2]
    problem = wrfm.Problem(mesh, laplace, mass=mass, dirichlet=walls)
    reference = fem(problem, 6, tol=1e-4)
    assert_values(weak(problem, 6, tol=1e-2), reference.values, 1e-2, slack=1e-4)


def test_a_spent_budget_is_reported():
    with pytest.warns(wrfm.WRFMWarning, match="did not reach tol=1e-08.*max_unknowns"):
        modes = wrfm.eigensolve(cases.l_shape()[0], 1, tol=1e-8, method=wrfm.Weak(max_unknowns=200))
    assert not modes.report.converged
    assert abs(modes.values[0] / 9.6397238440 - 1) < PROMISE * modes.estimated_errors[0]


def test_finite_elements_of_a_fixed_size_are_those_of_scikit_fem():
    mesh = skfem.MeshTri().refined(3)
    basis = skfem.Basis(mesh, skfem.ElementTriP2())
    matrices = skfem.condense(laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    expected = skfem.solve(*matrices, solver=skfem.solver_eigen_scipy_sym(k=4, sigma=0.0))[0]
    assert fem(cases.drum(mesh), 4, degree=2).values == pytest.approx(expected, rel=1e-9)


@both
@pytest.mark.parametrize(
    ("terms", "stated", "asked", "cause"),
    [
        ([], {"mass": None}, {}, "needs its right side"),
        ([unit_load], {}, {}, "has no load"),
        ([], {"dirichlet": 1.0}, {}, "must be zero"),
        ([], {"initial": 0.0, "time": (0, 1)}, {}, "has no time"),
        ([wrfm.ResidualForm(lambda u, v, w: u**3 * v)], {}, {}, "is nonlinear"),
        ([], {"mass": -wrfm.on(mass)}, {}, "negative in places"),
        ([], {"mass": 0 * wrfm.on(mass)}, {}, "zero everywhere"),
        ([], {}, {"count": 0}, "count must be a whole number"),
        ([], {}, {"near": "lowest"}, "near must be a finite number"),
        ([], {}, {"tol": 2}, "tol is a relative error"),
    ],
)
def test_mistakes_are_refused(solve, terms, stated, asked, cause):
    problem = wrfm.Problem(skfem.MeshTri(), laplace, *terms, **{"mass": mass} | stated)
    with pytest.raises(wrfm.WRFMError, match=cause):
        solve(problem, **asked)


def test_other_solvers_point_to_the_right_one():
    problem, _ = cases.square()
    with pytest.raises(wrfm.WRFMError, match="wrfm.eigensolve"):
        wrfm.solve(problem)
    with pytest.raises(wrfm.WRFMError, match="finds no eigenvalues"):
        wrfm.eigensolve(problem, method="strong")
    with pytest.raises(wrfm.WRFMError, match="only 1 eigenvalues"):
        fem(cases.drum(skfem.MeshTri().refined(1)), 3, degree=1)
