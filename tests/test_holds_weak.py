"""Holds in `solve`, where subdomains meet them in awkward ways."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import skfem
from promise import PROMISE, case_of, converged, kept, slow
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.holds import middle, propped, right_half, skewed
from demos.catalogue.manufactured import reaction, source
from demos.catalogue.meshes import CENTRED, UNIT, box, mapped, slit_square
from demos.catalogue.systems import stokes

TOL = 1e-6


def assert_solves(problem, exact, tol=TOL, **settings):
    u = converged(problem, tol, **settings)
    assert wrfm.compare(u, exact).l2 <= PROMISE * tol, u.report
    return u


def constant(*values):
    return lambda x: np.multiply.outer(values, np.ones(x.shape[1:]))


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.kind == "holds"])
def test_the_catalogue_on_several_subdomains(name):
    kept(CASES[name], CASES[name].tolerances[0], subdomains=(3, 2))


@pytest.mark.slow
def test_a_periodic_cell_in_3d_on_facets_that_do_not_match():
    def exact(x):
        return np.cos(2 * np.pi * x[0]) * np.sin(np.pi * x[2]) + x[1]

    mesh = box(UNIT, UNIT, UNIT, cells=2)
    mesh = mapped(mesh, lambda p: p + 0.1 * np.sin(np.pi * p) * np.roll(p, 1, axis=0))
    problem = wrfm.Problem(
        mesh,
        laplace,
        wrfm.on(source, f=lambda x: 5 * np.pi**2 * (exact(x) - x[1])),
        wrfm.Periodic("left", "right"),
        wrfm.Periodic("bottom", "top", offset=1.0),
        dirichlet={("back", "front"): exact},
    )
    assert_solves(problem, exact, 1e-3, subdomains=3)


@pytest.mark.parametrize("subdomains", [1, 5])
def test_periodic_sides_may_be_slanted_and_curved(subdomains):
    def exact(x):
        return np.sin(2 * np.pi * x[0]) * np.exp(x[1])

    mesh = mapped(box(UNIT, UNIT), lambda p: [p[0] + p[1] ** 2 / 3, p[1]], skfem.MeshTri2)
    load = wrfm.on(source, f=lambda x: (4 * np.pi**2 - 1) * exact(x))
    sides = wrfm.Periodic("left", "right")
    problem = wrfm.Problem(mesh, laplace, load, sides, dirichlet={("bottom", "top"): exact})
    assert_solves(problem, exact, 1e-5, subdomains=subdomains)


@pytest.mark.parametrize("subdomains", [1, (2, 3)])
def test_the_offset_of_a_pressure_drives_poiseuille_flow(subdomains):
    problem = wrfm.Problem(
        skewed(box(UNIT, UNIT)),
        stokes,
        wrfm.Periodic("left", "right", offset=(0.0, 0.0, -8.0)),
        dirichlet={("bottom", "top"): (0.0, 0.0, None)},
        components=(2, 1),
    )
    assert_solves(
        problem, lambda x: [4 * x[1] * (1 - x[1]), 0 * x[0], 4 - 8 * x[0]], subdomains=subdomains
    )


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("subdomains", [1, 3])
def test_terms_on_a_periodic_side_count_once_with_its_factor(side, subdomains):
    """u = 1 + x has u(1) = 2 u(0), and the tests v(1) = v(0) / 2."""
    at, share = (1.0, 1.0) if side == "left" else (2.0, 0.5)
    problem = wrfm.Problem(
        box(UNIT, UNIT),
        laplace,
        wrfm.on(reaction, facets=side, rate=3.0),
        wrfm.on(source, facets=side, f=3 * at - 0.5 / share),
        wrfm.Periodic("left", "right", factor=2.0),
    )
    assert_solves(problem, lambda x: 1 + x[0], subdomains=(subdomains, 2))


def test_a_conductance_may_act_on_one_component():
    """A glued joint that yields in shear alone."""
    problem = wrfm.Problem(
        box(UNIT, UNIT),
        linear_elasticity(2.0, 1.0),
        wrfm.Interface(middle, conductance=(None, 4.0)),
        wrfm.Periodic("bottom", "top"),
        dirichlet={"left": 0.0, "right": (1.0, 1.25)},
        components=2,
    )
    assert_solves(problem, lambda x: [x[0], x[0] + 0.25 * (x[0] > 0.5)])


@pytest.mark.parametrize("gap", [0.0, 1e-3, 3e-2])
@pytest.mark.parametrize("angle", [0.0, slow(0.4)])
def test_nothing_flows_through_a_slit_that_lies_inside_one_subdomain(gap, angle):
    """u = y meets the outer data, and its fluxes through the two faces cancel."""
    slit = slit_square()
    p = slit.p - np.outer([0, gap], np.arange(slit.nvertices) >= 25)
    mesh = skfem.MeshTri(p + [[0], [angle]] * p[0] * (1 - abs(p[1])), slit.t)
    outside = {lambda x: np.abs(x).max(axis=0) > 0.99: lambda x: x[1]}
    problem = wrfm.Problem(mesh, laplace, dirichlet=outside)
    assert_solves(problem, wrfm.solve_fem(problem, tol=1e-3), 1e-2)


def test_an_interface_may_end_inside_the_domain():
    """Across the positive x axis, Im (-z)^(3/2) keeps its flux and jumps by 2 x^(3/2)."""

    def exact(x):
        return (np.sqrt(-x[0] - 1j * x[1]) ** 3).imag

    def cut(x):
        return (x[0] > 0) & np.isclose(x[1], 0)

    jump = wrfm.Interface(cut, jump=lambda x: 2 * abs(x[0]) ** 1.5, cells=lambda x: x[1] > 0)
    assert_solves(wrfm.Problem(box(CENTRED, CENTRED), laplace, jump, dirichlet=exact), exact, 1e-4)


def test_a_jump_with_a_sheet_source():
    problem = wrfm.Problem(
        box(UNIT, UNIT),
        laplace,
        wrfm.Interface(middle, jump=2.0, cells=right_half),
        wrfm.on(source, facets=middle, f=4.0),
        dirichlet={"left": 0.0, "right": 2.0},
    )
    assert_solves(problem, lambda x: np.where(x[0] > 0.5, 4 - 2 * x[0], 2 * x[0]))


@pytest.mark.parametrize("k", [1e-11, 1e9])
def test_a_floating_sheet_inside_the_mesh_in_any_units(k):
    sides = {("left", "right"): 0.0, "sheet": wrfm.Floating(flux=4 * k)}
    mesh = box(UNIT, UNIT).with_boundaries({"sheet": middle}, boundaries_only=False)
    problem = wrfm.Problem(mesh, k * wrfm.on(laplace), dirichlet=sides)
    assert_solves(problem, lambda x: 1 - 2 * abs(x[0] - 0.5), subdomains=(2, 3))


def test_two_conductors_and_a_free_constant():
    sides = {"left": wrfm.Floating(flux=-1.0), "right": wrfm.Floating(flux=1.0)}
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, dirichlet=sides)
    assert_solves(problem, lambda x: x[0] - 0.5, subdomains=(2, 2))


def test_a_slanted_block_slides_on_rollers_in_3d():
    turn = np.linalg.qr(np.array([[3.0, 1, 1], [-1, 3, 1], [1, -1, 4]]))[0]
    mesh = mapped(box(UNIT, UNIT, UNIT, cells=1), lambda p: turn @ p)
    rollers = {("left", "bottom", "back"): wrfm.Normal(), "right": wrfm.Normal(0.1)}
    elastic = linear_elasticity(*lame_parameters(1.0, 0.25))
    strain = turn @ np.diag([0.1, -0.025, -0.025]) @ turn.T
    problem = wrfm.Problem(mesh, elastic, dirichlet=rollers, components=3)
    assert_solves(problem, lambda x: np.tensordot(strain, x, 1), subdomains=2)


@pytest.mark.parametrize("where", [0.0, 0.25, 0.5])
@pytest.mark.parametrize("subdomains", [1, 4])
def test_a_string_on_a_prop(where, subdomains):
    def exact(x):
        return 1 + (1 - x[0]) ** 2 / -2 + (1 - where) ** 2 / 2 + np.maximum(where - x[0], 0)

    problem = wrfm.Problem(box(UNIT), laplace, unit_load, wrfm.Support([where], 1.0))
    assert_solves(problem, exact, subdomains=subdomains)


@pytest.mark.parametrize("radius", [1e-3, 1e-5])
def test_a_narrow_support_yields_as_much_as_its_radius_says(radius):
    kept(case_of(propped(radius)), 1e-2)


@pytest.mark.parametrize("subdomains", [1, (5, 4)])
def test_a_mean_fixes_the_free_constant_and_takes_up_the_load(subdomains):
    load = wrfm.on(source, f=lambda x: 7 + np.pi**2 * np.cos(np.pi * x[0]))
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, load, wrfm.Constraint(unit_load, 2.0))
    assert_solves(problem, lambda x: 2 + np.cos(np.pi * x[0]), subdomains=subdomains)


def test_a_constraint_on_the_gradient_in_some_cells():
    slope = wrfm.on(skfem.LinearForm(lambda v, w: v.grad[0]), cells=right_half)
    sides = {("left", "right"): 0.0}
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, wrfm.Constraint(slope, -1j), dirichlet=sides)
    assert_solves(problem, lambda x: 1j - 2j * abs(x[0] - 0.5), subdomains=(4, 2))


def test_a_constraint_on_interior_facets():
    mean = wrfm.Constraint(wrfm.on(unit_load, facets=middle), 1.0)
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, mean, dirichlet={("left", "right"): 0.0})
    assert_solves(problem, lambda x: 1 - 2 * abs(x[0] - 0.5), subdomains=(2, 2))


@pytest.mark.slow
def test_holds_in_other_processes():
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as executor:
        for name in ("periodic_cell", "floating_side", "prescribed_mean"):
            kept(CASES[name], 1e-4, subdomains=4, executor=executor)


@pytest.mark.parametrize("method", ["ultraweak", "strong"])
def test_the_other_methods_say_why_they_cannot(method):
    with pytest.raises(wrfm.WRFMError, match="cannot take wrfm.Periodic"):
        wrfm.solve(CASES["periodic_laminate"].build(), method=method)


def test_newton_takes_periodic_sides_and_a_constraint():
    """The flux (1 + u²) u' is the constant 4/3 where u + u³/3 = 4x/3."""

    def exact(x):
        root = np.sqrt(4 * x[0] ** 2 + 1)
        return np.cbrt(root + 2 * x[0]) - np.cbrt(root - 2 * x[0])

    form = wrfm.ResidualForm(lambda u, v, w: (1 + u**2) * (u.grad * v.grad).sum(axis=0))
    mean = wrfm.Constraint(wrfm.on(unit_load, facets="right"), 1.0)
    sides = wrfm.Periodic("bottom", "top")
    problem = wrfm.Problem(box(UNIT, UNIT), form, mean, sides, dirichlet={"left": 0.0})
    assert wrfm.compare(converged(problem, subdomains=(2, 2), features=66), exact).l2 < TOL


