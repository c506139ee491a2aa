"""Clamped solids under their own weight, against values that `references.py` has stored."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import skfem
from skfem import LinearForm
from skfem.models.elasticity import lame_parameters, linear_elasticity

import wrfm_skfem as wrfm

from ..case import HARD, Case, Setup
from ..rules import Rule

STORED = Path(__file__).with_name("references.npz")
LAME = lame_parameters(1.0, 0.3)
SOLID, WEIGHT = linear_elasticity(*LAME), LinearForm(lambda v, w: -v[2])


@dataclass(frozen=True)
class Blocks:
    """The cells between the `lines` of each axis that are not `hollow`.

    The body is clamped on the planes (axis, position) in `clamps`. It is symmetric about the middle
    of the axes in `mirrors`.
    """

    lines: tuple
    clamps: tuple
    mirrors: tuple
    hollow: tuple = ()

    def mesh(self, lines=None):
        mesh = skfem.MeshHex.init_tensor(*(np.array(own, float) for own in lines or self.lines))
        if not self.hollow:
            return mesh
        low, high = np.array(self.hollow)[:, :, None]
        return mesh.restrict(lambda x: ~((low < x) & (x < high)).all(axis=0))

    def is_clamped(self, x):
        return np.any([np.isclose(x[axis], at) for axis, at in self.clamps], axis=0)


BODIES = {
    "cantilever_3d": Blocks(((0, 10), (0, 1), (0, 1)), ((0, 0),), (1,)),
    "clamped_slab": Blocks(
        ((0, 100), (0, 100), (0, 1)), ((0, 0), (0, 100), (1, 0), (1, 100)), (0, 1)
    ),
    "portal_frame": Blocks(
        ((0, 1, 19, 20), (0, 1), (0, 14, 15)), ((2, 0),), (0, 1), ((1, 0, 0), (19, 1, 14))
    ),
}


def _case(name):
    def recipe():
        body = BODIES[name]
        with np.load(STORED) as stored:
            x, weights, values = (stored[f"{name}_{part}"] for part in ("x", "weights", "values"))

        def exact(points):
            if not np.array_equal(points, x):
                raise ValueError(f"The solution of {name} is known only at the points of its rule.")
            return values

        clamp = {body.is_clamped: (0.0, 0.0, 0.0)}
        problem = wrfm.Problem(body.mesh(), SOLID, WEIGHT, dirichlet=clamp, components=3)
        return Setup(problem, exact, Rule(x, weights))

    return Case(name, "solid", 3, HARD, recipe)


cantilever_3d, clamped_slab, portal_frame = map(_case, BODIES)
