"""Sources on points and sheets, and narrow ones."""

from pathlib import Path

import numpy as np
from scipy.special import exp1
from skfem.models import laplace

import wrfm_skfem as wrfm

from .case import HARD, SINGULAR, SMOOTH, Setup, case
from .manufactured import reaction, source
from .meshes import CENTRED, UNIT, box
from .rules import box_rule, mesh_rule, nested_cubes
from .singular import helmholtz_formula, helmholtz_terms

MESHES = Path(__file__).parents[2] / "meshes"
POINT_SOURCE = (1e-2, 1e-4, 1e-5)


@case("source", 1, SMOOTH)
def point_source_1d():
    def exact(x):
        near, far = np.minimum(x[0], 0.3), np.maximum(x[0], 0.3)
        return np.sinh(2 * near) * np.sinh(2 * (1 - far)) / (2 * np.sinh(2))

    terms = laplace, wrfm.on(reaction, rate=4.0), wrfm.PointSource([0.3], 1.0)
    return Setup(wrfm.Problem(box(UNIT), *terms, dirichlet=0.0), exact, box_rule(UNIT))


def square_with_source(x0, y0):
    """Green's function of the unit square, as images of that of the strip 0 < y < 1."""

    def strip(offset, y):
        along = np.sinh(np.pi * offset / 2) ** 2
        mirrored, direct = (along + np.sin(np.pi * (y + s * y0) / 2) ** 2 for s in (1, -1))
        return np.log(mirrored / direct) / (4 * np.pi)

    def exact(x):
        shifts = range(-12, 14, 2)
        return sum(strip(x[0] - x0 - s, x[1]) - strip(x[0] + x0 - s, x[1]) for s in shifts)

    problem = wrfm.Problem(box(UNIT, UNIT), laplace, wrfm.PointSource([x0, y0], 1.0), dirichlet=0.0)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=[x0, y0], panels=14, points=4))


@case("source", 2, POINT_SOURCE)
def point_source_2d():
    return square_with_source(0.5, 0.5)


@case("source", 2, POINT_SOURCE)
def point_source_inside_a_cell():
    return square_with_source(0.31, 0.62)


@case("source", 3, (1e-1, 3e-2, 1e-2))
def point_source_3d():
    """A ball of radius r around the source holds a share √r of the norm, hence the tolerances."""
    centre = (0.45, 0.52, 0.4)

    def exact(x):
        return 1 / (4 * np.pi * np.sqrt(sum((x[i] - centre[i]) ** 2 for i in range(3))))

    mesh = box(UNIT, UNIT, UNIT, cells=2)
    problem = wrfm.Problem(mesh, laplace, wrfm.PointSource(centre, 1.0), dirichlet=exact)
    return Setup(problem, exact, nested_cubes(centre, 12))


def repaired_helmholtz(mesh):
    sheet = wrfm.on(source, facets=lambda x: abs(x[0]) < 1e-9, f=lambda x: -2 * np.cos(x[1] ** 2))
    problem = wrfm.Problem(mesh, *helmholtz_terms(), sheet, dirichlet=helmholtz_formula)
    return Setup(problem, helmholtz_formula, mesh_rule(mesh))


@case("source", 2, SMOOTH)
def sheet_source():
    return repaired_helmholtz(box(CENTRED, UNIT, cells=(4, 2)))


@case("source", 2, SMOOTH)
def sheet_source_among_holes():
    return repaired_helmholtz(wrfm.load_mesh(MESHES / "perforated_rectangle.msh"))


@case("source", 3, SMOOTH)
def sheet_source_3d():
    def profile(x):
        return np.sin(x[1]) * np.exp(-x[2])

    def exact(x):
        return np.minimum(x[0], 1 - x[0]) ** 2 * profile(x)

    mesh = box(UNIT, (-np.pi / 2, np.pi / 2), (0, 0.5), cells=(2, 4, 1))
    problem = wrfm.Problem(
        mesh,
        laplace,
        wrfm.on(source, f=lambda x: -2 * profile(x)),
        wrfm.on(source, facets=lambda x: np.isclose(x[0], 0.5), f=lambda x: 2 * profile(x)),
        dirichlet=exact,
    )
    return Setup(problem, exact, mesh_rule(mesh))


@case("source", 2, SINGULAR)
def narrow_gaussian():
    """A unit of heat spread over a hundredth of the square's side."""
    width, centre = 0.01, (0.41, 0.57)

    def spread(x):
        return ((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / width**2

    def exact(x):
        s = np.maximum(spread(x), 1e-300)
        return -(np.log(s * width**2) + exp1(s)) / (4 * np.pi)

    heating = wrfm.on(source, f=lambda x: np.exp(-spread(x)) / (np.pi * width**2))
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, heating, dirichlet=exact)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=centre, levels=3))


@case("source", 2, HARD)
def hidden_bump():
    """A narrow bump on a smooth solution. Its source sums to zero, so nothing outside shows it."""
    width, centre = 0.02, (0.63, 0.29)

    def spread(x):
        return ((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / width**2

    def exact(x):
        return x[0] * x[1] + np.exp(-spread(x))

    heating = wrfm.on(source, f=lambda x: 4 * (1 - spread(x)) * np.exp(-spread(x)) / width**2)
    problem = wrfm.Problem(box(UNIT, UNIT), laplace, heating, dirichlet=exact)
    return Setup(problem, exact, box_rule(UNIT, UNIT, toward=centre, levels=3))
