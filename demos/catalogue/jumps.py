"""Sources and coefficients that jump where the mesh has no tag, and perhaps no edge."""

import numpy as np
from skfem.models import laplace

import wrfm_skfem as wrfm

from .case import HARD, SINGULAR, SMOOTH, Setup, case
from .manufactured import conduction, source
from .meshes import CENTRED, UNIT, box
from .rules import box_rule


def half_heated(position):
    """A source that is switched on beyond x = position."""

    def exact(x):
        return np.maximum(x[0] - position, 0) ** 2 * (1 + x[1]) + np.exp(x[0]) * np.sin(x[1]) / 10

    heating = wrfm.on(source, f=lambda x: np.where(x[0] > position, -2 * (1 + x[1]), 0.0))
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, heating, dirichlet=exact)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=[position, ()], levels=4))


@case("jump", 2, SMOOTH)
def source_jump_on_edges():
    return half_heated(0.5)


@case("jump", 2, HARD)
def source_jump_inside_cells():
    return half_heated(0.41)


@case("jump", 2, HARD)
def heated_disk():
    radius = 0.45

    def exact(x):
        s = (x[0] ** 2 + x[1] ** 2) / radius**2
        return radius**2 / 4 * np.where(s < 1, 1 - s, -np.log(np.maximum(s, 1)))

    heating = wrfm.on(source, f=lambda x: 1.0 * (np.hypot(x[0], x[1]) < radius))
    problem = wrfm.Problem(box(CENTRED, CENTRED), laplace, heating, dirichlet=exact)
    return Setup(problem, exact, box_rule(CENTRED, CENTRED, panels=30))


def two_layers(position, dim):
    """Conductivity 1 up to x = position and 10 beyond."""

    def conductivity(x):
        return np.where(x[0] > position, 10.0, 1.0)

    def exact(x):
        depth = 2 * (x[0] - position)
        if dim == 1:
            return 1 + np.sin(depth) / conductivity(x)
        return (np.cosh(depth) + np.sinh(depth) / conductivity(x)) * np.cos(2 * x[1])

    terms = [wrfm.on(conduction, k=conductivity)]
    if dim == 1:
        terms.append(wrfm.on(source, f=lambda x: 4 * np.sin(2 * (x[0] - position))))
    rule = box_rule(*[UNIT] * dim, toward=[position, ()][:dim], levels=6)
    return Setup(wrfm.Problem(box(*[UNIT] * dim), *terms, dirichlet=exact), exact, rule)


@case("jump", 2, SMOOTH)
def coefficient_jump_on_edges():
    return two_layers(0.5, 2)


@case("jump", 1, SINGULAR)
def coefficient_jump_inside_a_cell():
    return two_layers(0.41, 1)


@case("jump", 2, HARD)
def coefficient_jump_inside_cells():
    return two_layers(0.41, 2)


@case("jump", 2, (3e-2, 1e-2, 1e-3))
def unmeshed_inclusion():
    """A round inclusion in a uniform field."""
    radius, inner = 0.45, 5.0

    def exact(x):
        s = np.maximum((x[0] ** 2 + x[1] ** 2) / radius**2, 1)
        return x[0] * (1 + (1 - inner) / (1 + inner) / s)

    term = wrfm.on(conduction, k=lambda x: np.where(np.hypot(x[0], x[1]) < radius, inner, 1.0))
    problem = wrfm.Problem(box(CENTRED, CENTRED), term, dirichlet=exact)
    return Setup(problem, exact, box_rule(CENTRED, CENTRED, panels=30))
