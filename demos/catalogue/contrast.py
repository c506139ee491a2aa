"""Materials whose conductivities lie many orders of magnitude apart."""

import numpy as np
from skfem.models import unit_load
from sympy import exp, sin

import wrfm_skfem as wrfm

from .case import SINGULAR, SMOOTH, Setup, case
from .manufactured import conduction, manufactured, source, x, y
from .meshes import CENTRED, UNIT, box
from .rules import box_rule


@case("contrast", 1, SMOOTH)
def layered_wall():
    """Five layers under a unit source, insulated on the left."""
    conductivities = np.array([1, 1e4, 1e-3, 1e6, 1e-1])
    ends = np.linspace(0, 1, 6)

    def exact(x):
        layers = zip(ends, ends[1:], conductivities, strict=False)
        return sum((b**2 - np.clip(x[0], a, b) ** 2) / (2 * k) for a, b, k in layers)

    terms = [wrfm.on(conduction, cells=np.array([i]), k=k) for i, k in enumerate(conductivities)]
    problem = wrfm.Problem(box(UNIT, cells=5), *terms, unit_load, dirichlet={"right": 0.0})
    return Setup(problem, exact, box_rule(UNIT))


def two_halves(dim, stiff):
    def exact(x):
        depth = np.sqrt(dim - 1) * x[0]
        across = np.cosh(depth) + np.sinh(depth) / np.where(x[0] > 0, stiff, 1)
        return across * np.prod(np.cos(x[1:]), axis=0)

    bounds = [CENTRED] + [UNIT] * (dim - 1)
    problem = wrfm.Problem(
        box(*bounds, cells=2),
        wrfm.on(conduction, cells=lambda x: x[0] < 0, k=1.0),
        wrfm.on(conduction, cells=lambda x: x[0] > 0, k=stiff),
        dirichlet=exact,
    )
    return Setup(problem, exact, box_rule(*bounds))


@case("contrast", 2, SMOOTH)
def two_materials():
    return two_halves(2, 1e6)


@case("contrast", 3, SINGULAR)
def two_materials_3d():
    return two_halves(3, 1e4)


def square_inclusion(inner):
    """The potential cos(πx) cos(πy) / k, which is level on the edge of the inclusion."""

    def inside(x):
        return np.abs(x).max(axis=0) < 0.5

    def potential(x):
        return np.cos(np.pi * x[0]) * np.cos(np.pi * x[1])

    def exact(x):
        return 1 + potential(x) / np.where(inside(x), inner, 1)

    problem = wrfm.Problem(
        box(CENTRED, CENTRED).with_subdomains({"in": inside, "out": lambda x: ~inside(x)}),
        wrfm.on(conduction, cells="in", k=inner),
        wrfm.on(conduction, cells="out", k=1.0),
        wrfm.on(source, f=lambda x: 2 * np.pi**2 * potential(x)),
        dirichlet=exact,
    )
    return Setup(problem, exact, box_rule(CENTRED, CENTRED))


@case("contrast", 2, SMOOTH)
def floating_inclusion():
    """A good conductor that touches no boundary: only the balance of flux sets its level."""
    return square_inclusion(1e6)


@case("contrast", 2, SMOOTH)
def insulating_inclusion():
    return square_inclusion(1e-6)


@case("contrast", 2, SINGULAR)
def nearly_perfect_conductor():
    return square_inclusion(1e12)


@case("contrast", 2, SINGULAR)
def nearly_perfect_insulator():
    return square_inclusion(1e-12)


@case("contrast", 2, SMOOTH)
def graded_material():
    return manufactured(box(UNIT, UNIT), sin(2 * x + y) + y**2, k=exp(14 * x * y))
