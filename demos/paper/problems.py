"""The paper's five experiments, as printed and repaired.

Each formula of the paper has a kink or a jump, so it does not solve the equation as printed. With
`repaired=True` the right side gains the sheet source of the kink, or an `Interface` the jump, and
the formula is the solution.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skfem
import sympy as sp
from skfem.models import laplace, mass

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import numeric, source, t, x, y, z
from demos.catalogue.meshes import CENTRED, UNIT, box
from demos.catalogue.singular import helmholtz_series
from demos.catalogue.systems import laplacian

MESHES = Path(__file__).parents[2] / "meshes"

# Values of the solutions of the printed problems, by a series and by graded quartic elements.
HELMHOLTZ_VALUES = {(0.2, 0.5): 0.40743988}
STATIC_HEAT_VALUES = {(0.15, 0.5): 0.3895718, (0.1, 0.3): 0.4996266, (0.45, 0.8): -0.2402162}

HEAT_FORMULA = sp.sin(abs(x) + abs(y) - 1) * sp.exp(-(t**2))
HEAT_SOURCE = 2 * (t - 1) * HEAT_FORMULA
HEAT_SHEET = 2 * sp.cos(y - 1) * sp.exp(-(t**2))


class Experiment(NamedTuple):
    """A problem, and the paper's formula as a callable of `x`, or of `(x, t)` with `time=`."""

    problem: wrfm.Problem
    formula: Callable


def helmholtz(*, repaired=False, mesh=None):
    """The Helmholtz equation on [-1, 1] x [0, 1]. As printed, `helmholtz_series` solves it."""
    u, formula = sp.Function("u")(x, y), sp.sinh(abs(x)) * sp.cos(y**2)
    right = sp.sinh(abs(x)) * ((2 - 4 * y**2) * sp.cos(y**2) - 2 * sp.sin(y**2))
    if repaired:
        right += 2 * sp.DiracDelta(x) * sp.cos(y**2)
    mesh = mesh or box(CENTRED, UNIT, cells=(4, 2))
    problem = wrfm.Problem.from_equations(mesh, sp.Eq(laplacian(u) + u, right), u, formula)
    return Experiment(problem, numeric(formula, 2))


def perforated_helmholtz(*, repaired=False):
    """The same equation on [-2, 1] x [0, 1] less eight disks."""
    return helmholtz(repaired=repaired, mesh=wrfm.load_mesh(MESHES / "perforated_rectangle.msh"))


def static_heat(*, repaired=False):
    """The unit square less its middle ninth. The formula jumps along the diagonals."""
    u, side = sp.Function("u")(x, y), (x - y) * (x + y - 1)
    formula = sp.Piecewise(
        (9 * (x**2 - x) / 2 + 1, side > 0), (9 * (y - y**2) / 2 - 1, side < 0), (0, True)
    )
    values = {("left", "right"): 1.0, ("bottom", "top"): -1.0, "holes": 0.0}
    if repaired:
        return Experiment(_static_heat_with_jumps(values), numeric(formula, 2))
    mesh = wrfm.load_mesh(MESHES / "square_with_hole.msh")
    problem = wrfm.Problem.from_equations(mesh, sp.Eq(laplacian(u), 9 * sp.sign(side)), u, values)
    return Experiment(problem, numeric(formula, 2))


def _static_heat_with_jumps(values):
    """The mesh has the diagonals as facets. The formula's flux is continuous across them."""
    outer = np.array([[0, 1, 1, 0], [0, 0, 1, 1]])
    sides = [[k, (k + 1) % 4, 4 + (k + 1) % 4, 4 + k] for k in range(4)]
    mesh = skfem.MeshQuad(np.hstack([outer, (1 + outer) / 3]), np.transpose(sides))
    mesh = mesh.to_meshtri().refined().with_defaults()
    mesh = mesh.with_boundaries({"holes": lambda p: abs(p - 0.5).max(axis=0) < 0.2})

    def beside(p):
        return abs(p[0] - 0.5) > abs(p[1] - 0.5)

    def diagonals(p):
        return np.isclose(abs(p[0] - 0.5), abs(p[1] - 0.5))

    return wrfm.Problem(
        mesh,
        laplace,
        wrfm.on(source, f=lambda p: np.where(beside(p), -9.0, 9.0)),
        wrfm.Interface(diagonals, jump=lambda p: 9 * (p[0] ** 2 - p[0]) + 2, cells=beside),
        dirichlet=values,
    )


def poisson_3d(*, repaired=False, mesh=None):
    """Poisson's equation on [0, 1] x [-π/2, π/2] x [0, 1/2]."""
    u, profile, half = sp.Function("u")(x, y, z), sp.sin(y) * sp.exp(-z), sp.Rational(1, 2)
    formula = (x - sp.Heaviside(x - half, 0)) ** 2 * profile
    right = 2 * profile
    if repaired:
        right -= 2 * sp.DiracDelta(x - half) * profile
    mesh = mesh or box(UNIT, (-np.pi / 2, np.pi / 2), (0, 0.5), cells=(2, 4, 1))
    equation = sp.Eq(sum(u.diff(axis, 2) for axis in u.args), right)
    return Experiment(wrfm.Problem.from_equations(mesh, equation, u, formula), numeric(formula, 3))


def heat(*, repaired=False, mesh=None):
    """The heat equation on [-1, 1] x [0, 1], with time in [0, 1] as the mesh's third axis."""
    u = sp.Function("u")(x, y, t)
    right = HEAT_SOURCE + (HEAT_SHEET * sp.DiracDelta(x) if repaired else 0)
    equation = sp.Eq(u.diff(x, 2) + u.diff(y, 2) - u.diff(t), right)
    mesh = mesh or box(CENTRED, UNIT, UNIT, cells=(4, 2, 2))
    all_but_last = {("left", "right", "bottom", "top", "back"): HEAT_FORMULA}
    problem = wrfm.Problem.from_equations(mesh, equation, u, all_but_last)
    return Experiment(problem, numeric(HEAT_FORMULA.subs(t, z), 3))


def heat_in_time(*, repaired=False):
    """The same heat equation through `time=`."""
    formula = numeric(HEAT_FORMULA, 2)
    terms = [laplace, wrfm.on(source, f=numeric(-HEAT_SOURCE, 2))]
    if repaired:
        sheet = numeric(-HEAT_SHEET, 2)
        terms.append(wrfm.on(source, facets=lambda p: np.isclose(p[0], 0), f=sheet))
    problem = wrfm.Problem(
        box(CENTRED, UNIT, cells=(4, 2)),
        *terms,
        dirichlet=formula,
        mass=mass,
        initial=lambda p: formula(p, 0.0),
        time=UNIT,
    )
    return Experiment(problem, formula)


# In the paper's order. Each takes `repaired=True`.
EXPERIMENTS = {
    recipe.__name__: recipe
    for recipe in (helmholtz, perforated_helmholtz, static_heat, poisson_3d, heat)
}

__all__ = [
    "EXPERIMENTS",
    "HELMHOLTZ_VALUES",
    "STATIC_HEAT_VALUES",
    "Experiment",
    "heat",
    "heat_in_time",
    "helmholtz",
    "helmholtz_series",
    "perforated_helmholtz",
    "poisson_3d",
    "static_heat",
]
