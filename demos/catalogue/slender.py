"""Beams in plane strain, whose tips move a long way for a small error in the balance."""

from functools import cache

import numpy as np
import skfem
from skfem import LinearForm
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm

from .case import Case, Setup, case
from .meshes import box, mapped, rotation
from .rules import box_rule

TOLERANCES = (1e-3, 1e-5, 1e-6)
POISSON = 0.3
ACROSS = (-0.5, 0.5)
# The effect of a clamp has faded to a rigid motion at this many thicknesses from it.
FADED = 4.0
SOLID = linear_elasticity(*lame_parameters(1.0, POISSON))


def flexure(x, length):
    """Saint-Venant's displacement under a unit force at the tip. It warps the section at x = 0."""
    (s, y), modulus, ratio = x, 1 / (1 - POISSON**2), POISSON / (1 - POISSON)
    along = -y * ((6 * length - 3 * s) * s + (2 + ratio) * (y**2 - 0.25))
    across = 3 * ratio * y**2 * (length - s) + (4 + 5 * ratio) * s / 4 + (3 * length - s) * s**2
    return 2 / modulus * np.array([along, across])


@cache
def clamp_effect(length):
    """Return the displacement that undoes the warping, by finite elements on a stub of the beam."""
    mesh, undone = box((0, FADED), ACROSS, cells=(8, 2)), {"left": lambda x: -flexure(x, length)}
    stub = wrfm.solve_fem(wrfm.Problem(mesh, SOLID, dirichlet=undone, components=2), tol=2e-5)
    end = stub([[FADED, FADED], ACROSS])
    shift, turn = end.mean(axis=1, keepdims=True), end[0, 0] - end[0, 1]

    def effect(x):
        rigid = shift + turn * np.array([-x[1], x[0] - FADED])
        return np.where(x[0] < FADED, stub(np.clip(x, [[0], [-0.5]], [[FADED], [0.5]])), rigid)

    return effect


def cantilever(length, degrees=0):
    """A beam of unit thickness, clamped at one end and sheared at the other."""
    turn = rotation(np.radians(degrees))

    @LinearForm
    def shear(v, w):
        y = np.tensordot(turn[:, 1], w.x, 1)
        return 6 * (0.25 - y**2) * dot(turn[:, 1, None, None], v)

    def exact(x):
        return turn @ (flexure(turn.T @ x, length) + clamp_effect(length)(turn.T @ x))

    mesh = mapped(box((0, length), ACROSS, cells=(4, 1), shape=skfem.MeshQuad), lambda x: turn @ x)
    terms = SOLID, wrfm.on(shear, facets="right")
    problem = wrfm.Problem(mesh, *terms, dirichlet={"left": (0.0, 0.0)}, components=2)
    return Setup(problem, exact, box_rule((0, length), ACROSS, panels=6).transformed(turn))


def _beam(length, degrees=0):
    name = f"{'turned_' if degrees else ''}cantilever_{length}"
    return Case(name, "slender", 2, TOLERANCES, lambda: cantilever(length, degrees))


cantilever_10, cantilever_100, cantilever_1000 = (_beam(length) for length in (10, 100, 1000))
turned_10, turned_100, turned_1000 = (_beam(length, 30) for length in (10, 100, 1000))


def layered_strip(length, moduli, strains):
    """A clamped strip of unit thickness, whose equally thick layers expand along it by `strains`.

    Without Poisson's effect, sections stay plane except within a thickness of the free end. That
    changes the L2 norm by a share of length^-2.5.
    """
    moduli, strains, count = np.array(moduli), np.array(strains), len(moduli)
    ends = np.linspace(0, 1, count + 1)
    area, first, second = (np.diff(ends**k) / k * moduli for k in (1, 2, 3))
    stiffness = [[area.sum(), first.sum()], [first.sum(), second.sum()]]
    stretch, bend = np.linalg.solve(stiffness, [area @ strains, first @ strains])

    def exact(x):
        return np.array([(stretch + bend * x[1]) * x[0], -bend * x[0] ** 2 / 2])

    mesh, terms = box((0, length), (0, 1), cells=(4, count), shape=skfem.MeshQuad), []
    heat = LinearForm(lambda v, w: w.stress * v.grad[0, 0])
    for low, modulus, strain in zip(ends, moduli, strains, strict=False):
        cells = mesh.elements_satisfying(lambda x, low=low: (low < x[1]) & (x[1] < low + 1 / count))
        terms.append(wrfm.on(linear_elasticity(0.0, modulus / 2), cells=cells))
        terms.append(wrfm.on(heat, cells=cells, stress=modulus * strain))
    problem = wrfm.Problem(mesh, *terms, dirichlet={"left": (0.0, 0.0)}, components=2)
    return Setup(problem, exact, box_rule((0, length), (0, 1), panels=6))


@case("slender", 2, TOLERANCES)
def bimetal():
    return layered_strip(500, [200e9, 110e9], [1.2e-3, 1.9e-3])
