"""Textbook problems, written as a scikit-fem user would write them."""

import numpy as np
from skfem import BilinearForm, LinearForm, MeshHex, MeshLine, MeshQuad, MeshTet, MeshTri
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm


def grid(*axes, shape=MeshTri):
    return shape.init_tensor(*(np.linspace(*axis) for axis in axes)).with_defaults()


def block(x, centre, half):
    return (abs(x[0] - centre[0]) < half[0]) & (abs(x[1] - centre[1]) < half[1])


@BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@BilinearForm
def exchange(u, v, w):
    return w.c * u * v


@LinearForm
def supply(v, w):
    return w.f * v


def torsion_of_an_angle():
    return wrfm.Problem(
        MeshTri.init_lshaped().refined(2), laplace, wrfm.on(supply, f=2.0), dirichlet=0.0
    )


def polygonal_membrane():
    return wrfm.Problem(MeshTri.init_circle(4), laplace, unit_load, dirichlet=0.0)


def cantilever():
    weight = LinearForm(lambda v, w: -1e6 * v[1])
    return wrfm.Problem(
        grid((0, 2, 11), (0, 0.2, 3), shape=MeshQuad),
        linear_elasticity(*lame_parameters(210e9, 0.3)),
        wrfm.on(weight, facets="right"),
        dirichlet={"left": (0.0, 0.0)},
        components=2,
    )


def driven_cavity(mesh=None):
    @BilinearForm
    def stokes(u, p, v, q, w):
        return 2 * ddot(sym_grad(u), sym_grad(v)) - p * div(v) - q * div(u)

    walls = {("left", "right", "bottom"): (0.0, 0.0, None), "top": (1.0, 0.0, None)}
    mesh = mesh or grid((0, 1, 5), (0, 1, 5))
    return wrfm.Problem(mesh, stokes, dirichlet=walls, components=(2, 1))


def heated_cylinder():
    """In cylindrical coordinates, with the axis on the left."""
    return wrfm.Problem(
        grid((0, 0.01, 5), (0, 0.05, 9)),
        wrfm.on(conduction, k=lambda x: 20 * x[0]),
        wrfm.on(supply, f=lambda x: 5e7 * x[0]),
        wrfm.on(exchange, facets="right", c=lambda x: 1500 * x[0]),
        dirichlet={"bottom": 0.0},
    )


def plate_capacitor():
    def electrode(height):
        return lambda x: np.isclose(x[1], height) & (abs(x[0]) < 0.5)

    mesh = grid((-1, 1, 9), (-1, 1, 9))
    plates = [(mesh.facets_satisfying(electrode(y)), 4 * y) for y in (-0.25, 0.25)]
    return wrfm.Problem(mesh, laplace, dirichlet=plates)


def iron_core():
    def reluctivity(x):
        return np.where(block(x, (0, 0), (0.25, 0.5)), 1e-3, 1.0)

    def current(x):
        return 1.0 * block(x, (0.375, 0), (0.125, 0.25)) - block(x, (-0.375, 0), (0.125, 0.25))

    terms = wrfm.on(conduction, k=reluctivity), wrfm.on(supply, f=current)
    return wrfm.Problem(grid((-1, 1, 9), (-1, 1, 9)), *terms, dirichlet=0.0)


def graetz_flow():
    @BilinearForm
    def advection(u, v, w):
        return 400 * w.x[1] * (1 - w.x[1]) * grad(u)[0] * v

    walls = {"left": 0.0, ("top", "bottom"): lambda x: 1 - np.exp(-8 * x[0])}
    return wrfm.Problem(grid((0, 4, 9), (0, 1, 3)), laplace, advection, dirichlet=walls)


def loudspeaker():
    k = 2 * np.pi * 120 / 343
    return wrfm.Problem(
        grid((0, 5, 11), (0, 3, 7)),
        laplace,
        wrfm.on(exchange, c=-(k**2)),
        wrfm.on(exchange, facets="right", c=-0.5j * k),
        wrfm.on(supply, facets=lambda x: (x[0] == 0) & (abs(x[1] - 1.25) < 0.25), f=1.0),
    )


def layered_aquifer():
    mesh = grid((0, 400, 5), (0, 200, 5), shape=MeshQuad)
    permeability = 1e-5 * np.exp(0.5 * np.random.default_rng(1).normal(size=mesh.nelements))
    heads = {"left": 52.0, "right": 50.0}
    return wrfm.Problem(mesh, wrfm.on(conduction, k=permeability), dirichlet=heads)


def heated_cube():
    return wrfm.Problem(MeshTet().refined(2), laplace, unit_load, dirichlet=0.0)


def cooled_block():
    mesh = grid((0, 1, 3), (0, 1, 3), (0, 2, 4), shape=MeshHex)
    skin = wrfm.on(exchange, facets=("left", "top"), c=2.0)
    return wrfm.Problem(mesh, laplace, skin, wrfm.on(supply, facets="right", f=1.0))


def smoothing():
    picture = wrfm.on(supply, f=lambda x: np.sign(x[0] - 0.5) * x[1])
    return wrfm.Problem(MeshQuad().refined(3), wrfm.on(conduction, k=1e-3), mass, picture)


def call_option():
    @BilinearForm
    def black_scholes(u, v, w):
        price, volatility, rate = w.x[0], 0.3, 0.05
        drift = (volatility**2 - rate) * price * grad(u)[0] * v
        return (volatility * price) ** 2 / 2 * dot(grad(u), grad(v)) + drift + rate * u * v

    return wrfm.Problem(
        MeshLine(np.linspace(0, 400, 21)),
        black_scholes,
        dirichlet={(lambda x: x[0] == 400): lambda x, t: 400 - 100 * np.exp(-0.05 * t)},
        mass=mass,
        initial=lambda x: np.maximum(x[0] - 100, 0),
        time=(0, 1),
    )


def thermostat():
    heater = wrfm.on(supply, cells=lambda x: x[0] < 0.3, f=lambda x, t: 1.0 * (t % 0.7 < 0.3))
    mesh = MeshLine(np.linspace(0, 1, 11))
    return wrfm.Problem(
        mesh,
        laplace,
        heater,
        dirichlet={(lambda x: x[0] == 1): 0.0},
        mass=mass,
        initial=0.0,
        time=(0, 2),
    )


def quenched_bar():
    mesh = MeshTri().refined(2)
    return wrfm.Problem(mesh, laplace, dirichlet=0.0, mass=mass, initial=1.0, time=(0, 0.1))


def warming_plate():
    mesh = MeshTri().refined(2)
    return wrfm.Problem(mesh, laplace, unit_load, dirichlet=0, mass=mass, initial=0, time=(0, 0.5))


def welding_torch():
    def torch(x, t):
        return np.exp(-((x[0] - 0.3 - 0.4 * t) ** 2 + (x[1] - 0.5) ** 2) / 0.02)

    terms = wrfm.on(conduction, k=0.05), wrfm.on(supply, f=torch)
    return wrfm.Problem(MeshQuad().refined(3), *terms, mass=mass, initial=0.0, time=(0, 1))


def plucked_string():
    @BilinearForm
    def stiffness(u, p, v, q, w):
        return dot(grad(u), grad(v)) - p * q

    return wrfm.Problem(
        MeshLine(np.linspace(0, 1, 9)),
        stiffness,
        components=(1, 1),
        dirichlet=(0.0, None),
        mass=BilinearForm(lambda u, p, v, q, w: p * v + u * q),
        initial=(lambda x: np.sin(np.pi * x[0]) ** 5, 0.0),
        time=(0, 2),
    )
