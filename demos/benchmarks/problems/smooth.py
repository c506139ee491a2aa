"""Loads and coefficients that vary."""

from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

from demos.catalogue.manufactured import manufactured, x, y
from demos.catalogue.meshes import UNIT, box
from demos.catalogue.rules import box_rule

from ..case import Benchmark, Peer, elements, formula, solver, stating
from ..ladders import CORES, by_degree, counts, grids, l_shape_peers, ladder, ngsolve, scikit_fem
from ..models import MODELS, Model
from ..solvers.forms import state
from .corners import LOADED_L_SHAPE

PIXELS = 40, 50


def row(name, title, tol, model, peers=(), reference=None, **mesh):
    """Without a formula, the truth is that of the finite elements `reference(prepare)`."""
    prepare = stating(lambda: model.mesh(**mesh), lambda mesh: state(model, mesh))
    truth = formula(lambda: model.rule, lambda x: model.exact(np, x))
    return Benchmark(name, title, tol, prepare, reference(prepare) if reference else truth, peers)


def sized(shapes, low, high, **fixed):
    return [ladder("cells", grids(shape, low, high), **fixed) for shape in shapes]


def helmholtz():
    model, tol = MODELS["helmholtz"], 1e-8
    quartic = sized([(0.7, 1), (1, 1), (1.3, 1)], 8, 40, degree=4, lean=True)
    meshes = [(2, 3), (2, 2), (2, 1), (4, 2), (4, 3), (4, 4)]
    peers = scikit_fem(model, tol, quartic), ngsolve(model, tol, by_degree(meshes, range(4, 14)))
    return row("helmholtz", "The paper's Helmholtz problem", tol, model, peers, cells=(4, 2))


def poisson_3d(name, tol):
    model = MODELS["poisson3d"]
    meshes = [(2, 6, 1), (2, 4, 1), (2, 8, 2), (2, 3, 1), (2, 2, 1), (2, 12, 2)]
    peers = [ngsolve(model, tol, by_degree(meshes, range(2, 10)))]
    if tol > 1e-6:
        hexahedra = sized([(0, 1, 0.1), (0, 1, 0.2)], 8, 40, degree=2, simplices=False)
        peers.append(scikit_fem(model, tol, hexahedra))
    return row(name, "The paper's 3D Poisson problem", tol, model, tuple(peers), cells=(2, 4, 1))


def pyrfm_example():
    model, tol = MODELS["smooth"], 2e-6
    families = [(2, "TanH", "B", 340), (2, "TanH", "A", 310), (3, "TanH", "A", 170)]
    ladders = [
        ladder(
            "features", counts(low, 3 * low), subdomains=n, activation=f, window=w, threads=CORES
        )
        for n, f, w, low in families
    ]
    variants = [{"points": 1.2}, {"points": 1.0}, {"points": 0.8}, {"threads": 1}]
    peer = Peer("pyrfm", solver("pyrfm", model, tol), ladders, variants, needs="pyrfm")
    return row("pyrfm", "pyrfm's Poisson example", tol, model, (peer,), cells=4)


def fine_mesh():
    model, mesh = MODELS["ripple"], {"cells": (317, 316), "jitter": 0.15}
    settings = {"degree": 2, "lean": True, "solver": "multigrid", "rtol": 1e-1, **mesh}
    peer = Peer("scikit-fem", solver("scikit_fem", model, 1e-6), [[settings]])
    return row(
        "fine_mesh", "A smooth load on 200,344 given triangles", 1e-6, model, (peer,), **mesh
    )


def graded_l_shape():
    model = replace(LOADED_L_SHAPE, conductivity=lambda m, x: 2 + m.sin(2 * x[0] + x[1]))

    def reference(prepare):
        return elements(lambda: model.rule, prepare, tol=2e-8)

    title = "The L-shape with conductivity 2 + sin(2x + y)"
    return row("graded_l_shape", title, 1e-6, model, l_shape_peers(model, 1e-6), reference, cells=4)


def image():
    """The conductivity is interpolated linearly between the pixels of a blurred random image."""
    pixels = gaussian_filter(np.random.default_rng(0).normal(size=PIXELS), 4)
    axes = [np.linspace(0, 1, count) for count in PIXELS]
    values = np.exp(0.5 * pixels / pixels.std())
    table = RegularGridInterpolator(axes, values, bounds_error=False, fill_value=None)
    model = Model(
        (UNIT, UNIT), None, lambda m, x: 1.0, conductivity=lambda m, x: table(np.moveaxis(x, 0, -1))
    )

    def reference(_):
        along_pixels = stating(
            lambda: model.mesh(np.subtract(PIXELS, 1)), lambda m: state(model, m)
        )
        return elements(lambda: model.rule, along_pixels, degree=4)

    ladders = [ladder("cells", counts(8, 80), degree=degree) for degree in (3, 2, 4)]
    ladders.append(ladder("degree", [2, 3], cells=(PIXELS[0] - 1, PIXELS[1] - 1)))
    title, peers = "A conductivity from a 40 × 50 image", (scikit_fem(model, 1e-4, ladders),)
    return row("image", title, 1e-4, model, peers, reference, cells=4)


def steep_front():
    def setup():
        return manufactured(box(UNIT, UNIT), sp.atan(1000 * (sp.sqrt(x**2 + y**2) - 0.7)))

    def prepare():
        problem = setup().problem
        return lambda: problem

    def truth():
        (r, angle), weights = box_rule((0, 1.5), (0, np.pi / 2), toward=[0.7, ()], levels=6)
        points = r * np.array([np.cos(angle), np.sin(angle)])
        inside = points.max(axis=0) < 1
        return points[:, inside], (r * weights)[inside], setup().exact(points[:, inside])

    return Benchmark("steep_front", "The front atan(1000 (r − 0.7))", 1e-4, prepare, truth)


ROWS = [
    helmholtz(),
    poisson_3d("poisson_3d", 1e-4),
    poisson_3d("poisson_3d_tight", 1e-8),
    pyrfm_example(),
    fine_mesh(),
    graded_l_shape(),
    image(),
    steep_front(),
]
