"""Elasticity, Stokes flow, coupled scalars and complex fields."""

import numpy as np
import pytest
import skfem
from promise import PROMISE, converged, kept, slow
from skfem.models.elasticity import lame_parameters, linear_elasticity
from textbook import driven_cavity

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.meshes import CENTRED, UNIT, box
from demos.catalogue.systems import body_force, stokes

LAME = lame_parameters(1.0, 0.3)


def pull(side, *force):
    return wrfm.on(body_force, facets=side, f=lambda x: [f + 0 * x[0] for f in force])


def test_kirschs_plate():
    case, (lam, mu) = CASES["kirsch"], LAME
    u = converged(case.build(), 3e-6)
    assert case.error(u) <= 1e-5
    strain = u.grad([0.0, 1.0])
    assert 2 * mu * strain[0, 0] + lam * np.trace(strain) == pytest.approx(3, rel=1e-3)


def test_a_nearly_incompressible_solid_does_not_lock():
    kept(CASES["nearly_incompressible"], 1e-6)


@pytest.mark.parametrize("name", ["enclosed_flow", "channel_flow"])
def test_stokes_flow(name):
    u = converged(CASES[name].build(), 3e-8)
    assert CASES[name].error(u, slice(2)) <= 1e-7
    assert CASES[name].error(u, slice(2, 3)) <= 1e-6


@pytest.mark.slow
def test_the_driven_cavity_against_taylor_hood_elements():
    u = converged(driven_cavity(), 3e-4)
    towards_walls = (1 - np.cos(np.linspace(0, np.pi, 33))) / 2
    towards_walls = np.union1d(towards_walls, [3e-5, 1e-4, 5e-4, 1 - 5e-4, 1 - 1e-4, 1 - 3e-5])
    mesh = skfem.MeshTri.init_tensor(towards_walls, towards_walls).with_defaults()
    reference = wrfm.solve_fem(driven_cavity(mesh), degree=3)
    x = np.random.default_rng(0).uniform(size=(2, 2000))
    x = x[:, np.hypot(np.minimum(x[0], 1 - x[0]), 1 - x[1]) > 0.1]
    found, expected = u(x), reference(x)
    misfit = found - expected
    # The corners, where the pressure is not integrable, leave its constant to each method.
    misfit[2] -= misfit[2].mean()
    for field in (slice(2), 2):
        assert np.linalg.norm(misfit[field]) <= 1e-3 * np.linalg.norm(expected[field])


def test_a_plane_wave_of_five_wavelengths_through_absorbing_sides():
    case = CASES["absorbed_five_waves"]
    assert case.error(converged(case.build(), 3e-7)) <= 1e-6


@pytest.mark.parametrize(("name", "tol"), [("elastic_cube", 1e-2), slow("two_species", 1e-9)])
def test_other_systems(name, tol):
    kept(CASES[name], tol)


def test_a_free_body_under_balanced_loads_neither_drifts_nor_turns():
    mesh = box(CENTRED, CENTRED)
    loads = pull("left", -1.0, 0.0), pull("right", 1.0, 0.0)
    u = converged(wrfm.Problem(mesh, linear_elasticity(*LAME), *loads, components=2), 1e-7)
    # Plane strain under unit tension.
    error = wrfm.compare(u, lambda x: [(1 - 0.3**2) * x[0], -0.3 * 1.3 * x[1]])
    assert error.l2 <= PROMISE * 1e-7


@pytest.mark.parametrize(
    ("loads", "dirichlet", "words"),
    [
        ([pull("right", 1.0, 0.0)], None, "unbalanced force in component 0"),
        ([pull("right", 0.0, 1.0), pull("left", 0.0, -1.0)], None, "unbalanced moment"),
        ([pull("right", 0.0, 1.0)], {"left": (0.0, None)}, "unbalanced force in component 1"),
    ],
)
def test_a_free_body_under_an_unbalanced_load_is_refused(loads, dirichlet, words):
    terms = linear_elasticity(*LAME), *loads
    with pytest.raises(wrfm.WRFMError, match=f"free to move.*{words}.*dirichlet="):
        wrfm.solve(wrfm.Problem(box(UNIT, UNIT), *terms, dirichlet=dirichlet, components=2))


def test_an_enclosed_pressure_has_mean_zero():
    walls = (lambda x: x[1] ** 2, 0.0, None)
    u = converged(wrfm.Problem(box(UNIT, UNIT), stokes, dirichlet=walls, components=(2, 1)), 1e-7)
    assert wrfm.compare(u, lambda x: [x[1] ** 2, 0 * x[0], 2 * x[0] - 1]).l2 <= PROMISE * 1e-7


def test_flow_into_a_closed_box_is_refused():
    walls = {"left": (1.0, 0.0, None), ("right", "top", "bottom"): (0.0, 0.0, None)}
    with pytest.raises(wrfm.WRFMError, match="net inflow.*leave an outlet free"):
        wrfm.solve(wrfm.Problem(box(UNIT, UNIT), stokes, dirichlet=walls, components=(2, 1)))
