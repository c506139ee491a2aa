"""Periodic sides, interfaces, rollers, conductors, supports and constraints."""

import numpy as np
import skfem
import sympy as sp
from scipy.integrate import quad
from skfem.models import laplace, mass
from skfem.models.elasticity import lame_parameters, linear_elasticity
from sympy import cos, exp, pi, sin

import wrfm_skfem as wrfm

from .case import SINGULAR, SMOOTH, Setup, case
from .manufactured import conduction, normal_flux, numeric, source, x, y
from .meshes import CENTRED, UNIT, box, mapped, rotation
from .rules import box_rule, mesh_rule
from .singular import corner_mode, corner_rule
from .systems import body_force, laplacian, stokes, traction


def skewed(mesh):
    """Slide the vertices of the unit square, so that the facets of opposite sides do not match."""
    return mapped(mesh, lambda p: p + 0.1 * np.sin(np.pi * p) * p[::-1])


def load_of(u, k=1):
    return -sum((k * u.diff(axis)).diff(axis) for axis in (x, y))


def middle(p):
    return np.isclose(p[0], 0.5)


def right_half(p):
    return p[0] > 0.5


@case("holds", 2, SMOOTH)
def periodic_laminate():
    """Layers of conductivity 1 and 10 under a unit mean gradient. Their harmonic mean is 20/11."""

    def exact(p):
        return np.interp(p[0], [0, 0.5, 1], [0, 10 / 11, 1]) - 31 / 44

    mesh, k = box(UNIT, UNIT), lambda p: np.where(right_half(p), 10.0, 1.0)
    sides = wrfm.Periodic("left", "right", offset=1.0), wrfm.Periodic("bottom", "top")
    return Setup(wrfm.Problem(mesh, wrfm.on(conduction, k=k), *sides), exact, mesh_rule(mesh))


@case("holds", 2, SMOOTH)
def periodic_cell():
    """A smooth medium and a peak across the cell's corner, on facets that do not match."""
    u = exp(2 * cos(2 * pi * x - 0.4) + cos(2 * pi * y + 0.7)) + 3 * x
    k, mesh = 2 + sin(2 * pi * x) * cos(2 * pi * y), skewed(box(UNIT, UNIT))
    problem = wrfm.Problem(
        mesh,
        wrfm.on(conduction, k=numeric(k, 2)),
        mass,
        wrfm.on(source, f=numeric(load_of(u, k) + u, 2)),
        wrfm.Periodic("left", "right", offset=3.0),
        wrfm.Periodic("top", "bottom"),
    )
    return Setup(problem, numeric(u, 2), mesh_rule(mesh))


@case("holds", 2, SMOOTH)
def bloch_wave():
    u = exp(sp.I * (1.3 * x - 0.8 * y)) * (2 + sin(2 * pi * x) * cos(2 * pi * y))
    mesh = skewed(box(UNIT, UNIT))
    problem = wrfm.Problem(
        mesh,
        laplace,
        -9 * wrfm.on(mass),
        wrfm.on(source, f=numeric(load_of(u) - 9 * u, 2)),
        wrfm.Periodic("left", "right", factor=np.exp(1.3j)),
        wrfm.Periodic("bottom", "top", factor=np.exp(-0.8j)),
    )
    return Setup(problem, numeric(u, 2), mesh_rule(mesh))


@case("holds", 2, SMOOTH)
def contact_resistance():
    """Two materials, with a conductance between them that varies along the contact."""
    h, left = 1 + 4 * y**2, exp(x) * cos(2 * y)
    flux = left.diff(x).subs(x, 0.5)
    right = left.subs(x, 0.5) + flux / h + flux / 5 * sin(x - 0.5)
    u, mesh = sp.Piecewise((right, x > 0.5), (left, True)), box(UNIT, UNIT)
    f = sp.Piecewise((load_of(right, 5), x > 0.5), (load_of(left), True))
    problem = wrfm.Problem(
        mesh,
        wrfm.on(conduction, k=lambda p: np.where(right_half(p), 5.0, 1.0)),
        wrfm.on(source, f=numeric(f, 2)),
        wrfm.Interface(middle, conductance=numeric(h, 2)),
        dirichlet=numeric(u, 2),
    )
    return Setup(problem, numeric(u, 2), mesh_rule(mesh))


@case("holds", 2, SINGULAR)
def crack_inside_a_mesh():
    """The solution of `insulated_crack`, on a mesh that is not slit."""
    exact = corner_mode(1 / 2, np.cos)
    crack = wrfm.Interface(lambda p: (p[0] > 0) & np.isclose(p[1], 0), conductance=0.0)
    return Setup(
        wrfm.Problem(box(CENTRED, CENTRED), laplace, crack, dirichlet=exact), exact, corner_rule()
    )


