"""What keeps many subdomains cheap: like boxes read together, and interior equations eliminated."""

import numpy as np
import pytest
import skfem
from promise import PLAIN, converged, kept
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm
from demos.catalogue import CASES


@skfem.BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@skfem.LinearForm
def heating(v, w):
    return w.f * v


def truth(x):
    return np.sin(7 * x[0]) * np.cos(5 * x[1])


def graded(mesh, factor=1.0, calls=None):
    """The conductivity is exp(x) times a factor."""

    def conductivity(x):
        if calls is not None:
            calls.append(x.shape[1])
        return factor * np.exp(x[0])

    def load(x):
        return factor * np.exp(x[0]) * (74 * truth(x) - 7 * np.cos(7 * x[0]) * np.cos(5 * x[1]))

    terms = wrfm.on(conduction, k=conductivity), wrfm.on(heating, f=load)
    return wrfm.Problem(mesh, *terms, dirichlet=truth)


def error(u, mesh):
    x = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=8).global_coordinates().reshape(2, -1)
    return np.linalg.norm(u(np.asarray(x)) - truth(x)) / np.linalg.norm(truth(x))


def test_one_call_of_a_form_serves_many_boxes():
    counts = []
    for across in (2, 6):
        mesh, calls = skfem.MeshTri().refined(2), []
        u = wrfm.solve(graded(mesh, calls=calls), subdomains=(across, across), features=66)
        counts.append(len(calls))
    assert counts[1] <= counts[0]
    assert error(u, mesh) < 1e-9


@pytest.mark.parametrize("factor", [1e-12, 1 + 2j])
def test_eliminating_the_interior_costs_little_accuracy(factor, monkeypatch):
    mesh, errors = skfem.MeshTri.init_circle(1), []
    for columns in (np.inf, 0):
        monkeypatch.setattr("wrfm_skfem.assembly.interior.FEWEST_COLUMNS", columns)
        u = wrfm.solve(graded(mesh, factor), subdomains=(4, 4), features=66)
        errors.append(error(u, mesh))
        assert errors[-1] < 3 * u.report.estimated_error
    assert errors[0] != errors[1] < 4 * errors[0]


def test_a_body_that_bends_keeps_its_promise_on_many_subdomains():
    kept(CASES["bimetal"], 1e-6, method=PLAIN)


@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_a_long_box_spends_its_degrees_along_its_length(tol):
    def wave(x):
        return np.sin(2 * x[0]) * np.exp(x[1] - x[2])

    mesh = skfem.MeshTet.init_tensor([0, 1, 2], [0, 0.2], [0, 0.2])
    terms = wrfm.on(conduction, k=1.0), wrfm.on(heating, f=lambda x: 2 * wave(x))
    problem = wrfm.Problem(mesh, *terms, dirichlet=wave)
    u = converged(problem, tol, PLAIN)
    x = np.random.default_rng(0).random((3, 500)) * [[2], [0.2], [0.2]]
    assert np.linalg.norm(u(x) - wave(x)) < 3 * tol * np.linalg.norm(wave(x))
    # One degree for all axes takes 165 and 455.
    assert u.report.unknowns < (150 if tol > 1e-5 else 400)
