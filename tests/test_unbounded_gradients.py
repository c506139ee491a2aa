"""The warning for a gradient at a point where it is unbounded."""

import numpy as np
import pytest
import skfem
from pytest import approx
from skfem.helpers import grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm

pytestmark = pytest.mark.filterwarnings("error::wrfm_skfem.WRFMWarning")
both = pytest.mark.parametrize("solve", [wrfm.solve, wrfm.solve_fem])
SQUARE = skfem.MeshTri().refined(1).with_defaults()


@both
def test_only_the_reentrant_corner_gets_a_warning(solve, tmp_path):
    u = solve(
        wrfm.Problem(skfem.MeshTri.init_lshaped(), laplace, unit_load, dirichlet=0.0), tol=1e-3
    )
    u.save(tmp_path / "u.npz")
    loaded = wrfm.load(tmp_path / "u.npz")
    for gradient in u.grad, loaded.grad, u.derive(lambda w: grad(w.u)):
        with pytest.warns(wrfm.WRFMWarning, match=r"unbounded at \(0, 0\).*270°") as caught:
            gradient(u.mesh.p)
        assert [warning.filename for warning in caught] == [__file__]
        gradient(np.column_stack([u.mesh.p[:, u.mesh.p.any(axis=0)], [-1e-3, 0]]))
    assert u.derive(lambda w: 2 * w.u)([0.0, 0.0]) == approx(0, abs=1e-2)
    assert np.isfinite(wrfm.to_pyvista(flux=u.derive(lambda w: grad(w.u)))["flux"]).all()
    assert not u.report.message


@both
def test_a_smooth_solution_gets_none_at_a_reentrant_corner(solve):
    data = {"dirichlet": lambda x: np.exp(x[0]) * np.sin(x[1])}
    u = solve(wrfm.Problem(skfem.MeshTri.init_lshaped(), laplace, **data), tol=1e-7)
    assert u.grad([0.0, 0.0]) == approx([0, 1], abs=1e-3)


def checkerboard():
    mesh = SQUARE.with_subdomains({"hard": lambda x: (x[0] < 0.5) == (x[1] < 0.5)})
    hard = 4 * wrfm.on(laplace, cells="hard")
    return wrfm.Problem(mesh, laplace, hard, dirichlet={"left": 0.0, "right": 1.0})


SINGULAR = {
    "change of condition": (
        lambda: wrfm.Problem(SQUARE, laplace, unit_load, dirichlet={lambda x: x[0] < 0.5: 0.0}),
        [0.5, 0.0],
    ),
    "jump in the data": (
        lambda: wrfm.Problem(SQUARE, laplace, dirichlet={"left": 0.0, "top": 1.0}),
        [0.0, 1.0],
    ),
    "point source": (
        lambda: wrfm.Problem(SQUARE, laplace, wrfm.PointSource((0.3, 0.4)), dirichlet=0.0),
        [0.3, 0.4],
    ),
    "junction of materials": (checkerboard, [0.5, 0.5]),
}


@both
@pytest.mark.parametrize("name", SINGULAR)
def test_other_singular_points_get_a_warning(name, solve):
    build, point = SINGULAR[name]
    u = solve(build(), tol=1e-3 if name != "junction of materials" else 1e-4)
    with pytest.warns(wrfm.WRFMWarning, match="unbounded"):
        u.grad(point)
    u.grad([[1.0, 1.0, 0.75], [0.0, 0.5, 0.75]])


def test_a_reentrant_edge_and_a_clamped_rim_in_3d():
    cube = skfem.MeshHex().refined(1)
    notched = cube.restrict(lambda x: (x[0] < 0.5) | (x[1] < 0.5))
    u = wrfm.solve_fem(wrfm.Problem(notched, laplace, unit_load, dirichlet=0.0), degree=2)
    with pytest.warns(wrfm.WRFMWarning, match="270°"):
        u.grad([0.5, 0.5, 0.3])
    u.grad([[0.0, 0.5], [0.0, 0.25], [0.3, 0.5]])
    ends = {lambda x: x[2] == 0: 0.0, lambda x: x[2] == 1: (0.0, 0.0, 1.0)}
    problem = wrfm.Problem(cube, linear_elasticity(2.0, 1.0), dirichlet=ends, components=3)
    with pytest.warns(wrfm.WRFMWarning, match="90°, and the boundary condition changes"):
        wrfm.solve_fem(problem, degree=2).grad([0.3, 0.0, 0.0])


def test_a_slanted_roller_meets_free_and_clamped_sides_without_a_singularity():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    mesh = skfem.MeshTri(turn @ SQUARE.p, SQUARE.t, SQUARE.boundaries)
    holds = {"left": wrfm.Normal(), "bottom": (0.0, 0.0)}
    push = skfem.LinearForm(lambda v, w: v[0])
    problem = wrfm.Problem(mesh, linear_elasticity(), push, dirichlet=holds, components=2)
    u = wrfm.solve_fem(problem, degree=2)
    u.grad(turn @ [[0, 0], [0, 1]])
    with pytest.warns(wrfm.WRFMWarning, match="boundary condition changes"):
        u.grad(turn @ [1, 0])


def test_a_boundary_layer_is_no_singularity():
    sides = {"left": 1.0, "right": 0.0}
    u = wrfm.solve_fem(
        wrfm.Problem(SQUARE, laplace, 1e4 * wrfm.on(mass), dirichlet=sides), tol=1e-4
    )
    assert u.grad([[0.0, 0.0], [0.0, 0.5]])[0] == approx(-100, rel=1e-2)
