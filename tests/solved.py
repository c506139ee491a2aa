"""Small problems with known solutions, solved once by each solver, for the tests of the output.

Most solutions are quadratic, so that both solvers get close to them on any mesh.
"""

from functools import cache

import numpy as np
import pytest
import skfem
import sympy
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load

import wrfm_skfem as wrfm

SOLVERS = ["fem", "weak"]
both_solvers = pytest.mark.parametrize("solver", SOLVERS)


def distorted(mesh):
    """Move the inner vertices of a mesh of the unit box."""
    p, inner = mesh.p.copy(), mesh.interior_nodes()
    p[:, inner] += np.random.default_rng(0).uniform(-0.08, 0.08, p[:, inner].shape)
    return type(mesh)(p, mesh.t)


MESHES = {
    "line": lambda: skfem.MeshLine(np.array([0, 0.3, 1.0])),
    "tri": lambda: skfem.MeshTri().refined(1),
    "quad": lambda: distorted(skfem.MeshQuad().refined(1)),
    "tet": skfem.MeshTet,
    "hex": skfem.MeshHex,
    "disc": lambda: skfem.MeshTri2.init_circle(1),
}
BOXES = ["line", "tri", "quad", "tet", "hex"]


def solved(problem, solver, degree=4, refine=0, subdomains=2):
    if solver == "fem":
        return wrfm.solve_fem(problem, degree=degree, refine=refine)
    dim = problem.mesh.dim() + (problem.time is not None)
    return wrfm.solve(problem, subdomains=subdomains, features={1: 20, 2: 80, 3: 200}[dim])


def bowl(x):
    return 1 + x[0] + (x**2).sum(axis=0)


def bowl_gradient(x):
    return np.array([1 + 2 * x[0], *(2 * x[1:])])


def bowl_problem(mesh):
    load = skfem.LinearForm(lambda v, w: -2.0 * mesh.dim() * v)
    return wrfm.Problem(mesh, laplace, load, dirichlet=bowl)


@cache
def scalar(solver, mesh="tri"):
    sides = {"left": lambda x: x[0] < 1e-9, "right": lambda x: x[0] > 1 - 1e-9}
    return solved(bowl_problem(MESHES[mesh]().with_boundaries(sides)), solver)


def flow(x):
    """A velocity and a pressure of mean zero that solve Stokes' equations without a load."""
    return np.array([x[1] ** 2, x[0] ** 2, 2 * (x[0] + x[1] - 1)])


@cache
def stokes(solver):
    @skfem.BilinearForm
    def form(u, p, v, q, w):
        return ddot(grad(u), grad(v)) - p * div(v) - q * div(u)

    sides = (lambda x: x[1] ** 2, lambda x: x[0] ** 2, None)
    return solved(wrfm.Problem(MESHES["tri"](), form, dirichlet=sides, components=(2, 1)), solver)


def shear(x):
    return np.array([x[0] * x[1], 3 * x[0] - x[1]])


@cache
def vector(solver):
    form = skfem.BilinearForm(lambda u, v, w: ddot(grad(u), grad(v)))
    return solved(wrfm.Problem(MESHES["tri"](), form, dirichlet=shear, components=2), solver)


def square_of_z(x):
    return (x[0] + 1j * x[1]) ** 2


@cache
def complex_valued(solver):
    return solved(wrfm.Problem(MESHES["tri"](), laplace, dirichlet=square_of_z), solver)


def warming(x, t):
    return x[0] ** 2 + 2 * t


@cache
def heat(solver, mesh="line"):
    start = {"initial": lambda x: warming(x, 0), "time": (0, 1)}
    problem = wrfm.Problem(MESHES[mesh](), laplace, mass=mass, dirichlet=warming, **start)
    return solved(problem, solver, degree=2)


def kinked(x):
    return np.where(x[0] < 0.5, x[0], 0.5 + (x[0] - 0.5) / 10)


@cache
def layered(solver):
    @skfem.BilinearForm
    def conduction(u, v, w):
        return w.k * dot(grad(u), grad(v))

    halves = {"soft": lambda x: x[0] < 0.5, "stiff": lambda x: x[0] > 0.5}
    mesh = MESHES["tri"]().with_defaults().with_subdomains(halves)
    mesh = mesh.with_boundaries({"joint": lambda x: x[0] == 0.5}, boundaries_only=False)
    terms = wrfm.on(conduction, cells="soft", k=1.0), wrfm.on(conduction, cells="stiff", k=10.0)
    return solved(wrfm.Problem(mesh, *terms, dirichlet={("left", "right"): kinked}), solver)


@cache
def rough(solver):
    """A solution with a visible error."""
    problem = wrfm.Problem(MESHES["tri"](), laplace, unit_load, dirichlet=0.0)
    if solver == "fem":
        return wrfm.solve_fem(problem, degree=2)
    return wrfm.solve(problem, subdomains=(2, 2), features=20)


def polar_angle(x):
    return np.arctan2(x[1], x[0] - 0.5)


@cache
def graded(solver):
    """Boundary data that jump, toward which the pieces shrink by orders of magnitude."""
    problem = wrfm.Problem(MESHES["tri"](), laplace, dirichlet=polar_angle)
    return (wrfm.solve_fem if solver == "fem" else wrfm.solve)(problem, tol=1e-4)


def by_method(method):
    x = sympy.symbols("x y", real=True)
    u = sympy.Function("u")(*x)
    equation = sympy.Eq(u.diff(x[0], 2) + u.diff(x[1], 2), 4)
    problem = wrfm.Problem.from_equations(MESHES["tri"](), equation, u, bowl)
    if method == "strong":
        blended = wrfm.Strong(partition_of_unity="b")
        return wrfm.solve(problem, method=blended, subdomains=2, features=80)
    return wrfm.solve(problem, method=method, subdomains=1, features=80)


KINDS = [scalar, vector, stokes, complex_valued, heat, layered, graded]


def moment(u):
    """The keyword for a time within the solution's interval, if it has one."""
    return {} if u.time is None else {"t": 0.37}


def inside(dim, *shape):
    return np.random.default_rng(1).uniform(0, 1, (dim, *shape))
