"""Problems in time. Their error is measured over space and time together."""

import numpy as np
from scipy.special import erfc
from skfem.models import laplace, mass
from sympy import cos, exp, pi, sin, sqrt

import wrfm_skfem as wrfm

from .case import HARD, SINGULAR, SMOOTH, Setup, case
from .manufactured import manufactured, source, t, x, y, z
from .meshes import CENTRED, UNIT, box
from .rules import box_rule


def until(end, panels=3):
    return (0.0, end), box_rule((0, end), panels=panels, points=4)


def coarse(*bounds):
    return box_rule(*bounds, panels={1: 40, 2: 8, 3: 3}[len(bounds)], points=4)


@case("time", 1, SMOOTH)
def cooling_rod():
    u = exp(-(pi**2) * t) * sin(pi * x) + exp(-9 * pi**2 * t) * sin(3 * pi * x)
    return manufactured(box(UNIT), u, rule=coarse(UNIT), times=until(0.2, panels=8))


@case("time", 1, HARD)
def rod_from_a_step():
    """An insulated rod whose left half starts hot. The truth is a sum of images."""

    def exact(x, t):
        width = 2 * np.sqrt(max(t, 1e-300))
        images = range(-6, 8, 2)
        return (
            sum(erfc((x[0] - s - 0.5) / width) - erfc((x[0] - s + 0.5) / width) for s in images) / 2
        )

    problem = wrfm.Problem(
        box(UNIT), laplace, mass=mass, initial=lambda x: 1.0 * (x[0] < 0.5), time=(0.0, 0.1)
    )
    times = box_rule((0, 0.1), toward=[0], panels=2, points=3)
    return Setup(problem, exact, box_rule(UNIT, toward=[0.5], levels=5, panels=40), times)


@case("time", 1, SINGULAR)
def driven_rod():
    """Twenty periods of a temperature wave that enters from the left."""
    u = exp(-sqrt(pi) * x) * cos(2 * pi * t - sqrt(pi) * x)
    return manufactured(box(UNIT), u, rule=coarse(UNIT), times=until(20.0, panels=13))


@case("time", 1, SINGULAR)
def drifting_pulse():
    spread = 0.01 + 0.04 * t
    u = exp(-((x - 0.2 - t) ** 2) / spread) / sqrt(spread)
    return manufactured(box(UNIT), u, k=0.01, velocity=[1], rule=coarse(UNIT), times=until(0.6))


@case("time", 2, SMOOTH)
def heat_with_a_sheet_source():
    """The paper's heat equation, with the sheet source that makes its formula the solution."""

    def exact(x, t):
        return np.sin(np.abs(x[0]) + x[1] - 1) * np.exp(-(t**2))

    def sheet(x, t):
        return -2 * np.cos(x[1] - 1) * np.exp(-(t**2))

    interval, times = until(1.0)
    problem = wrfm.Problem(
        box(CENTRED, UNIT, cells=(4, 2)),
        laplace,
        wrfm.on(source, f=lambda x, t: 2 * (1 - t) * exact(x, t)),
        wrfm.on(source, facets=lambda x: np.isclose(x[0], 0), f=sheet),
        dirichlet=exact,
        mass=mass,
        initial=lambda x: exact(x, 0.0),
        time=interval,
    )
    return Setup(problem, exact, coarse(CENTRED, UNIT), times)


@case("time", 2, SINGULAR)
def changing_conductivity():
    u, rule = sin(2 * x + t) * exp(-y * t), coarse(UNIT, UNIT)
    mesh = box(UNIT, UNIT)
    return manufactured(
        mesh, u, k=1 + x * t, natural=("top",), robin=1, rule=rule, times=until(1.0)
    )


@case("time", 3, HARD)
def cooling_cube():
    u, mesh = exp(-3 * t) * sin(x + 1) * cos(y) * cos(z), box(UNIT, UNIT, UNIT, cells=2)
    return manufactured(mesh, u, rule=coarse(UNIT, UNIT, UNIT), times=until(0.5, panels=2))
