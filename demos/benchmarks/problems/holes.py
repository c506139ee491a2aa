"""Plates with round holes."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import skfem
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos.catalogue.meshes import SIDES, UNIT
from demos.catalogue.rules import Rule, mesh_rule
from demos.paper.problems import MESHES

from ..case import Benchmark, elements, stating

# A tile is the unit square with this many holes along each side.
ACROSS = 5
# Points of the rule for the error on one tile, and the most on a plate.
TILE_POINTS, PLATE_POINTS = 12_000, 60_000


def perforated_plate():
    def mesh():
        return wrfm.load_mesh(MESHES / "perforated_rectangle.msh")

    prepare = stating(mesh, lambda m: wrfm.Problem(m, laplace, unit_load, dirichlet={"holes": 0.0}))
    truth = elements(lambda: mesh_rule(mesh()), prepare, tol=2e-7)
    return Benchmark("perforated_plate", "A plate cooled by 8 holes", 1e-5, prepare, truth)


def tile_holes():
    """Return (x, y, radius) of holes of random sizes, moved at random off a grid."""
    rng, grid = np.random.default_rng(0), np.array(list(product(range(ACROSS), repeat=2)))
    centres = grid + 0.5 + rng.uniform(-0.15, 0.15, grid.shape)
    return np.column_stack([centres, rng.uniform(0.12, 0.28, len(grid))]) / ACROSS


@cache
def tile():
    mesh = wrfm.geometry.perforated_rectangle(bounds=(UNIT, UNIT), holes=tile_holes(), lines=())
    return mesh.p[:, : mesh.nvertices], mesh.t


def mirrored(x, place):
    """Move points of the tile into its mirror image at `place` (2, ...)."""
    return place + np.where(place % 2, 1 - x, x)


def plate(tiles, order):
    """Mesh a plate of mirror images of the tile."""
    points, cells = tile()
    places = np.array(list(product(*map(range, tiles))))[..., None]
    every = np.hstack([mirrored(points, place) for place in places])
    _, first, numbers = np.unique(every.round(9), axis=1, return_index=True, return_inverse=True)
    cells = np.hstack([cells + k * points.shape[1] for k in range(len(places))])
    mesh = skfem.MeshTri(np.ascontiguousarray(every[:, first]), numbers.ravel()[cells])
    if order == 2:
        mesh = skfem.MeshTri2.from_mesh(mesh)
        nodes, rim = mesh.doflocs.copy(), mesh.nvertices + mesh.boundary_facets()
        rim = rim[(np.abs(nodes[:, rim] - nodes[:, rim].round()) > 1e-9).all(axis=0)]
        place, (*centres, radii) = np.floor(nodes[:, rim]), tile_holes().T
        centres = mirrored(np.array(centres)[..., None], place[:, None])
        rays = nodes[:, None, rim] - centres
        hole, each = np.abs(np.hypot(*rays) - radii[:, None]).argmin(axis=0), np.arange(len(rim))
        nodes[:, rim] += rays[:, hole, each] * (radii[hole] / np.hypot(*rays[:, hole, each]) - 1)
        mesh = replace(mesh, doflocs=nodes)
    ends = zip(SIDES[0], (0, tiles[0]), strict=True)
    return mesh.with_boundaries({n: lambda x, end=end: abs(x[0] - end) < 1e-9 for n, end in ends})


def insulated_holes(tiles, order):
    """Heat crosses the plate from left to right. By symmetry one tile gives the solution."""

    def state(mesh):
        return wrfm.Problem(mesh, laplace, dirichlet={"left": 0.0, "right": 1.0})

    @cache
    def truth():
        mesh = plate((1, 1), order)
        x, weights = mesh_rule(mesh, TILE_POINTS)
        values = wrfm.solve_fem(state(mesh), tol=2e-6)(x)
        rng = np.random.default_rng(0)
        some = rng.integers(len(weights), size=PLATE_POINTS)
        place = rng.integers(np.array(tiles)[:, None], size=(2, PLATE_POINTS))
        rule = Rule(mirrored(x[:, some], place), weights[some])
        return *rule, mirrored(values[some], place[0]) / tiles[0]

    count = ACROSS**2 * tiles[0] * tiles[1]
    name = f"holes_{count}" + "_straight" * (order == 1)
    title = f"{count:,} insulated holes, {'straight' if order == 1 else 'curved'} cells"
    return Benchmark(name, title, 1e-4, stating(lambda: plate(tiles, order), state), truth)


ROWS = [
    perforated_plate(),
    *(insulated_holes(tiles, order) for tiles in ((2, 2), (8, 5)) for order in (2, 1)),
]
