"""Nonlinear problems and eigenvalues."""

from functools import partial

import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

import wrfm_skfem as wrfm
from demos import cylinder
from demos.catalogue.rules import box_rule

from ..case import Benchmark, formula, stating

L_SHAPE_VALUE = 9.6397238440219


@wrfm.ResidualForm
def area(u, v, w):
    return dot(grad(u), grad(v)) / np.sqrt(1 + dot(grad(u), grad(u)))


@skfem.BilinearForm
def frozen_area(u, v, w):
    """The same operator with the solution put into its coefficient, which makes it linear."""
    return dot(grad(u), grad(v)) / np.sqrt(1 + (np.tan(np.asarray(w.x)) ** 2).sum(axis=0))


def scherk(x):
    return np.log(np.cos(x[1]) / np.cos(x[0]))


def surface(name, title, form):
    ticks = np.linspace(-1, 1, 5)
    prepare = stating(
        lambda: skfem.MeshTri.init_tensor(ticks, ticks),
        lambda mesh: wrfm.Problem(mesh, form, dirichlet=scherk),
    )
    return Benchmark(
        name, title, 1e-6, prepare, formula(lambda: box_rule((-1, 1), (-1, 1)), scherk)
    )


def drag_error(flow, published):
    return abs(cylinder.measure(flow)["drag"] / published - 1)


ROWS = [
    surface("scherk", "Scherk's minimal surface", area),
    surface("scherk_linear", "Scherk's surface as a linear problem", frozen_area),
    Benchmark(
        "cylinder",
        "The drag of a cylinder at Re = 20",
        1e-3,
        stating(cylinder.channel, cylinder.state),
        lambda: cylinder.PUBLISHED["drag"],
        measure=drag_error,
    ),
    Benchmark(
        "l_shape_value",
        "The L-shape's first eigenvalue",
        1e-8,
        stating(
            skfem.MeshTri.init_lshaped,
            lambda mesh: wrfm.Problem(mesh, laplace, mass=mass, dirichlet=0.0),
        ),
        lambda: L_SHAPE_VALUE,
        calls=(
            partial(wrfm.eigensolve, count=1, progress=False),
            partial(wrfm.eigensolve_fem, count=1),
        ),
        measure=lambda modes, value: abs(modes.values[0] / value - 1),
    ),
]
