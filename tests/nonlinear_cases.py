"""Nonlinear problems with known solutions. Each function returns a problem and its solution."""

import numpy as np
import skfem
from scipy.optimize import brentq
from skfem.helpers import ddot, div, dot, grad, mul
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm


def square(low=0.0, high=1.0, cells=4):
    ticks = np.linspace(low, high, cells + 1)
    return skfem.MeshTri.init_tensor(ticks, ticks).with_defaults()


def line(low=0.0, high=1.0, cells=8):
    return skfem.MeshLine(np.linspace(low, high, cells + 1))


@wrfm.ResidualForm
def ignition(u, v, w):
    return -w.rate * np.exp(u) * v


def bratu_problem(rate):
    return wrfm.Problem(line(), laplace, wrfm.on(ignition, rate=rate), dirichlet=0.0)


def bratu(rate=3.0, bracket=(0.0, 4.79)):
    theta = brentq(lambda s: s - np.sqrt(2 * rate) * np.cosh(s / 4), *bracket, xtol=1e-15)
    return bratu_problem(
        rate
    ), lambda x: -2 * np.log(np.cosh((x[0] - 0.5) * theta / 2) / np.cosh(theta / 4))


@wrfm.ResidualForm
def conduction(u, v, w):
    return (1 + u**2) * dot(grad(u), grad(v))


def from_kirchhoff(potential):
    """Solve u + u^3 / 3 = potential."""
    return 2 * np.sinh(np.arcsinh(1.5 * potential) / 3)


def kirchhoff(mesh=None):
    def exact(x):
        return from_kirchhoff(np.exp(x[0]) * np.cos(x[1]) + 1 - x[0] ** 2 / 2)

    return wrfm.Problem(mesh or square(), conduction, unit_load, dirichlet=exact), exact


def slab():
    """The flux along y is nothing but the iterate's error."""
    problem = wrfm.Problem(square(), conduction, dirichlet={"left": 0.0, "right": 1.0})
    return problem, lambda x: from_kirchhoff(4 / 3 * x[0])


def radiating():
    """A wall at 1000 K inside that radiates to 300 K, in SI units."""

    @wrfm.ResidualForm
    def radiation(u, v, w):
        return 5.67e-8 * (u**4 - 300.0**4) * v

    outside = brentq(lambda s: 20 * (1000 - s) - 5.67e-8 * (s**4 - 300.0**4), 300, 1000, xtol=1e-13)
    terms = 20 * wrfm.on(laplace), wrfm.on(radiation, facets="right")
    problem = wrfm.Problem(square(), *terms, dirichlet={"left": 1000.0})
    return problem, lambda x: 1000 + (outside - 1000) * x[0]


@wrfm.ResidualForm
def area(u, v, w):
    return dot(grad(u), grad(v)) / np.sqrt(1 + dot(grad(u), grad(u)))


def scherk(form=area):
    def exact(x):
        return np.log(np.cos(x[1]) / np.cos(x[0]))

    return wrfm.Problem(square(-1.0, 1.0), form, dirichlet=exact), exact


@wrfm.ResidualForm
def navier_stokes(u, p, v, q, w):
    inertia = dot(mul(grad(u), u), v)
    return w.nu * ddot(grad(u), grad(v)) + inertia - p * div(v) - q * div(u)


def kovasznay(reynolds=40.0, form=navier_stokes):
    decay = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2)
    mean = (np.exp(2 * decay) - np.exp(-decay)) / (3 * decay)

    def exact(x):
        fade, turn = np.exp(decay * x[0]), 2 * np.pi * x[1]
        flow = 1 - fade * np.cos(turn), decay / (2 * np.pi) * fade * np.sin(turn)
        return np.array([*flow, (mean - fade**2) / 2])

    mesh = skfem.MeshTri.init_tensor(np.linspace(-0.5, 1, 4), np.linspace(-0.5, 1.5, 5))
    walls = lambda x: (*exact(x)[:2], None)  # noqa: E731
    term = wrfm.on(form, nu=1 / reynolds)
    return wrfm.Problem(mesh, term, dirichlet=walls, components=(2, 1)), exact


SHEAR, LAME = 1.0, 2.0


@wrfm.ResidualForm
def neo_hookean(u, v, w):
    (a, b), (c, d) = grad(u)
    a, d = 1 + a, 1 + d
    volume = a * d - b * c
    inverse_transpose = np.array([[d, -c], [-b, a]]) / volume
    stress = SHEAR * (np.array([[a, b], [c, d]]) - inverse_transpose)
    return ddot(stress + LAME * np.log(volume) * inverse_transpose, grad(v))


def stretched_block(stretch=1.5):
    across = brentq(lambda s: SHEAR * (s**2 - 1) + LAME * np.log(stretch * s), 0.1, 3, xtol=1e-15)
    rollers = {"left": (0.0, None), "bottom": (None, 0.0), "right": (stretch - 1, None)}
    problem = wrfm.Problem(square(), neo_hookean, dirichlet=rollers, components=2)
    return problem, lambda x: np.array([(stretch - 1) * x[0], (across - 1) * x[1]])


def bent_beam(weight=2e-3):
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 10, 11), np.linspace(0, 1, 2)).with_defaults()
    gravity = skfem.LinearForm(lambda v, w: -weight * v[1])
    return wrfm.Problem(mesh, neo_hookean, gravity, dirichlet={"left": 0.0}, components=2)


def p_laplacian():
    """The derivative vanishes at zero, where Newton's method would start."""

    @wrfm.ResidualForm
    def flux(u, v, w):
        return dot(grad(u), grad(u)) * dot(grad(u), grad(v))

    problem = wrfm.Problem(line(), flux, unit_load, dirichlet={lambda x: x[0] == 0: 0.0})
    return problem, lambda x: 0.75 * (1 - (1 - x[0]) ** (4 / 3))


def logarithm():
    """The residual is infinite at zero, and full steps from above overshoot to NaN."""

    @wrfm.ResidualForm
    def reaction(u, v, w):
        return (np.log(u) + 5) * v

    return wrfm.Problem(square(), laplace, reaction), lambda x: np.exp(-5.0) + 0 * x[0]


def steep_layer(nu=0.02):
    """Steady Burgers flow, with a layer at the outflow."""

    @wrfm.ResidualForm
    def burgers(u, v, w):
        return nu * dot(grad(u), grad(v)) + u * grad(u)[0] * v

    def exact(x):
        return np.tanh((1 - x[0]) / (2 * nu))

    return wrfm.Problem(line(), burgers, dirichlet=exact), exact
