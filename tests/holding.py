"""What the tests of holds share."""

import numpy as np

import wrfm_skfem as wrfm
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.rules import mesh_rule

SQUARE = box(UNIT, UNIT)


def error(u, exact, mesh, t=None):
    x, weights = mesh_rule(mesh, 3000)
    found, truth = (u(x), exact(x)) if t is None else (u(x, t=t), exact(x, t))
    squares = [np.sum(np.abs(part) ** 2 * weights) for part in (found - truth, truth)]
    return np.sqrt(squares[0] / squares[1])


def at(axis, place):
    return lambda x: np.isclose(x[axis], place)


def periodic_box(dim, **options):
    sides = [("left", "right"), ("bottom", "top"), ("back", "front")]
    return [wrfm.Periodic(*pair, **options) for pair in sides[:dim]]
