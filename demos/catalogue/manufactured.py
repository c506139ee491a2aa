"""Scalar problems whose data SymPy derives from a chosen solution."""

import numpy as np
import sympy as sp
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad, mul

import wrfm_skfem as wrfm

from .case import Setup
from .rules import mesh_rule

AXES = x, y, z = sp.symbols("x y z", real=True)
t = sp.Symbol("t", real=True)


@BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@BilinearForm
def tensor_conduction(u, v, w):
    return dot(mul(w.k, grad(u)), grad(v))


@BilinearForm
def advection(u, v, w):
    return dot(w.velocity, grad(u)) * v


@BilinearForm
def reaction(u, v, w):
    return w.rate * u * v


@LinearForm
def source(v, w):
    return w.f * v


@LinearForm
def normal_flux(v, w):
    return dot(w.flux, w.n) * v


def numeric(expression, dim):
    """Return a SymPy scalar, list or matrix as a callable of `x`, or of `(x, t)` if it has t."""
    entries = np.array(expression, dtype=object)
    flat = [sp.sympify(entry) for entry in entries.ravel()]
    function = sp.lambdify([*AXES[:dim], t], flat, ["scipy", "numpy"], cse=True, docstring_limit=0)

    def in_time(x, t):
        values = np.broadcast_arrays(x[0], *function(*np.asarray(x), t))[1:]
        return np.reshape(values, (*entries.shape, *np.shape(x[0]))) * 1.0

    return in_time if any(entry.has(t) for entry in flat) else lambda x: in_time(x, 0.0)


def parameter(expression, dim):
    """Return a constant as a number, and anything else as a callable."""
    if np.ndim(expression) or sp.sympify(expression).free_symbols:
        return numeric(expression, dim)
    value = complex(expression)
    return value if value.imag else value.real


def manufactured(
    mesh, u, *, k=1, velocity=None, rate=0, natural=(), robin=0, rule=None, times=None
):
    """State [du/dt] - div(k grad u) + velocity·grad u + rate u = f, with the solution `u`.

    The sides tagged `natural` have data for k du/dn + robin u, and the others Dirichlet data.
    `times` is a pair of the interval and a rule on it.
    """
    dim = mesh.dim()
    axes, exact = AXES[:dim], numeric(u, dim)
    gradient = sp.Matrix([u.diff(axis) for axis in axes])
    flux = list(k * gradient)
    f = u.diff(t) + rate * u - sum(part.diff(axis) for part, axis in zip(flux, axes, strict=True))
    terms = [wrfm.on(tensor_conduction if np.ndim(k) else conduction, k=parameter(k, dim))]
    if velocity is not None:
        terms.append(wrfm.on(advection, velocity=numeric(velocity, dim)))
        f += gradient.dot(velocity)
    if rate != 0:
        terms.append(wrfm.on(reaction, rate=parameter(rate, dim)))
    if f != 0:
        terms.append(wrfm.on(source, f=parameter(f, dim)))
    dirichlet = exact
    if natural:
        terms.append(wrfm.on(normal_flux, facets=natural, flux=numeric(flux, dim)))
        dirichlet = {side: exact for side in mesh.boundaries if side not in natural}
    if robin != 0:
        terms.append(wrfm.on(reaction, facets=natural, rate=parameter(robin, dim)))
        terms.append(wrfm.on(source, facets=natural, f=numeric(robin * u, dim)))
    in_time = {}
    if times is not None:
        initial = numeric(u.subs(t, times[0][0]), dim)
        in_time = {"mass": wrfm.on(reaction, rate=1.0), "initial": initial, "time": times[0]}
    problem = wrfm.Problem(mesh, *terms, dirichlet=dirichlet, **in_time)
    return Setup(problem, exact, rule or mesh_rule(mesh), times and times[1])
