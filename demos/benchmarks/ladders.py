"""The settings over which peers are searched."""

import os

import numpy as np

from .case import Peer, solver

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def ladder(key, values, **fixed):
    return [fixed | {key: value} for value in values]


def counts(low, high, growth=1.08):
    """Whole numbers that grow by about this factor."""
    steps = round(np.log(high / low) / np.log(growth)) + 1
    return np.unique(np.geomspace(low, high, steps).round().astype(int)).tolist()


def grids(shape, low, high):
    """Cell counts per axis in the proportions of `shape`. The first is even, to hold the sheet."""
    found = [
        (2 * max(round(n * shape[0] / 2), 1), *(max(round(n * side), 1) for side in shape[1:]))
        for n in counts(low, high)
    ]
    return list(dict.fromkeys(found))


def scikit_fem(model, tol, ladders):
    solvers = [{"solver": name} for name in ("direct", "default", "jacobi", "multigrid")]
    variants = [{"lean": True}, *solvers, {"rtol": 1e-1}, {"threads": CORES}]
    return Peer("scikit-fem", solver("scikit_fem", model, tol), ladders, variants)


def ngsolve(model, tol, ladders, module="ngsolve"):
    variants = [{"threads": CORES}, {"solver": "direct"}, {"solver": "bddc"}]
    return Peer("NGSolve", solver(module, model, tol), ladders, variants, needs="ngsolve")


def by_degree(meshes, degrees):
    """One ladder for each mesh, of boxes and of simplices."""
    return [
        ladder("degree", degrees, cells=cells, simplices=simplices)
        for simplices in (False, True)
        for cells in meshes
    ]


def l_shape_peers(model, tol):
    """NGSolve with geometric refinement, and scikit-fem with a loop of adaptive refinement."""
    digits = round(-np.log10(tol))
    graded = [
        ladder("degree", range(digits, 18), size=size, levels=levels, factor=factor)
        for size in (0.5, 0.35, 1.0)
        for factor, least in ((0.3, digits - 1), (0.4, digits + 1), (0.125, digits - 2))
        for levels in range(least, least + 2)
    ]
    markings = [(8, 0.1, 2), (4, 0.1, 2), (8, 0.03, 1), (16, 0.1, 2), (8, 0.03, 2)]
    adaptive = [
        ladder("rounds", range(5, 28), cells=cells, degree=4, theta=theta, power=power, lean=True)
        for cells, theta, power in markings
    ]
    loop = Peer("scikit-fem", solver("scikit_fem", model, tol), adaptive, [{"solver": "default"}])
    return ngsolve(model, tol, graded), loop
