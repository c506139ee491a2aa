"""Random membranes whose modes are singular at corners. Each function takes a generator."""

import numpy as np
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

import wrfm_skfem as wrfm


def squares(rng):
    """Some squares of a grid, which may make holes, slim necks and several bodies."""
    ticks = [np.cumsum(rng.uniform(0.5, 1.5, 5)) for _ in range(2)]
    mesh = skfem.MeshQuad.init_tensor(*ticks)
    while True:
        kept = rng.random((4, 4)) < 0.7
        # Squares that meet at a vertex alone are no domain.
        a, b, c, d = kept[:-1, :-1], kept[1:, 1:], kept[:-1, 1:], kept[1:, :-1]
        if not ((a == b) & (c == d) & (a != c)).any():
            return mesh.restrict(np.flatnonzero(kept))


def fan(angles, radii):
    count, rim = len(angles), radii * np.array([np.cos(angles), np.sin(angles)])
    numbers = np.arange(count)
    cells = np.array([numbers, (numbers + 1) % count, np.full(count, count)])
    return skfem.MeshTri(np.hstack([rim, np.zeros((2, 1))]), cells)


def polygon(rng):
    count = rng.integers(5, 10)
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count
    return fan(angles, rng.uniform(0.45, 1.2, count))


def held_squares(rng):
    return wrfm.Problem(squares(rng), laplace, mass=mass, dirichlet=0.0)


def free_squares(rng):
    return wrfm.Problem(squares(rng), laplace, mass=mass)


def mixed_sides(rng):
    """Held, free and springy sides, which change in the middle of a side too."""
    mesh = polygon(rng).refined(1)
    sides = mesh.boundary_facets()
    kinds = np.append([0, 1], rng.integers(0, 3, len(sides) - 2))
    mesh = mesh.with_boundaries({"held": sides[kinds == 0], "spring": sides[kinds == 1]})
    spring = rng.uniform(0.5, 5) * wrfm.on(mass, facets="spring")
    return wrfm.Problem(mesh, laplace, spring, mass=mass, dirichlet={"held": 0.0})


def anisotropic(rng):
    root = np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2))

    @skfem.BilinearForm
    def tension(u, v, w):
        return dot(np.tensordot(root.T @ root, grad(u), 1), grad(v)) - 3 * u * v

    return wrfm.Problem(polygon(rng), tension, mass=mass, dirichlet=0.0)


def materials(rng):
    """An inclusion and a quarter with another stiffness and density."""
    ticks = [np.cumsum(rng.uniform(0.5, 1.5, 5)) for _ in range(2)]
    mesh = skfem.MeshQuad.init_tensor(*ticks).with_subdomains({"other": np.array([5, 14, 15])})
    stiffer, heavier = 10 ** rng.uniform(-0.7, 1.5, 2) - 1
    densities = [wrfm.on(mass), heavier * wrfm.on(mass, cells="other")]
    terms = laplace, stiffer * wrfm.on(laplace, cells="other")
    return wrfm.Problem(mesh, *terms, mass=densities, dirichlet=0.0)


def star(rng, flaw=0.0):
    """Its symmetry makes most values double. A flaw parts them."""
    count = 2 * rng.integers(3, 7)
    radii = np.resize([1.0, rng.uniform(0.35, 0.6)], count) * (1 + flaw * rng.random(count))
    mesh = fan(2 * np.pi * np.arange(count) / count, radii)
    return wrfm.Problem(mesh, laplace, mass=mass, dirichlet=0.0)


def flawed_star(rng):
    return star(rng, 10 ** rng.uniform(-7, -2))


def twins(rng):
    """Two bodies with the same values."""
    one = polygon(rng)
    return wrfm.Problem(one + one.translated([3.0, 0.4]), laplace, mass=mass, dirichlet=0.0)


def holes(rng):
    discs = [(x + rng.uniform(-0.1, 0.1), rng.uniform(0.4, 0.6), 0.2) for x in (0.5, 1.4)]
    mesh = wrfm.geometry.perforated_rectangle(bounds=((0, 2), (0, 1)), holes=discs)
    return wrfm.Problem(mesh, laplace, mass=mass, dirichlet={["holes", "left"][rng.integers(2)]: 0})
