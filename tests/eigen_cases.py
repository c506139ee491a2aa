"""Eigenproblems with known values. Each function returns a problem and its lowest values."""

import numpy as np
import skfem
from scipy.optimize import brentq
from scipy.special import jn_zeros
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm

inertia = skfem.BilinearForm(lambda u, v, w: dot(u, v))
elasticity = linear_elasticity(*lame_parameters(1.0, 0.3))


def drum(mesh):
    return wrfm.Problem(mesh, laplace, mass=mass, dirichlet=0.0)


def sums_of_squares(*sides, first=1):
    counts = np.meshgrid(*(np.arange(first, 40) / side for side in sides))
    return np.pi**2 * np.sort(np.square(counts).sum(axis=0).ravel())


def interval(start=0.0, end=1.0):
    mesh = skfem.MeshLine(np.linspace(start, end, 9))
    return mesh.with_boundaries({"right": lambda x: x[0] == end})


def l_shape():
    return drum(skfem.MeshTri.init_lshaped()), [9.6397238440219, 15.1972519264544, 2 * np.pi**2]


def square():
    return drum(skfem.MeshTri().refined(2)), sums_of_squares(1, 1)


def nearly_square():
    """Its double values have come apart by a millionth."""
    return drum(skfem.MeshQuad().scaled([1.0, 1 + 1e-6])), sums_of_squares(1, 1 + 1e-6)


def cube():
    return drum(skfem.MeshHex()), sums_of_squares(1, 1, 1)


def strip():
    """The values lie in a cluster far from zero."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 40, 21), [0.0, 1.0])
    return drum(mesh), sums_of_squares(40, 1)


def disc(refinements=4):
    zeros = [z for n in range(20) for z in jn_zeros(n, 10).repeat(1 + (n > 0))]
    return drum(skfem.MeshTri2.init_circle(refinements)), np.sort(zeros) ** 2


def insulated():
    problem = wrfm.Problem(skfem.MeshTri().refined(1), laplace, mass=mass)
    return problem, sums_of_squares(1, 1, first=0)


def four_drums():
    """Every value is fourfold or eightfold, in the discretisation too."""
    one = skfem.MeshTri().refined(1)
    mesh = one + one.translated([2.0, 0]) + one.translated([0, 2.0]) + one.translated([2.0, 2.0])
    return drum(mesh), sums_of_squares(1, 1).repeat(4)


def well(depth=20):
    """Pöschl and Teller's potential, whose values are negative."""
    potential = skfem.BilinearForm(
        lambda u, v, w: -depth * (depth + 1) / np.cosh(w.x[0]) ** 2 * u * v
    )
    problem = wrfm.Problem(interval(-9.0, 20.0), laplace, potential, mass=mass, dirichlet=0.0)
    return problem, -(np.arange(depth, 2, -1.0) ** 2)


def feeding_side(gain=30.0):
    """A Robin condition of the wrong sign binds one mode far below the others."""
    problem = wrfm.Problem(interval(), laplace, -gain * wrfm.on(mass, facets="right"), mass=mass)
    bound = brentq(lambda k: k * np.tanh(k) - gain, 0, 2 * gain, xtol=1e-14)
    waves = [
        brentq(lambda k: k * np.sin(k) + gain * np.cos(k), (n - 0.5) * np.pi, n * np.pi, xtol=1e-14)
        for n in range(1, 20)
    ]
    return problem, np.append(-(bound**2), np.square(waves))


def heavy_string():
    """The density 1 / (1 + x)^2 makes an equation of Euler's kind."""
    density = skfem.BilinearForm(lambda u, v, w: u * v / (1 + w.x[0]) ** 2)
    problem = wrfm.Problem(interval(), laplace, mass=density, dirichlet=0.0)
    return problem, 0.25 + (np.arange(1, 40) * np.pi / np.log(2)) ** 2


def advection(speed=10.0):
    drift = skfem.BilinearForm(lambda u, v, w: speed * grad(u)[0] * v)
    problem = wrfm.Problem(interval(), laplace, drift, mass=mass, dirichlet=0.0)
    return problem, speed**2 / 4 + sums_of_squares(1)


def lossy():
    problem = wrfm.Problem(interval(), laplace, mass=(1 + 0.2j) * wrfm.on(mass), dirichlet=0.0)
    return problem, sums_of_squares(1) / (1 + 0.2j)


def rotating():
    """A real problem with pairs of complex values."""

    @skfem.BilinearForm
    def form(u, v, w):
        return ddot(grad(u), grad(v)) + 3 * (u[1] * v[0] - u[0] * v[1])

    problem = wrfm.Problem(interval(), form, mass=inertia, dirichlet=0.0, components=2)
    return problem, (sums_of_squares(1)[:, None] + [-3j, 3j]).ravel()


def sloshing():
    """Steklov's problem: the mass lies on the free surface of a tank."""
    mesh = skfem.MeshTri().refined(1).with_defaults()
    waves = np.pi * np.arange(20)
    return wrfm.Problem(mesh, laplace, mass=wrfm.on(mass, facets="top")), waves * np.tanh(waves)


def stokes():
    """The first value is also the buckling load of a clamped square plate."""
    flow = skfem.BilinearForm(
        lambda u, p, v, q, w: ddot(grad(u), grad(v)) - p * div(v) - q * div(u)
    )
    moving = skfem.BilinearForm(lambda u, p, v, q, w: dot(u, v))
    problem = wrfm.Problem(
        skfem.MeshTri().refined(2), flow, mass=moving, dirichlet=(0, 0, None), components=(2, 1)
    )
    return problem, [52.344691168]


def bloch(phases=(1.0, 0.3)):
    """The empty lattice."""
    sides = [("left", "right"), ("bottom", "top")]
    pairs = zip(sides, phases, strict=True)
    holds = [wrfm.Periodic(*pair, factor=np.exp(1j * phase)) for pair, phase in pairs]
    mesh = skfem.MeshTri().refined(2).with_defaults()
    waves = np.meshgrid(*(phase + 2 * np.pi * np.arange(-9, 10) for phase in phases))
    values = np.sort(np.square(waves).sum(axis=0).ravel())
    return wrfm.Problem(mesh, laplace, *holds, mass=mass), values


def block(length, dirichlet=None):
    mesh = skfem.MeshHex.init_tensor(np.linspace(0, length, 5), [0.0, 1.0], [0.0, 0.8])
    return wrfm.Problem(
        mesh.with_defaults(), elasticity, mass=inertia, dirichlet=dirichlet, components=3
    )
