"""Beams and plates: equations of fourth order."""

import numpy as np
import sympy as sp
from numpy.polynomial import Legendre

import wrfm_skfem as wrfm

from .case import SINGULAR, Setup, case
from .manufactured import numeric, x, y
from .meshes import UNIT, box
from .rules import box_rule
from .systems import laplacian

# Even polynomials per axis in the clamped plate's series, which then holds ten digits.
PLATE_TERMS = 24


def plate(load, second_condition):
    u = sp.Function("u")(x, y)
    sides = {("left", "right", "bottom", "top"): [sp.Eq(u, 0), sp.Eq(second_condition(u), 0)]}
    equation = sp.Eq(laplacian(laplacian(u)), load)
    return wrfm.Problem.from_equations(box(UNIT, UNIT), equation, u, boundary=sides)


def clamped_series():
    """The deflection under a unit load, by Galerkin's method on Legendre polynomials."""
    modes = [Legendre.basis(2 * n + 2, domain=UNIT).integ(2, lbnd=0) for n in range(PLATE_TERMS)]
    (nodes,), weights = box_rule(UNIT, panels=1, points=2 * PLATE_TERMS + 4)
    jets = [np.array([mode.deriv(order)(nodes) for mode in modes]) for order in range(3)]
    mass, slope, bending = (jet * weights @ jet.T for jet in jets)
    stiffness = np.kron(bending, mass) + 2 * np.kron(slope, slope) + np.kron(mass, bending)
    load = jets[0] @ weights
    amplitudes = np.linalg.solve(stiffness, np.kron(load, load)).reshape(PLATE_TERMS, -1)

    def deflection(x):
        along, across = (np.array([mode(axis) for mode in modes]) for axis in np.asarray(x))
        return (np.tensordot(amplitudes, along, 1) * across).sum(axis=0)

    return deflection


@case("plate", 2, (1e-2, 1e-4, 1e-5))
def clamped_plate():
    return Setup(plate(1, wrfm.dn), clamped_series(), box_rule(UNIT, UNIT))


@case("plate", 2, SINGULAR)
def simply_supported_plate():
    u = sp.sin(sp.pi * x) * sp.sin(2 * sp.pi * y)
    return Setup(plate(laplacian(laplacian(u)), laplacian), numeric(u, 2), box_rule(UNIT, UNIT))


@case("plate", 1, SINGULAR)
def tapered_cantilever():
    u, stiffness = sp.Function("u")(x), 2 - x
    exact = sp.cosh(2 * x) - sp.cos(3 * x)

    def moment(deflection):
        return stiffness * deflection.diff(x, 2)

    free = [sp.Eq(moment(u).diff(x, n), moment(exact).diff(x, n)) for n in (0, 1)]
    ends = {"left": [sp.Eq(u, 0), sp.Eq(wrfm.dn(u), 0)], "right": free}
    equation = sp.Eq(moment(u).diff(x, 2), moment(exact).diff(x, 2))
    problem = wrfm.Problem.from_equations(box(UNIT), equation, u, boundary=ends)
    return Setup(problem, numeric(exact, 1), box_rule(UNIT))