@case("holds", 2, SMOOTH)
def floating_side():
    """One side floats, and takes in a net source."""
    u, mesh = 2 + x * (exp(y) + sin(3 * x + y)), box(UNIT, UNIT)
    gradient, flux = (
        numeric([u.diff(x), u.diff(y)], 2),
        -sp.integrate(u.diff(x).subs(x, 0), (y, 0, 1)),
    )
    problem = wrfm.Problem(
        mesh,
        laplace,
        wrfm.on(source, f=numeric(load_of(u), 2)),
        wrfm.on(normal_flux, facets=("bottom", "top"), flux=gradient),
        dirichlet={"left": wrfm.Floating(float(flux)), "right": numeric(u, 2)},
    )
    return Setup(problem, numeric(u, 2), mesh_rule(mesh))


@case("holds", 2, SMOOTH)
def slanted_slip_channel():
    """Stokes flow between slip walls that are turned by 0.5."""
    turn = rotation(0.5)
    along, across = sp.Matrix(turn.T) * sp.Matrix([x, y])
    stream, p = across + sin(pi * across) * exp(along / 2) / 3, sin(along - 1) * (1 + across)
    u = [stream.diff(y), -stream.diff(x)]
    f = [p.diff(axis) - laplacian(part) for axis, part in zip((x, y), u, strict=True)]
    mesh, exact = mapped(box((0, 2), UNIT), lambda p: turn @ p), numeric([*u, p], 2)

    def ends(p):
        return [*exact(p)[:2], None]

    problem = wrfm.Problem(
        mesh,
        stokes,
        wrfm.on(skfem.LinearForm(lambda v, q, w: body_force.form(v, w)), f=numeric(f, 2)),
        dirichlet={("bottom", "top"): wrfm.Normal(), ("left", "right"): ends},
        components=(2, 1),
    )
    return Setup(problem, exact, mesh_rule(mesh))


@case("holds", 2, (1e-3, 1e-5, 1e-6))
def pressurised_ring():
    """A quarter of Lamé's ring, on rollers along slanted rays.

    The mesh's arcs are not quite circles, so they carry the formula's own traction.
    """
    lam, mu = lame_parameters(210e9, 0.3)
    radial = 1e8 / 3 * (1 / (2 * (lam + mu)) + 4 / (2 * mu * (x**2 + y**2)))
    gradient = sp.Matrix([radial * x, radial * y]).jacobian([x, y])
    stress = mu * (gradient + gradient.T) + lam * gradient.trace() * sp.eye(2)
    sector = box((1, 2), (0.3, 0.3 + np.pi / 2), cells=(2, 6))
    mesh = mapped(sector, lambda p: p[0] * np.array([np.cos(p[1]), np.sin(p[1])]), skfem.MeshTri2)
    problem = wrfm.Problem(
        mesh,
        linear_elasticity(lam, mu),
        wrfm.on(traction, facets=("left", "right"), stress=numeric(stress, 2)),
        dirichlet={("bottom", "top"): wrfm.Normal()},
        components=2,
    )
    return Setup(problem, numeric([radial * x, radial * y], 2), mesh_rule(mesh))


def propped(radius):
    """A support lifts a membrane with a unit force, spread by its own weight."""
    centre = np.array([0.4, 0.55])

    def potential(s):
        """At the squared distance s from the centre, in squared radii."""
        inside = 3 * s - 3 * s**2 / 2 + s**3 / 3 - 11 / 6
        return -(np.where(s < 1, inside, np.log(np.maximum(s, 1))) + 2 * np.log(radius)) / 4 / np.pi

    def exact(p):
        return potential(((p.T - centre) ** 2).sum(axis=-1).T / radius**2)

    mean = quad(lambda s: 3 * (1 - s) ** 2 * potential(s), 0, 1)[0]
    support = wrfm.Support(centre, mean, radius=radius)
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, support, dirichlet=exact)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=list(centre), levels=3))


@case("holds", 2, (1e-2, 1e-4, 1e-5))
def propped_membrane():
    return propped(0.01)


@case("holds", 2, SMOOTH)
def prescribed_mean():
    """A uniform inflow through the top, of whatever size gives the top its mean."""
    u, mesh = y**2 * (1 + (y - 1) ** 2 * sin(3 * x)) + (y - y**2 / 2) * exp(x), box(UNIT, UNIT)
    mean = float(sp.integrate(u.subs(y, 1), (x, 0, 1)))
    problem = wrfm.Problem(
        mesh,
        laplace,
        wrfm.on(source, f=numeric(load_of(u), 2)),
        wrfm.on(normal_flux, facets=("left", "right"), flux=numeric([u.diff(x), u.diff(y)], 2)),
        wrfm.Constraint(wrfm.on(source, facets="top", f=1.0), mean),
        dirichlet={"bottom": 0.0},
    )
    return Setup(problem, numeric(u, 2), mesh_rule(mesh))