def test_the_bloch_frequencies_of_an_empty_cell():
    sides = wrfm.Periodic("left", "right", factor=np.exp(1j)), wrfm.Periodic("bottom", "top")
    modes = wrfm.eigensolve(wrfm.Problem(box(UNIT, UNIT), laplace, *sides, mass=mass), 2, tol=1e-5)
    assert modes.values == pytest.approx([1, (2 * np.pi - 1) ** 2], rel=3e-5)


def test_the_modes_of_a_string_on_a_prop():
    problem = wrfm.Problem(box(UNIT), laplace, wrfm.Support([0.25]), mass=mass)
    values = wrfm.eigensolve(problem, 2, tol=1e-5).values
    assert values == pytest.approx([(np.pi / 1.5) ** 2, (2 * np.pi) ** 2], rel=3e-5)


def test_the_estimate_counts_what_a_rule_misses_of_a_constraint():
    """The mean of u = x over a disc inside the cells fixes the level, and leaves no residual."""
    disc = wrfm.on(source, f=lambda x: 1.0 * (np.hypot(x[0] - 0.4, x[1] - 0.45) < 0.2))
    flux = wrfm.on(skfem.LinearForm(lambda v, w: w.n[0] * v), facets=("left", "right"))
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, flux, wrfm.Constraint(disc, 0.016 * np.pi))
    u = converged(problem, 1e-3)
    assert wrfm.compare(u, lambda x: x[0]).l2 <= PROMISE * u.report.estimated_error
