"""The default method at a fixed size: accuracy, invariance, repeatability and refusals."""

import os
import pickle
import random
import signal

import numpy as np
import pytest
import skfem
import threadpoolctl
from promise import case_of, converged
from skfem import Functional
from skfem.models import laplace, unit_load
from sympy import Matrix, cos, exp, pi, sin

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.contrast import two_halves
from demos.catalogue.manufactured import conduction, manufactured, reaction, source, x, y, z
from demos.catalogue.meshes import UNIT, box, mapped, rotation

SQUARE = box(UNIT, UNIT)
SIDES = ("left", "right", "bottom", "top")
SIZE = {"subdomains": 4, "features": 120}
SMOOTH = exp(x) * sin(2 * y + x) + x * y**2
POINTS = np.random.default_rng(0).uniform(size=(2, 200))


def error(case, **settings):
    return case.error(wrfm.solve(case.build(), **settings))


@pytest.mark.parametrize("seed", range(10))
def test_the_repaired_helmholtz_problem_with_any_seed(seed):
    assert error(CASES["sheet_source"], subdomains=(4, 1), features=160, seed=seed) <= 1e-9


def test_the_centre_of_a_uniformly_loaded_square():
    u = converged(wrfm.Problem(skfem.MeshTri(), laplace, unit_load, dirichlet=0.0))
    assert u([0.5, 0.5]) == pytest.approx(0.0736713533, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "curved"),
    [
        (skfem.MeshLine, None),
        (skfem.MeshTri, None),
        (skfem.MeshTri, skfem.MeshTri2),
        (skfem.MeshQuad, None),
        (skfem.MeshQuad, skfem.MeshQuad2),
        (skfem.MeshTet, None),
        (skfem.MeshTet, skfem.MeshTet2),
        (skfem.MeshHex, None),
        (skfem.MeshHex, skfem.MeshHex2),
    ],
)
def test_each_type_of_cell(shape, curved):
    dim = 1 if shape is skfem.MeshLine else shape().dim()
    straight = box(*[UNIT] * dim, cells=2 if dim < 3 else 1, shape=shape)
    mesh = mapped(straight, lambda p: p + 0.15 * np.roll(p, 1, axis=0) ** 2, curved)
    u = [exp(x) * sin(3 * x), SMOOTH, exp(x / 2) * sin(y + z / 2)][dim - 1]
    case = case_of(manufactured(mesh, u, k=1 + x / 2, natural=("right",)))
    assert error(case, subdomains=2 if dim < 3 else 1, features=[14, 120, 220][dim - 1]) <= 1e-7


@pytest.mark.parametrize(
    "statement",
    [
        pytest.param({}, id="dirichlet"),
        pytest.param({"natural": ("right", "top")}, id="neumann"),
        pytest.param({"natural": ("right",), "robin": 2}, id="one robin side"),
        pytest.param({"natural": SIDES, "robin": 1 + x}, id="robin"),
        pytest.param({"natural": SIDES, "rate": 3}, id="neumann with reaction"),
        pytest.param({"k": 0.05, "velocity": [1 + y, -x]}, id="advection"),
        pytest.param({"k": Matrix([[2, 1 + x], [-y, 1]]), "natural": ("top",)}, id="tensor"),
    ],
)
def test_each_boundary_condition_and_operator(statement):
    assert error(case_of(manufactured(SQUARE, SMOOTH, **statement)), **SIZE) <= 1e-7


@pytest.mark.parametrize("stiff", [1e3, 1e-3])
@pytest.mark.parametrize("subdomains", [1, (3, 2)])
def test_a_jump_of_a_thousand_wherever_the_subdomains_were_asked_for(stiff, subdomains):
    assert error(case_of(two_halves(2, stiff)), subdomains=subdomains, features=120) <= 1e-7


@pytest.mark.parametrize("activation", ["tanh", "cos"])
def test_other_activations(activation):
    problem = CASES["sheet_source"].build()
    sine, other = (wrfm.solve(problem, activation=name, **SIZE) for name in ("sin", activation))
    assert CASES["sheet_source"].error(other) <= 1e-7
    assert not np.array_equal(sine(POINTS), other(POINTS))


def test_a_pure_neumann_problem_gives_the_solution_of_mean_zero():
    mean_free = cos(pi * x) * exp(y) + x**2 * y - 1 / 6
    case = case_of(manufactured(SQUARE, mean_free, natural=SIDES))
    u = wrfm.solve(case.build(), **SIZE)
    assert case.error(u) <= 1e-7
    assert abs(u.integrate(Functional(lambda w: w.u))) <= 1e-10


def test_too_few_tests_limit_the_accuracy_and_enough_do_not():
    case = CASES["poisson_triangles"]
    few, uneven, enough = (error(case, tests=n, **SIZE) for n in (4, (16, 4), 16))
    assert enough <= 1e-7
    assert min(few, uneven) > 1e-5


