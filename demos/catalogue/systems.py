"""Elasticity, Stokes flow and coupled scalar fields."""

import numpy as np
import skfem
import sympy as sp
from skfem import BilinearForm, LinearForm
from skfem.helpers import ddot, div, dot, grad, mul
from skfem.models.elasticity import lame_parameters, linear_elasticity
from sympy import cos, exp, pi, sin

import wrfm_skfem as wrfm

from .case import SINGULAR, SMOOTH, Setup, case
from .manufactured import AXES, numeric, x, y, z
from .meshes import UNIT, box, mapped
from .rules import mesh_rule


@LinearForm
def body_force(v, w):
    return dot(w.f, v)


@LinearForm
def traction(v, w):
    return dot(mul(w.stress, w.n), v)


@BilinearForm
def stokes(u, p, v, q, w):
    return ddot(grad(u), grad(v)) - p * div(v) - q * div(u)


def laplacian(u):
    return u.diff(x, 2) + u.diff(y, 2)


def elastic(mesh, u, lame, *, loaded=(), dirichlet=None, balanced=False):
    """State the displacement `u`, with tractions on `loaded` and a body force unless `balanced`."""
    dim, (lam, mu) = mesh.dim(), lame
    axes, exact = AXES[:dim], numeric(u, dim)
    gradient = sp.Matrix(u).jacobian(axes)
    stress = mu * (gradient + gradient.T) + lam * gradient.trace() * sp.eye(dim)
    terms = [linear_elasticity(lam, mu)]
    if not balanced:
        force = [-sum(stress[i, j].diff(axes[j]) for j in range(dim)) for i in range(dim)]
        terms.append(wrfm.on(body_force, f=numeric(force, dim)))
    if loaded:
        terms.append(wrfm.on(traction, facets=loaded, stress=numeric(stress, dim)))
    dirichlet = dirichlet or {side: exact for side in mesh.boundaries if side not in loaded}
    problem = wrfm.Problem(mesh, *terms, dirichlet=dirichlet, components=dim)
    return Setup(problem, exact, mesh_rule(mesh))


@case("elasticity", 2, SMOOTH)
def steel_beam():
    u = [1e-4 * y * sin(x), 1e-4 * (cos(x) - 1 + x * y**2)]
    mesh, steel = box((0, 4), (-0.25, 0.25), cells=(8, 2)), lame_parameters(210e9, 0.3)
    return elastic(mesh, u, steel, loaded=("right", "top", "bottom"))


@case("elasticity", 2, (1e-3, 1e-5, 1e-6))
def kirsch():
    """A quarter of a plate with a unit hole, under unit tension along x.

    The mesh's arcs are not quite the circle, so they carry the formula's own tiny traction.
    """
    lam, mu = lame_parameters(1.0, 0.3)
    kappa, square = 3 - 4 * 0.3, x**2 + y**2
    cubic = (1 / square**2 - 1 / square**3) * 2
    u = [
        x * ((kappa + 1) * (1 + 2 / square) + cubic * (x**2 - 3 * y**2)) / (8 * mu),
        y * (kappa - 3 + 2 * (1 - kappa) / square + cubic * (3 * x**2 - y**2)) / (8 * mu),
    ]

    def bend(p):
        ray = np.array([np.cos(p[1]), np.sin(p[1])])
        return ray * (4 / ray.max(axis=0)) ** p[0]

    mesh = mapped(box(UNIT, (0, np.pi / 2), cells=(3, 8)), bend, skfem.MeshTri2)
    rollers = {"bottom": (None, 0.0), "top": (0.0, None)}
    return elastic(mesh, u, (lam, mu), loaded=("left", "right"), dirichlet=rollers, balanced=True)


@case("elasticity", 2, SINGULAR)
def nearly_incompressible():
    """Poisson's ratio 0.4999, with a pressure of the size of the shear stress."""
    lam, mu = lame_parameters(1.0, 0.4999)
    stream, swelling = sin(2 * x + 1) * sin(3 * y) * exp(x), sin(pi * x) * sin(pi * y) / lam
    u = [stream.diff(y) + swelling, swelling - stream.diff(x)]
    return elastic(box(UNIT, UNIT), u, (lam, mu))


@case("elasticity", 3, (1e-2, 1e-4, 1e-5))
def elastic_cube():
    u = [x * sin(y + z), exp(x / 2) * y * z, cos(x - y) * z]
    mesh = box(UNIT, UNIT, UNIT, cells=2)
    return elastic(mesh, u, lame_parameters(1.0, 0.3), loaded=("right", "top"))


@case("stokes", 2, SMOOTH)
def enclosed_flow():
    """The pressure has zero mean."""
    stream, p = (sin(pi * x) * sin(pi * y)) ** 2 / pi, cos(pi * x) * exp(y)
    u = [stream.diff(y), -stream.diff(x)]

    @LinearForm
    def force(v, q, w):
        return dot(w.f, v)

    f = numeric([p.diff(x) - laplacian(u[0]), p.diff(y) - laplacian(u[1])], 2)
    mesh, walls = box(UNIT, UNIT), (0.0, 0.0, None)
    problem = wrfm.Problem(mesh, stokes, wrfm.on(force, f=f), dirichlet=walls, components=(2, 1))
    return Setup(problem, numeric([*u, p], 2), mesh_rule(mesh))


@case("stokes", 2, SMOOTH)
def channel_flow():
    mesh = box((0, 3), UNIT, cells=(6, 2))
    dirichlet = {
        "left": (lambda x: 4 * x[1] * (1 - x[1]), 0.0, None),
        ("bottom", "top"): (0.0, 0.0, None),
    }
    problem = wrfm.Problem(mesh, stokes, dirichlet=dirichlet, components=(2, 1))
    return Setup(problem, numeric([4 * y * (1 - y), 0, 8 * (3 - x)], 2), mesh_rule(mesh))


@case("coupled", 2, SMOOTH)
def two_species():
    """Two species that diffuse at different rates and turn into each other."""
    first, second = exp(x) * cos(2 * y), sin(3 * x * y) + 1

    @BilinearForm
    def exchange(a, b, v, q, w):
        diffusion = dot(grad(a), grad(v)) + 0.01 * dot(grad(b), grad(q))
        return diffusion + (5 * a - 2 * b) * (v - q)

    @LinearForm
    def supply(v, q, w):
        return w.f[0] * v + w.f[1] * q

    rate = 5 * first - 2 * second
    f = numeric([rate - laplacian(first), -rate - 0.01 * laplacian(second)], 2)
    mesh, exact = box(UNIT, UNIT), numeric([first, second], 2)
    problem = wrfm.Problem(mesh, exchange, wrfm.on(supply, f=f), dirichlet=exact, components=(1, 1))
    return Setup(problem, exact, mesh_rule(mesh))
