"""Corners, junctions and a point source, with constant coefficients."""

import numpy as np
import skfem
from skfem.models import laplace, unit_load
from skfem.models.elasticity import linear_elasticity

import wrfm_skfem as wrfm
from demos.catalogue import meshes
from demos.catalogue.meshes import CENTRED, UNIT
from demos.catalogue.rules import graded_mesh_rule, mesh_rule, nested_cubes
from demos.catalogue.singular import corner_rule
from demos.paper.problems import MESHES

from ..case import Benchmark, elements, formula, from_catalogue, stating
from ..ladders import l_shape_peers
from ..models import Model

LOADED_L_SHAPE = Model((CENTRED, CENTRED), None, lambda m, x: 1.0, notched=True)
SOURCE = (0.45, 0.52, 0.4)
COOK = np.array([[0, 48, 48, 0], [0, 44, 60, 44.0]])


def l_shape_rule():
    return corner_rule().where(meshes.in_l_shape)


def l_shape_series(x):
    """The solution of -Δu = 1: the corners' own terms, and powers fitted to the boundary.

    By the maximum principle its error is below the misfit on the boundary, about 1e-13.
    """
    corners = np.array([0, 1, 1 + 1j, -1 + 1j, -1 - 1j, -1j])
    inward = np.array([-1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / np.sqrt(2)

    def columns(z):
        turned = (z[:, None] - corners) / inward
        logarithms = (turned**2 * np.log(turned)).real
        powers = np.exp(np.outer(np.log(turned[:, 0] / np.sqrt(2)), np.arange(120) / 3))
        # The solution is even about the bisector of the re-entrant corner.
        return np.hstack([logarithms, powers.real])

    steps = (1 - np.cos(np.pi * (np.arange(200) + 0.5) / 200)) / 2
    rim = (corners[:, None] + np.outer(np.roll(corners, -1) - corners, steps)).ravel()
    amplitudes = np.linalg.lstsq(columns(rim), np.abs(rim) ** 2 / 4, rcond=1e-15)[0]
    z = x[0] + 1j * x[1]
    return columns(z) @ amplitudes - np.abs(z) ** 2 / 4


def l_shape(name, tol):
    def state(mesh):
        return wrfm.Problem(mesh, laplace, unit_load, dirichlet=0.0)

    prepare, truth = stating(meshes.l_shape, state), formula(l_shape_rule, l_shape_series)
    peers = l_shape_peers(LOADED_L_SHAPE, tol)
    return Benchmark(name, "−Δu = 1 on the L-shape", tol, prepare, truth, peers)


def static_heat():
    @skfem.LinearForm
    def heating(v, w):
        x, y = w.x
        return -9 * np.sign((x - y) * (x + y - 1)) * v

    def mesh():
        return wrfm.load_mesh(MESHES / "square_with_hole.msh")

    def state(mesh):
        values = {("left", "right"): 1.0, ("bottom", "top"): -1.0, "holes": 0.0}
        return wrfm.Problem(mesh, laplace, heating, dirichlet=values)

    def rule():
        square = np.array([[0, 1, 1, 0], [0, 0, 1, 1]])
        return graded_mesh_rule(mesh(), np.hstack([square, (square + 1) / 3]))

    prepare, title = stating(mesh, state), "The paper's static heat problem"
    return Benchmark("static_heat", title, 1e-5, prepare, elements(rule, prepare, tol=2e-7))


def cook():
    @skfem.LinearForm
    def shear(v, w):
        return v[1] / 16

    def mesh():
        return skfem.MeshTri(COOK, np.array([[0, 1], [1, 2], [3, 3]])).refined(2)

    def state(mesh):
        return wrfm.Problem(
            mesh,
            linear_elasticity(3 / 8, 3 / 8),  # plane stress, with E = 1 and ν = 1/3
            wrfm.on(shear, facets=lambda x: np.isclose(x[0], 48)),
            dirichlet={lambda x: np.isclose(x[0], 0): (0.0, 0.0)},
            components=2,
        )

    prepare = stating(mesh, state)
    truth = elements(lambda: mesh_rule(mesh()), prepare, tol=2e-8)
    return Benchmark("cook", "Cook's membrane", 1e-6, prepare, truth)


def fork():
    def mesh():
        whole = skfem.MeshTri.init_tensor([0, 0.8, 3], [0, 0.2, 0.4, 0.6])
        return whole.restrict(lambda x: (x[0] < 0.8) | (abs(x[1] - 0.3) > 0.1)).refined(1)

    def state(mesh):
        weight, clamp = skfem.LinearForm(lambda v, w: -v[1]), {lambda x: x[0] == 0: (0.0, 0.0)}
        return wrfm.Problem(
            mesh, linear_elasticity(0.6, 0.4), weight, dirichlet=clamp, components=2
        )

    prepare = stating(mesh, state)
    truth = elements(lambda: mesh_rule(mesh()), prepare, tol=1e-5)
    return Benchmark("fork", "A tuning fork under its own weight", 1e-4, prepare, truth)


def green_of_cube(x):
    """Green's function, as the integral in time of a product of three heat kernels."""
    step, total = 0.35, 0.0
    waves, images = np.pi * np.arange(1, 11)[:, None], np.array([[-2], [0], [2]])

    def kernel(x, source, t):
        if t > 0.04:
            return (2 * np.exp(-(waves**2) * t) * np.sin(waves * source) * np.sin(waves * x)).sum(0)
        direct, mirrored = (np.exp(-((x + s + images) ** 2) / (4 * t)) for s in (-source, source))
        return (direct - mirrored).sum(axis=0) / np.sqrt(4 * np.pi * t)

    for t in np.exp(np.arange(-38, 1, step)):
        total += step * t * np.prod([kernel(*pair, t) for pair in zip(x, SOURCE, strict=True)], 0)
    return total


def point_source():
    prepare = stating(
        lambda: meshes.box(UNIT, UNIT, UNIT, cells=2),
        lambda mesh: wrfm.Problem(mesh, laplace, wrfm.PointSource(SOURCE), dirichlet=0.0),
    )
    truth = formula(lambda: nested_cubes(SOURCE, 12), green_of_cube)
    return Benchmark("point_source", "A point source in a cube", 1e-5, prepare, truth)


ROWS = [
    l_shape("l_shape", 1e-6),
    l_shape("l_shape_tight", 1e-8),
    static_heat(),
    cook(),
    fork(),
    from_catalogue("kellogg", "Kellogg's checkerboard", 1e-6),
    point_source(),
]
