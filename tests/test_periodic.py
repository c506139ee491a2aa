"""Periodic sides in both solvers, against known truths."""

import numpy as np
import pytest
import skfem
from holding import SQUARE, at, error, periodic_box
from promise import PROMISE, slow
from skfem import Functional
from skfem.models import laplace, mass

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import conduction, source
from demos.catalogue.meshes import UNIT, box, mapped
from demos.catalogue.systems import stokes

TAU = 2 * np.pi


def unlike_sides(dim=2):
    """Return the unit box with no vertex of a side opposite another, but for the corners."""
    mesh = SQUARE if dim == 2 else box(UNIT, UNIT, UNIT, cells=2)
    return mapped(mesh, lambda x: x + 0.3 * x * (1 - x) * (x.sum(axis=0) - x))


@pytest.mark.parametrize("axis", [0, 1])
def test_a_laminate_conducts_by_the_harmonic_and_the_arithmetic_mean(solve, axis):
    layers = wrfm.on(conduction, k=lambda x: np.where(x[0] < 0.25, 10.0, 1.0))
    across = wrfm.Periodic("left", "right", offset=1.0 - axis)
    along = wrfm.Periodic("bottom", "top", offset=axis)
    u = solve(wrfm.Problem(SQUARE, layers, across, along))
    flux = u.integrate(Functional(lambda w: np.where(w.x[0] < 0.25, 10, 1) * w.u.grad[axis]))
    assert flux == pytest.approx([1 / (0.025 + 0.75), 2.5 + 0.75][axis], rel=1e-5)


@pytest.mark.parametrize(
    ("mesh", "tol"),
    [
        (box(UNIT), 1e-8),
        (SQUARE, 1e-6),
        (unlike_sides(), 1e-6),
        (box(UNIT, UNIT, shape=skfem.MeshQuad), 1e-4),
        slow(skfem.MeshTet().refined().with_defaults(), 1e-2),
        slow(unlike_sides(3), 1e-2),
        slow(skfem.MeshHex().refined().with_defaults(), 1e-2),
    ],
    ids=[
        "line",
        "square",
        "unlike sides",
        "quadrilaterals",
        "tetrahedra",
        "unlike faces",
        "hexahedra",
    ],
)
def test_a_bloch_wave(solve, mesh, tol):
    k = np.array([1.0, -2.0, 0.5])[: mesh.dim()]

    def exact(x):
        return np.exp(1j * k @ x) * (2 + np.cos(TAU * x[0]))

    def load(x):
        waves = 2 * (k @ k + 1) * np.exp(1j * k @ x)
        for sign in (1, -1):
            q = k + sign * TAU * np.eye(len(k))[0]
            waves = waves + (q @ q + 1) * np.exp(1j * q @ x) / 2
        return waves

    sides = [wrfm.Periodic(at(a, 0), at(a, 1), factor=np.exp(1j * k[a])) for a in range(len(k))]
    u = solve(wrfm.Problem(mesh, laplace, mass, wrfm.on(source, f=load), *sides), tol)
    assert error(u, exact, mesh) <= PROMISE * tol


@pytest.mark.parametrize("factor", [-1.0, 3.0])
def test_a_real_factor_scales_the_flux_too(solve, factor):
    def exact(x):
        wave = np.cos(np.pi * x[0] + 1) if factor < 0 else factor ** x[0]
        return wave * np.sin(np.pi * x[1])

    rate = np.pi**2 + (np.pi**2 if factor < 0 else -(np.log(factor) ** 2))
    terms = wrfm.on(source, f=lambda x: rate * exact(x)), *periodic_box(1, factor=factor)
    u = solve(wrfm.Problem(SQUARE, laplace, *terms, dirichlet={("top", "bottom"): 0.0}))
    assert error(u, exact, SQUARE) <= 3e-6


@pytest.mark.parametrize(("dim", "tol"), [slow(2, 1e-5), slow(3, 1e-2)])
def test_a_peak_beside_a_periodic_side_is_the_peak_in_the_middle_moved(solve, dim, tol):
    mesh = unlike_sides(dim)
    sharpness = 30 if dim == 2 else np.array([[3], [0.5], [3]])
    centre = np.array([[0.05], [0.3], [0.9]])[:dim]

    def exact(x):
        return np.exp((sharpness * (np.cos(TAU * (x - centre)) - 1)).sum(axis=0))

    def load(x):
        phases = TAU * (x - centre)
        bends = (sharpness * np.cos(phases) - (sharpness * np.sin(phases)) ** 2).sum(axis=0)
        return (100 + TAU**2 * bends) * exact(x)

    terms = laplace, 100 * wrfm.on(mass), wrfm.on(source, f=load), *periodic_box(dim)
    assert error(solve(wrfm.Problem(mesh, *terms), tol), exact, mesh) <= PROMISE * tol


def test_the_offset_of_a_pressure_drives_a_flow(solve):
    ends = wrfm.Periodic("left", "right", offset=(0, 0, -8.0))
    walls = {("top", "bottom"): (0, 0, None)}
    u = solve(wrfm.Problem(SQUARE, stokes, ends, dirichlet=walls, components=(2, 1)))

    def exact(x):
        return np.array([4 * x[1] * (1 - x[1]), 0 * x[0], 4 - 8 * x[0]])

    assert error(u, exact, SQUARE) <= 3e-6


@pytest.mark.parametrize("degree", [3, slow(4)])
def test_elements_pass_an_even_flux_through_unlike_faces(degree):
    sides = [wrfm.Periodic(at(a, 0), at(a, 1), offset=a + 1.0) for a in range(3)]
    u = wrfm.solve_fem(wrfm.Problem(unlike_sides(3), laplace, *sides), degree=degree)
    assert error(u, lambda x: [1, 2, 3] @ (x - 0.5), u.mesh) < 1e-12


@pytest.mark.parametrize(
    ("mesh", "bent"),
    [
        (SQUARE, lambda x: [x[0], x[1] + 0.03 * x[0] * np.sin(2 * TAU * x[1])]),
        (unlike_sides(), lambda x: [x[0] + x[1] ** 2 / 3, x[1]]),
    ],
    ids=["middle nodes", "parabolas"],
)
def test_curved_cells_need_no_matching_facets(solve, mesh, bent):
    def exact(x):
        return np.sin(TAU * x[0]) * np.exp(x[1])

    mesh = mapped(mesh, bent, skfem.MeshTri2)
    terms = laplace, wrfm.on(source, f=lambda x: (TAU**2 - 1) * exact(x)), *periodic_box(1)
    u = solve(wrfm.Problem(mesh, *terms, dirichlet={("top", "bottom"): exact}), 1e-5)
    assert error(u, exact, mesh) <= 3e-5
