"""Beams and plates: equations of fourth order, and one of sixth."""

import numpy as np
import skfem
import sympy as sp
from numpy.polynomial import Legendre

import wrfm_skfem as wrfm

from .case import HARD, SINGULAR, Setup, case
from .manufactured import numeric, x, y
from .meshes import CENTRED, UNIT, box, in_l_shape, l_shape
from .rules import box_rule, mesh_rule
from .systems import laplacian

# Even polynomials per axis in the clamped plate's series, which then holds ten digits.
PLATE_TERMS = 24
# Polynomials per axis for the cantilever, whose singular corners leave it about six digits.
CANTILEVER_TERMS = 36
# Sines per axis under a point load, which leave a relative L2 error near 1e-8.
NAVIER_TERMS = 600
POISSON_RATIO = 0.3
# The exponent of the strongest singularity at a clamped corner of 270 degrees, less one.
CORNER_EXPONENT = 0.544483736782464


def plate(load, second_condition):
    u = sp.Function("u")(x, y)
    sides = {("left", "right", "bottom", "top"): [sp.Eq(u, 0), sp.Eq(second_condition(u), 0)]}
    equation = sp.Eq(laplacian(laplacian(u)), load)
    return wrfm.Problem.from_equations(box(UNIT, UNIT), equation, u, boundary=sides)


def clamped_to(mesh, exact, load):
    u = sp.Function("u")(x, y)
    sides = [sp.Eq(u, exact), sp.Eq(wrfm.dn(u), wrfm.dn(exact))]
    return wrfm.Problem.from_equations(mesh, sp.Eq(laplacian(laplacian(u)), load), u, None, sides)


def free_edge(u):
    """Kirchhoff's conditions on a straight edge: no bending moment, and no shear force."""
    along = laplacian(u) - wrfm.dn(wrfm.dn(u))
    moment = wrfm.dn(wrfm.dn(u)) + POISSON_RATIO * along
    return [sp.Eq(moment, 0), sp.Eq(wrfm.dn(laplacian(u) + (1 - POISSON_RATIO) * along), 0)]


def cantilever_series():
    """The plate clamped at x = 0 under a unit load, by minimising its energy over polynomials."""
    bent = [Legendre.basis(n, domain=UNIT).integ(2, lbnd=0) for n in range(CANTILEVER_TERMS)]
    modes = bent, [Legendre.basis(n, domain=UNIT) for n in (0, 1)] + bent
    (nodes,), weights = box_rule(UNIT, panels=1, points=CANTILEVER_TERMS + 4)
    jets = [[np.array([m.deriv(k)(nodes) for m in own]) for k in range(3)] for own in modes]

    def product(first, second):
        pairs = zip(jets, first, second, strict=True)
        return np.kron(*(jet[i] * weights @ jet[j].T for jet, i, j in pairs))

    xx, xy, yy = (2, 0), (1, 1), (0, 2)
    stiffness = product(xx, xx) + product(yy, yy) + 2 * (1 - POISSON_RATIO) * product(xy, xy)
    stiffness += POISSON_RATIO * (product(xx, yy) + product(yy, xx))
    load = np.kron(*(jet[0] @ weights for jet in jets))
    amplitudes = np.linalg.solve(stiffness, load).reshape(CANTILEVER_TERMS, -1)

    def deflection(x):
        along, across = (np.array([m(t) for m in own]) for own, t in zip(modes, x, strict=True))
        return (amplitudes.T @ along * across).sum(axis=0)

    return deflection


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


@case("plate", 1, SINGULAR)
def rail_on_foundation():
    """A wheel on a rail so long that its ends do not feel it."""
    u, decay, wheel = sp.Function("u")(x), 60, 0.1
    equation = sp.Eq(u.diff(x, 4) + 4 * decay**4 * u, sp.DiracDelta(x - wheel))
    ends = [sp.Eq(u.diff(x, 2), 0), sp.Eq(u.diff(x, 3), 0)]
    s = decay * abs(x - wheel)
    exact = sp.exp(-s) * (sp.cos(s) + sp.sin(s)) / (8 * decay**3)
    problem = wrfm.Problem.from_equations(box(CENTRED), equation, u, boundary=ends)
    return Setup(problem, numeric(exact, 1), box_rule(CENTRED))


@case("plate", 2, SINGULAR)
def plate_under_point_load():
    waves = np.pi * np.arange(1, NAVIER_TERMS + 1)
    amplitudes = 4 * np.outer(np.sin(0.3 * waves), np.sin(0.6 * waves))
    amplitudes /= np.add.outer(waves**2, waves**2) ** 2

    def deflection(x):
        along, across = (np.sin(np.multiply.outer(axis, waves)) for axis in x)
        return (along @ amplitudes * across).sum(axis=-1)

    problem = plate(sp.DiracDelta(x - 0.3) * sp.DiracDelta(y - 0.6), laplacian)
    return Setup(problem, deflection, box_rule(UNIT, UNIT))


@case("plate", 2, (1e-2, 1e-4, 1e-5))
def round_plate_under_point_load():
    mesh, square = skfem.MeshTri2.init_circle(2), (x - 0.2) ** 2 + (y - 0.1) ** 2
    exact = square * sp.log(square) / (16 * sp.pi)
    problem = clamped_to(mesh, exact, sp.DiracDelta(x - 0.2) * sp.DiracDelta(y - 0.1))
    return Setup(problem, numeric(exact, 2), mesh_rule(mesh))


@case("plate", 2, HARD)
def cantilever_plate():
    u = sp.Function("u")(x, y)
    sides = {"left": [sp.Eq(u, 0), sp.Eq(wrfm.dn(u), 0)], ("right", "bottom", "top"): free_edge(u)}
    equation = sp.Eq(laplacian(laplacian(u)), 1)
    problem = wrfm.Problem.from_equations(box(UNIT, UNIT), equation, u, boundary=sides)
    return Setup(problem, cantilever_series(), box_rule(UNIT, UNIT))


@case("plate", 2, (1e-2, 1e-4, 1e-5))
def l_shaped_plate():
    """Grisvard's solution, which is clamped on both sides of the re-entrant corner."""
    less, more = CORNER_EXPONENT - 1, CORNER_EXPONENT + 1

    def sines(angle):
        return sp.sin(less * angle) / less - sp.sin(more * angle) / more

    def cosines(angle):
        return sp.cos(less * angle) - sp.cos(more * angle)

    angle, opening = sp.atan2(-x - y, y - x) + 3 * sp.pi / 4, 3 * np.pi / 2
    shape = sines(opening) * cosines(angle) - sines(angle) * cosines(opening)
    exact = (x**2 + y**2) ** (more / 2) * shape
    rule = box_rule(CENTRED, CENTRED, toward=[(0,), (0,)], levels=4).where(in_l_shape)
    return Setup(clamped_to(l_shape(), exact, 0), numeric(exact, 2), rule)


@case("plate", 2, SINGULAR)
def sixth_order():
    u, exact = sp.Function("u")(x, y), sp.sin(5 * x + y**2) * sp.exp(y)

    def operator(w):
        return laplacian((2 + x * y) * laplacian(laplacian(w)))

    def traces(w):
        return w, wrfm.dn(w), wrfm.dn(wrfm.dn(w))

    sides = list(map(sp.Eq, traces(u), traces(exact)))
    equation = sp.Eq(operator(u), operator(exact))
    problem = wrfm.Problem.from_equations(box(UNIT, UNIT), equation, u, boundary=sides)
    return Setup(problem, numeric(exact, 2), box_rule(UNIT, UNIT))
