"""Oscillatory solutions, real and complex."""

import numpy as np
import sympy as sp
from scipy.special import hankel1, j0
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad
from skfem.models import laplace

import wrfm_skfem as wrfm

from .case import HARD, SINGULAR, SMOOTH, Setup, case
from .manufactured import manufactured, reaction, x, y, z
from .meshes import UNIT, box
from .rules import box_rule


def fine_square():
    return box_rule(UNIT, UNIT, panels=30)


@case("oscillatory", 1, SMOOTH)
def ten_waves_1d():
    return manufactured(box(UNIT), sp.sin(64 * x + 1), rate=-(64**2))


@case("oscillatory", 1, SMOOTH)
def chirp():
    return manufactured(box(UNIT), sp.sin(20 * sp.pi * x**3))


@case("oscillatory", 2, SMOOTH)
def oscillating_source():
    u = sp.sin(10 * sp.pi * x) * sp.cos(7 * sp.pi * y) + x
    return manufactured(box(UNIT, UNIT), u, rule=fine_square())


@case("oscillatory", 2, SMOOTH)
def oscillating_coefficient():
    k = 2 + sp.sin(8 * sp.pi * x) * sp.cos(6 * sp.pi * y)
    return manufactured(box(UNIT, UNIT), sp.exp(x) * sp.cos(2 * y), k=k)


def standing_wave(wavenumber):
    def exact(x):
        return j0(wavenumber * np.hypot(x[0] - 0.3, x[1] - 0.4))

    terms = laplace, wrfm.on(reaction, rate=-(wavenumber**2))
    return Setup(wrfm.Problem(box(UNIT, UNIT), *terms, dirichlet=exact), exact, fine_square())


@case("oscillatory", 2, SMOOTH)
def helmholtz_three_waves():
    return standing_wave(np.pi * np.sqrt(38.5))  # between the resonances at 37 and 40


@case("oscillatory", 2, SINGULAR)
def helmholtz_ten_waves():
    return standing_wave(np.pi * np.sqrt(398.5))  # between the resonances at 397 and 400


@case("oscillatory", 3, HARD)
def helmholtz_3d():
    u = sp.cos(4 * x + 8 * y + 8 * z)
    return manufactured(box(UNIT, UNIT, UNIT, cells=2), u, rate=-144)


def plane_wave(wavelengths):
    """A wave that crosses the square obliquely, with absorbing sides all round."""
    k, direction = 2 * np.pi * wavelengths, (np.cos(0.4), np.sin(0.4))

    def exact(x):
        return np.exp(1j * k * (direction[0] * x[0] + direction[1] * x[1]))

    @BilinearForm(dtype=complex)
    def helmholtz(u, v, w):
        return dot(grad(u), grad(v)) - k**2 * u * v

    @BilinearForm(dtype=complex)
    def absorption(u, v, w):
        return -1j * k * u * v

    @LinearForm(dtype=complex)
    def incoming(v, w):
        return 1j * k * (direction[0] * w.n[0] + direction[1] * w.n[1] - 1) * exact(w.x) * v

    mesh = box(UNIT, UNIT)
    sides = [wrfm.on(form, facets=mesh.boundary_facets()) for form in (absorption, incoming)]
    return Setup(wrfm.Problem(mesh, helmholtz, *sides), exact, fine_square())


@case("complex", 2, SINGULAR)
def absorbed_five_waves():
    return plane_wave(5)


@case("complex", 2, SINGULAR)
def absorbed_ten_waves():
    return plane_wave(10)


@case("complex", 1, SMOOTH)
def skin_effect():
    return manufactured(box(UNIT), sp.exp(-20 * (1 + sp.I) * x), rate=800 * sp.I)


@case("complex", 2, SMOOTH)
def complex_coefficients():
    u = sp.exp(sp.I * (3 * x + y**2)) + y
    return manufactured(box(UNIT, UNIT), u, k=1 + sp.I * x, rate=2 * sp.I - 5, natural=("top",))


@case("complex", 2, HARD)
def radiating_point():
    k, centre = 12 + 1j, (0.4, 0.55)

    def exact(x):
        return 0.25j * hankel1(0, k * np.hypot(x[0] - centre[0], x[1] - centre[1]))

    terms = laplace, wrfm.on(reaction, rate=-(k**2)), wrfm.PointSource(centre, 1.0)
    problem = wrfm.Problem(box(UNIT, UNIT), *terms, dirichlet=exact)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=centre, levels=7, points=4))
