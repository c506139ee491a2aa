"""Equations with variable coefficients and a smooth known solution."""

from functools import cache

import sympy as sp

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import numeric, x, y, z
from demos.catalogue.meshes import CENTRED, UNIT, box, l_shape
from demos.paper.problems import MESHES, Experiment

MESH_RECIPES = {
    "line": lambda: box(UNIT),
    "rectangle": lambda: box(CENTRED, UNIT),
    "l_shape": l_shape,
    "holes": lambda: wrfm.load_mesh(MESHES / "perforated_rectangle.msh"),
    "cube": lambda: box(UNIT, UNIT, UNIT, cells=1),
}


@cache
def smooth(domain):
    mesh = MESH_RECIPES[domain]()
    axes = (x, y, z)[: mesh.dim()]
    exact = sp.sin(2 * x + 1) * (1, sp.exp(y) * sp.cos(x * y), sp.exp(y - z))[len(axes) - 1]

    def operator(w):
        flux = sum(((3 + x * axes[-1]) * w.diff(axis)).diff(axis) for axis in axes)
        return -flux + x * w.diff(x) + (1 + x**2) * w

    u = sp.Function("u")(*axes)
    problem = wrfm.Problem.from_equations(mesh, sp.Eq(operator(u), operator(exact)), u, exact)
    return Experiment(problem, numeric(exact, len(axes)))


def error(experiment, **settings):
    return wrfm.compare(wrfm.solve(experiment.problem, **settings), experiment.formula).l2
