"""Corners, slits, junctions and data with a jump."""

import numpy as np
from scipy.special import spence
from skfem import LinearForm
from skfem.models import laplace

import wrfm_skfem as wrfm

from . import meshes
from .case import HARD, SINGULAR, Setup, case
from .manufactured import conduction, reaction, source
from .meshes import CENTRED, UNIT, box, in_l_shape, polar
from .rules import box_rule

# With its slow part summed in closed form the series falls as n⁻⁴: this leaves about 1e-9.
HELMHOLTZ_TERMS = 200


def corner_rule(height=CENTRED):
    return box_rule(CENTRED, height, toward=[0, 0], panels=14, points=4)


def corner_mode(exponent, wave=np.sin):
    def mode(x):
        radius, angle = polar(x)
        return radius**exponent * wave(exponent * angle)

    return mode


@case("singular", 2, SINGULAR)
def l_shape():
    exact = corner_mode(2 / 3)
    problem = wrfm.Problem(meshes.l_shape(), laplace, dirichlet=exact)
    return Setup(problem, exact, corner_rule().where(in_l_shape))


@case("singular", 2, SINGULAR)
def rotated_l_shape():
    turn = meshes.rotation(0.7)

    def exact(x):
        radius, angle = polar(np.tensordot(meshes.rotation(-0.2), x, 1))
        return radius ** (2 / 3) * np.sin(2 / 3 * (angle - 0.5))

    mesh = meshes.mapped(meshes.unstructured_l_shape(), lambda p: turn @ p)
    problem = wrfm.Problem(mesh, laplace, dirichlet=exact)
    return Setup(problem, exact, corner_rule().where(in_l_shape).transformed(turn))


@case("singular", 2, SINGULAR)
def dirichlet_jump():
    def exact(x):
        return np.arctan2(np.abs(x[1]), x[0])

    problem = wrfm.Problem(box(CENTRED, UNIT, cells=(4, 2)), laplace, dirichlet=exact)
    return Setup(problem, exact, corner_rule(UNIT))


@case("singular", 2, SINGULAR)
def dirichlet_jump_inside_a_facet():
    def exact(x):
        return np.arctan2(np.abs(x[1]), x[0] - 0.31)

    problem = wrfm.Problem(box(UNIT, UNIT), laplace, dirichlet=exact)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=[0.31, 0], levels=12, points=4))


@case("singular", 2, SINGULAR)
def slit():
    exact = corner_mode(1 / 2)
    return Setup(wrfm.Problem(meshes.slit_square(), laplace, dirichlet=exact), exact, corner_rule())


@case("singular", 2, SINGULAR)
def insulated_crack():
    """The solution jumps across the crack."""
    exact = corner_mode(1 / 2, np.cos)
    outside = {lambda x: np.abs(x).max(axis=0) > 0.99: exact}
    problem = wrfm.Problem(meshes.slit_square(), laplace, dirichlet=outside)
    return Setup(problem, exact, corner_rule())


@case("singular", 2, SINGULAR)
def dirichlet_neumann_junction():
    def exact(x):
        return np.sqrt(x[0] + 1j * np.abs(x[1])).imag

    held = {lambda x: (x[0] > 0) | (x[1] > 0): exact}
    problem = wrfm.Problem(box(CENTRED, UNIT, cells=(4, 2)), laplace, dirichlet=held)
    return Setup(problem, exact, corner_rule(UNIT))


def checkerboard(exponent):
    """Kellogg's solution r^exponent μ(θ), with the conductivity that belongs to it."""
    contrast = np.tan(np.pi * exponent / 4) ** -2
    rho, sigma = np.pi / 4, np.pi / 4 - np.pi / (2 * exponent)
    amplitudes = np.cos(exponent * np.array([np.pi / 2 - sigma, rho, sigma, np.pi / 2 - rho]))
    phases = np.array([np.pi / 2 - rho, np.pi - sigma, np.pi + rho, 1.5 * np.pi + sigma])

    def exact(x):
        radius, angle = polar(x)
        quadrant = np.clip(angle // (np.pi / 2), 0, 3).astype(int)
        profile = amplitudes[quadrant] * np.cos(exponent * (angle - phases[quadrant]))
        return radius**exponent * profile

    problem = wrfm.Problem(
        box(CENTRED, CENTRED),
        wrfm.on(conduction, cells=lambda x: x[0] * x[1] > 0, k=contrast),
        wrfm.on(conduction, cells=lambda x: x[0] * x[1] < 0, k=1.0),
        dirichlet=exact,
    )
    return Setup(problem, exact, corner_rule())


@case("singular", 2, (1e-1, 1e-2, 1e-3))
def kellogg():
    return checkerboard(0.1)


@case("singular", 2, (1e-2, 1e-4, 1e-5))
def mild_checkerboard():
    return checkerboard(0.5)


@case("singular", 3, HARD)
def reentrant_edge():
    exact = corner_mode(2 / 3)
    rule = box_rule(CENTRED, CENTRED, UNIT, toward=[0, 0, ()], levels=4, points=3)
    problem = wrfm.Problem(meshes.l_shape(UNIT, cells=(4, 4, 2)), laplace, dirichlet=exact)
    return Setup(problem, exact, rule.where(in_l_shape))


@case("singular", 1, SINGULAR)
def unbounded_source():
    @LinearForm
    def load(v, w):
        return 0.75 * v / np.sqrt(w.x[0])

    problem = wrfm.Problem(box(UNIT), laplace, load, dirichlet=0.0)
    return Setup(problem, lambda x: x[0] - np.abs(x[0]) ** 1.5, box_rule(UNIT, toward=[0]))


def helmholtz_formula(x):
    return np.sinh(np.abs(x[0])) * np.cos(x[1] ** 2)


def helmholtz_terms():
    """The paper's Helmholtz equation as printed, with its sign turned."""

    def load(x):
        y = x[1]
        return -np.sinh(np.abs(x[0])) * ((2 - 4 * y**2) * np.cos(y**2) - 2 * np.sin(y**2))

    return [laplace, wrfm.on(reaction, rate=-1.0), wrfm.on(source, f=load)]


def helmholtz_series(x):
    """The solution of the paper's Helmholtz problem on [-1, 1] x [0, 1], as printed."""
    distance, y = np.abs(x[0]), np.asarray(x[1])
    decay = np.exp(np.pi * (1j * y - distance))
    slow = 2 / np.pi**2 * (spence(1 - decay) - np.cos(1) * spence(1 + decay)).imag
    (nodes,), weights = box_rule(UNIT)
    total = helmholtz_formula(x) + slow
    for n in range(1, HELMHOLTZ_TERMS + 1):
        wave = n * np.pi
        mu = np.sqrt(wave**2 - 1)
        amplitude = 2 * weights @ (np.cos(nodes**2) * np.sin(wave * nodes))
        profile = np.exp(-mu * distance) - np.exp(-mu * (2 - distance))
        term = amplitude * profile / (mu * (1 + np.exp(-2 * mu)))
        summed = 2 * (1 - (-1) ** n * np.cos(1)) * np.exp(-wave * distance) / wave**2
        total = total + (term - summed) * np.sin(wave * y)
    return total


@case("singular", 2, SINGULAR)
def helmholtz_as_printed():
    mesh = box(CENTRED, UNIT, cells=(4, 2))
    problem = wrfm.Problem(mesh, *helmholtz_terms(), dirichlet=helmholtz_formula)
    rule = box_rule(CENTRED, UNIT, toward=[0, UNIT], levels=6, points=4)
    return Setup(problem, helmholtz_series, rule)
