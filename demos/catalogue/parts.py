"""Parts whose solutions are not known. `PARTS[name]` gives a builder and a tolerance."""

from functools import partial
from pathlib import Path

import numpy as np
import skfem
from skfem import LinearForm
from skfem.models import laplace

import wrfm_skfem as wrfm

from .solids import SOLID, WEIGHT
from .systems import stokes

MESHES = Path(__file__).parents[2] / "meshes"
STIRRING = LinearForm(lambda v, q, w: w.x[0] * v[1])


def heated(mesh):
    bolts = {"upper_bolt": 0.0, "lower_bolt": 1.0}
    return wrfm.Problem(wrfm.load_mesh(MESHES / f"{mesh}.msh"), laplace, dirichlet=bolts)


def hanging(mesh, clamp):
    mesh = wrfm.load_mesh(MESHES / f"{mesh}.msh")
    return wrfm.Problem(mesh, SOLID, WEIGHT, dirichlet={clamp: (0.0, 0.0, 0.0)}, components=3)


def stirred(mesh):
    walls = (0.0,) * mesh.dim() + (None,)
    return wrfm.Problem(mesh, stokes, STIRRING, dirichlet=walls, components=(mesh.dim(), 1))


def stirred_polygon(sides):
    numbers = np.arange(sides)
    angles = 2 * np.pi * numbers / sides
    points = np.pad([np.cos(angles), np.sin(angles)], ((0, 0), (0, 1)))
    cells = np.array([numbers, (numbers + 1) % sides, np.full(sides, sides)])
    return stirred(skfem.MeshTri(points, cells))


PARTS = {
    "heated_bracket": (partial(heated, "bracket"), 1e-4),
    "hanging_bracket": (partial(hanging, "bracket", "upper_bolt"), 1e-4),
    "heated_faceted_bracket": (partial(heated, "faceted_bracket"), 1e-3),
    "hanging_faceted_bracket": (partial(hanging, "faceted_bracket", "upper_bolt"), 1e-3),
    "curved_plate": (partial(hanging, "curved_plate", "rim"), 1e-3),
    "stirred_ball": (lambda: stirred(skfem.MeshTet.init_ball(2)), 1e-3),
    **{f"stirred_polygon_{n}": (partial(stirred_polygon, n), 1e-4) for n in (8, 16, 32, 64)},
}
