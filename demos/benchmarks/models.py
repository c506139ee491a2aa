"""The problems that peers solve too, stated once for all solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import pi

import numpy as np
import skfem

from demos.catalogue import meshes
from demos.catalogue.meshes import CENTRED, UNIT
from demos.catalogue.rules import box_rule
from demos.catalogue.singular import corner_mode, corner_rule


@dataclass(frozen=True)
class Model:
    """-div(conductivity grad u) + reaction u = source, with the data `exact` on the boundary.

    Formulas take `(m, x)`, where `m` offers sin, cos, exp, sinh and abs in the solver's own kind of
    array. `sheet` is a source on the plane that halves the first axis. Without `exact` the data
    are zero.
    """

    bounds: tuple[tuple[float, float], ...]
    exact: Callable | None
    source: Callable | None = None
    reaction: float = 0.0
    sheet: Callable | None = None
    notched: bool = False
    conductivity: Callable | None = None

    @property
    def dim(self):
        return len(self.bounds)

    def on_sheet(self, x):
        return abs(x[0] - sum(self.bounds[0]) / 2) < 1e-9

    def mesh(self, cells, simplices=True, jitter=0.0):
        """Return a mesh that has computed nothing yet. `jitter` moves its interior nodes."""
        shape = None if simplices else (skfem.MeshQuad, skfem.MeshHex)[self.dim - 2]
        if self.notched:
            mesh = meshes.l_shape(cells=cells)
        else:
            mesh = meshes.box(*self.bounds, cells=cells, shape=shape)
        shift = np.random.default_rng(0).uniform(-jitter, jitter, mesh.p.shape)
        shift[:, mesh.boundary_nodes()] = 0
        steps = np.ptp(self.bounds, axis=1) / cells
        return type(mesh)(mesh.p + shift * steps[:, None], mesh.t.copy())

    @cached_property
    def rule(self):
        """Gauss points on a prime number of panels, so that they follow no solver's mesh."""
        if self.notched:
            return corner_rule().where(meshes.in_l_shape)
        return box_rule(*self.bounds, panels=(23, 5)[self.dim - 2], points=4)

    def error(self, solution):
        """Return the relative L2 error of a callable of points."""
        x, weights = self.rule
        truth = self.exact(np, x)
        return float(np.sqrt(weights @ (solution(x) - truth) ** 2 / (weights @ truth**2)))


def _helmholtz_source(m, x):
    square = x[1] * x[1]
    return m.sinh(m.abs(x[0])) * ((4 * square - 2) * m.cos(square) + 2 * m.sin(square))


def _profile(m, x):
    return m.sin(x[1]) * m.exp(-x[2])


def _waves(m, k, t, derivative=0):
    """pyrfm's p_k(t), or its second derivative."""
    slow, fast = m.cos(k * pi * t + 2 * pi / 5), m.cos(2 * k * pi * t - pi / 5)
    factor = (-((k * pi) ** 2)) ** (derivative // 2)
    return factor * (1.5 * slow + 2 * 2**derivative * fast)


def _smooth_source(m, x):
    terms = [(k, x[axis], x[1 - axis]) for k in (1, 2) for axis in (0, 1)]
    return 0.5 * sum(_waves(m, k, s, 2) * _waves(m, k, t) for k, s, t in terms)


def _ripple(m, x):
    return m.sin(9 * x[0]) * m.cos(7 * x[1])


MODELS = {
    "helmholtz": Model(
        (CENTRED, UNIT),
        lambda m, x: m.sinh(m.abs(x[0])) * m.cos(x[1] * x[1]),
        _helmholtz_source,
        reaction=-1.0,
        sheet=lambda m, x: -2 * m.cos(x[1] * x[1]),
    ),
    "poisson3d": Model(
        (UNIT, (-pi / 2, pi / 2), (0, 0.5)),
        lambda m, x: (0.5 - m.abs(x[0] - 0.5)) ** 2 * _profile(m, x),
        lambda m, x: -2 * _profile(m, x),
        sheet=lambda m, x: 2 * _profile(m, x),
    ),
    "lshape": Model((CENTRED, CENTRED), lambda m, x: corner_mode(2 / 3)(x), notched=True),
    "smooth": Model(
        (CENTRED, CENTRED),
        lambda m, x: -0.5 * sum(_waves(m, k, x[0]) * _waves(m, k, x[1]) for k in (1, 2)),
        _smooth_source,
    ),
    "ripple": Model((UNIT, UNIT), _ripple, lambda m, x: 130 * _ripple(m, x)),
}
