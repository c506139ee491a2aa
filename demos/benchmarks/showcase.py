"""Nine problems with corners, jumps and point sources, each with one tolerance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.paper import problems


@dataclass(frozen=True)
class Exhibit:
    dim: int
    tol: float
    build: Callable
    error: Callable
    kind: str = "showcase"


def known(name, tol):
    return Exhibit(CASES[name].dim, tol, CASES[name].build, CASES[name].error)


def printed(name):
    return problems.EXPERIMENTS[name]().problem


def against_elements(name, dim, tol):
    """The truth is the finite element solution to a tenth of the tolerance."""

    def error(u):
        reference = wrfm.solve_fem(printed(name), tol=tol / 10)
        return wrfm.compare(u, reference).l2

    return Exhibit(dim, tol, partial(printed, name), error)


def static_heat_error(u):
    """The largest miss of three known values. The solution is of size one."""
    points, values = zip(*problems.STATIC_HEAT_VALUES.items(), strict=True)
    return float(np.abs(u(np.transpose(points)) - values).max())


SHOWCASE = {
    "l_shape": known("l_shape", 1e-6),
    "dirichlet_jump": known("dirichlet_jump", 1e-6),
    "point_source": known("point_source_2d", 1e-4),
    "static_heat": Exhibit(2, 1e-5, partial(printed, "static_heat"), static_heat_error),
    "helmholtz": known("helmholtz_as_printed", 1e-6),
    "perforated_helmholtz": against_elements("perforated_helmholtz", 2, 1e-5),
    "poisson_3d": against_elements("poisson_3d", 3, 1e-3),
    "reentrant_edge": known("reentrant_edge", 1e-3),
    "kellogg": known("kellogg", 1e-3),
}
