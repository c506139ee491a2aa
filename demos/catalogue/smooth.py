"""Analytic solutions, on every type of cell and with every type of boundary condition."""

import numpy as np
import skfem
from sympy import Matrix, cos, exp, log, pi, sin

from .case import SINGULAR, SMOOTH, case
from .manufactured import manufactured, x, y, z
from .meshes import UNIT, box, mapped, rotation

ALL_SIDES = ("left", "right", "bottom", "top")


@case("smooth", 1, SMOOTH)
def rod():
    return manufactured(box(UNIT), exp(x) * sin(5 * x), k=1 + x**2, natural=("right",), robin=2)


@case("smooth", 2, SMOOTH)
def poisson_triangles():
    return manufactured(box(UNIT, UNIT), sin(pi * x) * sin(pi * y) * exp(x * y))


@case("smooth", 2, SMOOTH)
def poisson_quadrilaterals():
    square = box(UNIT, UNIT, cells=3, shape=skfem.MeshQuad)
    mesh = mapped(square, lambda p: [p[0] * (1 + 0.5 * p[1]), p[1] + 0.3 * p[0] ** 2])
    return manufactured(mesh, cos(2 * x + y**2) + x / (1 + y))


@case("smooth", 3, SINGULAR)
def poisson_tetrahedra():
    return manufactured(box(UNIT, UNIT, UNIT, cells=2), exp(x * y) * cos(2 * z + x))


@case("smooth", 3, SINGULAR)
def poisson_hexahedra():
    mesh = box((0, 2), UNIT, UNIT, cells=2, shape=skfem.MeshHex)
    return manufactured(mesh, sin(x + y * z) + z**2, k=1 + x * z / 2, natural=("right", "top"))


@case("smooth", 2, SMOOTH)
def disk():
    return manufactured(skfem.MeshTri2.init_circle(2), exp(-(x**2) - y) * cos(2 * y))


@case("smooth", 2, SMOOTH)
def curved_quadrilaterals():
    """Three quarters of a ring, with flux data on its arcs."""
    sheet = box((0.5, 1), (0, 1.5 * np.pi), cells=(2, 8), shape=skfem.MeshQuad)
    mesh = mapped(sheet, lambda p: p[0] * [np.cos(p[1]), np.sin(p[1])], skfem.MeshQuad2)
    return manufactured(mesh, log(x**2 + y**2) + x * y, natural=("left", "right"))


@case("smooth", 3, SINGULAR)
def ball():
    return manufactured(skfem.MeshTet2.init_ball(1), exp(x / 2) * cos(y + z**2 / 2))


@case("smooth", 2, SMOOTH)
def variable_coefficients():
    k, rate = exp(2 * sin(3 * x) * y), 1 + x * y
    return manufactured(box(UNIT, UNIT), sin(3 * x + y) * exp(-y), k=k, rate=rate)


@case("smooth", 2, SMOOTH)
def anisotropic():
    """Conduction a thousand times better along a direction that the mesh does not follow."""
    k = Matrix(rotation(0.5) @ np.diag([1, 1e-3]) @ rotation(-0.5))
    return manufactured(box(UNIT, UNIT), cos(2 * x - y) + exp(x * y), k=k)


@case("smooth", 2, SMOOTH)
def non_symmetric():
    k, u = Matrix([[2, 1 + x], [-y, 1]]), exp(x) * sin(2 * y + x)
    return manufactured(box(UNIT, UNIT), u, k=k, velocity=[3 * y, -2], natural=("top",))


@case("smooth", 2, SMOOTH)
def neumann():
    u = cos(3 * x * y) + y / (2 - x)
    return manufactured(box(UNIT, UNIT), u, natural=("right", "top", "bottom"))


@case("smooth", 2, SMOOTH)
def robin():
    return manufactured(box(UNIT, UNIT), exp(x - y**2) + sin(3 * y), natural=ALL_SIDES, robin=1 + x)


@case("smooth", 2, SMOOTH)
def pure_neumann():
    """The solution with zero mean."""
    u = cos(pi * x) * exp(y) + x**2 * y - 1 / 6
    return manufactured(box(UNIT, UNIT), u, natural=ALL_SIDES)


@case("smooth", 2, SMOOTH)
def thin_strip():
    mesh = box(UNIT, (0, 1e-3), cells=(8, 1))
    return manufactured(mesh, sin(6 * x) * cos(1000 * y) + x, natural=("top",))


@case("smooth", 2, SMOOTH)
def rotated_thin_fin():
    """A fin a hundred times longer than thick, held at its ends only."""
    mesh = mapped(box(UNIT, (0, 1e-2), cells=(8, 1)), lambda p: rotation(0.6) @ p)
    return manufactured(mesh, exp(x) * sin(5 * y + 1), natural=("top", "bottom"))


@case("smooth", 2, SMOOTH)
def micrometres():
    u = 1e-9 * exp(1e6 * x) * cos(2e6 * y)
    return manufactured(box((0, 1e-6), (0, 2e-6)), u, k=8.85e-12, natural=("top",))


@case("smooth", 2, SMOOTH)
def map_coordinates():
    """Kilometres of rock, in metres, far from the origin."""
    u = 1e7 * sin((x - 500_000) / 700) * exp((y - 6_000_000) / 2000)
    return manufactured(box((5e5, 5.03e5), (6e6, 6.002e6)), u, k=2e11, natural=("left",))


@case("smooth", 2, SMOOTH)
def nearby_pole():
    return manufactured(box(UNIT, UNIT), log((x + 0.02) ** 2 + (y - 0.37) ** 2))