def test_a_fixed_size_is_one_solve_with_an_honest_report():
    case = CASES["poisson_triangles"]
    for features, enough in ((10, False), (80, True)):
        u = wrfm.solve(case.build(), subdomains=(3, 2), features=features, seed=5)
        report = u.report
        assert (report.unknowns, report.subdomains, report.seed) == (6 * features, 6, 5)
        assert (len(report.history), report.tol, report.converged) == (1, None, enough)
        assert 0.1 <= report.estimated_error / case.error(u) <= 10


def placed(*, length=1.0, stiffness=1.0, shift=0.0, angle=0.0, shuffle=None):
    """Return the error of one problem with a Robin side, stated in other units and places."""
    turn = rotation(angle)

    def local(p):
        return np.tensordot(turn.T, p - shift, 1) / length

    def exact(p):
        s, r = local(p)
        return np.exp(2 * s) * np.cos(3 * r)

    nodes, cells = SQUARE.p, SQUARE.t
    if shuffle is not None:
        order = shuffle.permutation(SQUARE.nvertices)
        cells = shuffle.permuted(np.argsort(order)[shuffle.permutation(cells, axis=1)], axis=0)
        nodes = nodes[:, order]
    mesh = skfem.MeshTri(length * turn @ nodes + shift, np.ascontiguousarray(cells))
    robin = mesh.facets_satisfying(lambda p: local(p)[0] > 0.99)
    problem = wrfm.Problem(
        mesh,
        wrfm.on(conduction, k=stiffness),
        wrfm.on(source, f=lambda p: 5 * stiffness / length**2 * exact(p)),
        wrfm.on(reaction, facets=robin, rate=stiffness / length),
        wrfm.on(source, facets=robin, f=lambda p: 3 * stiffness / length * exact(p)),
        dirichlet={lambda p: local(p)[0] < 0.99: exact},
    )
    points = length * turn @ POINTS + shift
    misfit = wrfm.solve(problem, subdomains=4, features=55)(points) - exact(points)
    return np.linalg.norm(misfit) / np.linalg.norm(exact(points))


@pytest.mark.parametrize(
    "change",
    [
        {"stiffness": 1e6},
        {"stiffness": 1e-6},
        {"length": 1e6},
        {"length": 1e-6},
        {"shift": 1e3},
        {"angle": 0.7},
        {"shuffle": np.random.default_rng(1)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_units_place_and_numbering_leave_the_accuracy_as_it_was(change):
    assert placed(**change) == pytest.approx(placed(), rel=0.5)
    assert placed() < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_all_of_those_changes_at_once(seed):
    rng = np.random.default_rng(seed)
    length, stiffness = 10 ** rng.uniform(-6, 6, 2)
    place = {"shift": length * rng.uniform(-100, 100), "angle": rng.uniform(0, 2 * np.pi)}
    assert placed(length=length, stiffness=stiffness, shuffle=rng, **place) <= 3 * placed()


@pytest.mark.parametrize("settings", [SIZE, {"tol": 1e-3}])
def test_one_seed_gives_one_result(settings):
    def values(seed):
        return wrfm.solve(CASES["l_shape"].build(), seed=seed, **settings)(POINTS)

    assert values(3).tobytes() == values(3).tobytes() != values(4).tobytes()


def test_a_solve_leaves_the_process_as_it_found_it(capfd):
    def state():
        legacy = pickle.dumps(np.random.get_state())  # noqa: NPY002
        threads = {
            pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()
        }
        handler = signal.getsignal(signal.SIGINT)
        return legacy, random.getstate(), threads, handler, np.geterr(), dict(os.environ)

    problem = CASES["l_shape"].build()
    with threadpoolctl.threadpool_limits(3):
        before = state()
        converged(problem, 1e-2)
        assert state() == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"features": 10**7}, "GB of memory.*Lower features="),
        ({"subdomains": 10**9}, "GB of memory"),
        ({"subdomains": (10**5, 10**5)}, "GB of memory"),
        ({"features": 0}, "features must be a whole number"),
        ({"features": 2.5}, "features must be a whole number"),
        ({"subdomains": (2, 2, 2)}, "each of the mesh's 2 axes"),
        ({"tests": -1}, "tests must be a whole number"),
        ({"seed": None}, "seed must be a whole number"),
        ({"tol": 0}, "between 0 and 1"),
        ({"tol": np.nan}, "between 0 and 1"),
        ({"activation": "relu"}, "Choose from 'sin'"),
        ({"method": "galerkin"}, "Choose from 'weak'"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(wrfm.WRFMError, match=words):
        wrfm.solve(wrfm.Problem(SQUARE, laplace, unit_load, dirichlet=0.0), **settings)


def test_data_that_give_nan_only_where_the_solve_looks():
    def speck(p):
        return np.where(np.hypot(p[0] - 0.41, p[1] - 0.57) < 0.02, np.nan, 1.0)

    with pytest.raises(wrfm.WRFMError, match="NaN"):
        wrfm.solve(wrfm.Problem(SQUARE, laplace, wrfm.on(source, f=speck), dirichlet=0.0))
