"""The usual mistakes of a new user. Each must end in a message that says what to do."""

import signal

import numpy as np
import pytest
from promise import converged
from skfem import BilinearForm, LinearForm, MeshTri
from skfem.helpers import dot, grad
from skfem.models import laplace, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm

MESH = MeshTri().refined(2).with_defaults()
POISSON = wrfm.Problem(MESH, laplace, unit_load, dirichlet=0.0)


def test_points_as_rows():
    u, rows = wrfm.solve(POISSON, features=20), MESH.p.T
    for call in (u, u.grad):
        with pytest.raises(wrfm.WRFMError, match="transposed"):
            call(rows)


def test_data_that_expect_points_as_rows():
    with pytest.raises(wrfm.WRFMError, match=r"x\[0\]"):
        wrfm.Problem(MESH, laplace, dirichlet=lambda x: x[:, 0] * x[:, 1])


def test_a_form_without_its_decorator():
    def conduction(u, v, w):
        return dot(grad(u), grad(v))

    for state in (lambda: conduction, lambda: wrfm.on(conduction, cells=np.arange(4))):
        with pytest.raises(wrfm.WRFMError, match="Decorate it.*BilinearForm"):
            wrfm.Problem(MESH, state(), dirichlet=0.0)


def test_a_form_or_a_mesh_in_place_of_the_problem():
    for given in (laplace, MESH):
        with pytest.raises(wrfm.WRFMError, match=r"wrfm.Problem\(mesh, "):
            wrfm.solve(given)


def test_a_wrong_sign_between_the_axes():
    slip = BilinearForm(lambda u, v, w: u.grad[0] * v.grad[0] - u.grad[1] * v.grad[1])
    problem = wrfm.Problem(MESH, slip, unit_load, dirichlet=0.0)
    with pytest.warns(wrfm.WRFMWarning, match="sign"):
        u = wrfm.solve(problem, method=wrfm.Weak(max_unknowns=3000, max_seconds=3600))
    assert not u.report.converged


def test_a_wrong_sign_of_an_outflow():
    inflow, outflow = (wrfm.on(unit_load, facets=side) for side in ("left", "right"))
    with pytest.raises(wrfm.WRFMError, match="must balance, but they sum to 2,.*Correct the data"):
        wrfm.solve(wrfm.Problem(MESH, laplace, inflow, outflow))


def test_a_source_with_no_boundary_condition():
    with pytest.raises(wrfm.WRFMError, match="missing boundary condition with dirichlet="):
        wrfm.solve(wrfm.Problem(MESH, laplace, unit_load))


def test_a_weight_with_no_support():
    weight = LinearForm(lambda v, w: -v[1])
    with pytest.raises(wrfm.WRFMError, match="missing boundary condition with dirichlet="):
        wrfm.solve(wrfm.Problem(MESH, linear_elasticity(), weight, components=2))


def test_a_second_body_with_no_boundary_condition():
    both = MeshTri(np.hstack([MESH.p, MESH.p + 2]), np.hstack([MESH.t, MESH.t + MESH.nvertices]))
    problem = wrfm.Problem(both, laplace, unit_load, dirichlet={lambda x: x[0] == 0: 0.0})
    with pytest.raises(wrfm.WRFMError, match=r"separate part of the mesh near \(2.*dirichlet="):
        wrfm.solve(problem)


def test_transport_with_no_inflow_condition():
    drift = BilinearForm(lambda u, v, w: u.grad[0] * v)
    problem = wrfm.Problem(MESH, drift, unit_load, dirichlet={"bottom": lambda x: x[0]})
    with pytest.warns(wrfm.WRFMWarning, match="missing boundary condition"):
        assert not wrfm.solve(problem, method=wrfm.Weak(max_unknowns=3000)).report.converged


def test_after_ctrl_c_the_same_problem_solves_as_if_nothing_had_happened(ctrl_c):
    presses = []

    def heating(x):
        if presses:
            signal.raise_signal(presses.pop())
        return np.exp(x[0])

    load = wrfm.on(LinearForm(lambda v, w: w.f * v), f=heating)
    problem = wrfm.Problem(MESH, laplace, load, dirichlet=0.0)
    before = converged(problem, 1e-2)
    presses.append(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        converged(problem, 1e-2)
    assert converged(problem, 1e-2)(MESH.p).tobytes() == before(MESH.p).tobytes()


def test_a_thickness_that_is_named_like_the_time():
    sheet = wrfm.on(BilinearForm(lambda u, v, w: w.t * u * v), t=0.01)
    with pytest.warns(wrfm.WRFMWarning, match="w.t is the time"):
        wrfm.Problem(MESH, laplace, mass=sheet, initial=0.0, time=(1, 2))
