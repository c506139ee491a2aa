"""The cases of the benchmark: who runs, over which settings, and what is asked of the ratio."""

import os
from dataclasses import dataclass

import numpy as np

from .search import Entrant

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
FIXED, ADAPTIVE = "wrfm, fixed size", "wrfm, tol= alone"


@dataclass(frozen=True)
class Goal:
    """`ours` should be `speedup` times as fast as the fastest of `peers`. None asks nothing."""

    peers: tuple[str, ...]
    speedup: float | None = None
    ours: str = FIXED


@dataclass(frozen=True)
class Race:
    title: str
    model: str
    target: float
    entrants: list[Entrant]
    goals: list[Goal]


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


def ours_fixed(splits, low, high, variants=(), **mesh):
    ladders = [ladder("features", counts(low, high), subdomains=s, **mesh) for s in splits]
    return Entrant(FIXED, "weak", ladders, list(variants))


def ours_adaptive(tol, name=ADAPTIVE, **settings):
    return Entrant(name, "weak", [[{"tol": tol, **settings}]])


def scikit_fem(name, degrees, shapes, low, high, patience=3.0, **fixed):
    ladders = [
        ladder("cells", grids(shape, low, high), degree=degree, **fixed)
        for degree in degrees
        for shape in shapes
    ]
    solvers = [{"solver": solver} for solver in ("direct", "default", "jacobi", "multigrid")]
    variants = [{"lean": True}, *solvers, {"rtol": 1e-1}, {"threads": CORES}]
    return Entrant(name, "scikit_fem", ladders, variants, patience)


def ngsolve(name, meshes, degrees, simplices):
    ladders = [ladder("degree", degrees, cells=cells, simplices=simplices) for cells in meshes]
    variants = [{"threads": CORES}, {"solver": "direct"}, {"solver": "bddc"}]
    return Entrant(name, "ngsolve", ladders, variants, patience=2.0)


def _helmholtz():
    quartic, quads = "scikit-fem, quartic triangles", "scikit-fem, quadrilaterals"
    peers = "NGSolve, triangles", "NGSolve, quadrilaterals"
    meshes = [(2, 2), (2, 1), (4, 2), (2, 3), (4, 3), (4, 4), (6, 6), (8, 8)]
    variants = [{"cells": (2, 1)}, {"simplices": False}]
    entrants = [
        ours_fixed([(2, 1), (2, 2), (4, 2)], 36, 200, variants, cells=(4, 2)),
        ours_adaptive(1e-8, cells=(4, 2)),
        scikit_fem(quartic, [4], [(1.3, 1), (1, 1), (2, 1), (0.7, 1)], 8, 40, lean=True),
        scikit_fem(quads, [6, 5, 8], [(0.6, 1), (1.2, 1)], 3, 20, simplices=False),
        ngsolve(peers[0], meshes, range(4, 14), True),
        ngsolve(peers[1], meshes, range(4, 14), False),
    ]
    goals = [
        Goal((quartic,), 3),
        Goal((quads,)),
        Goal(peers, 1 / 4),
        Goal((FIXED,), 1 / 4, ADAPTIVE),
    ]
    return Race("Repaired 2D Helmholtz", "helmholtz", 1e-8, entrants, goals)


def _poisson3d(target):
    splits = [(2, 2, 1), (2, 1, 1), (2, 3, 1), (2, 4, 1)]
    variants = [{"cells": (2, 1, 1)}, {"simplices": False}]
    sizes = (150, 600) if target < 1e-6 else (40, 220)
    entrants = [
        ours_fixed(splits, *sizes, variants, cells=(2, 4, 1)),
        ours_adaptive(target, cells=(2, 4, 1)),
    ]
    meshes = [(2, 4, 1), (2, 6, 1), (2, 8, 2), (2, 3, 1), (2, 2, 1), (2, 12, 2), (4, 8, 2)]
    peers = "NGSolve, tetrahedra", "NGSolve, hexahedra"
    entrants += [
        ngsolve(peers[0], meshes, range(2, 11), True),
        ngsolve(peers[1], meshes, range(2, 9), False),
    ]
    if target < 1e-6:
        goals = [Goal(peers, 1)]
    else:
        elements = "scikit-fem, tetrahedra", "scikit-fem, hexahedra"
        shapes = [(0.5, 1, 0.2), (0.7, 1, 0.25), (0.32, 1, 0.16)]
        entrants += [
            scikit_fem(elements[0], [2], shapes, 22, 60, solver="jacobi", lean=True),
            scikit_fem(elements[1], [2], [(0, 1, 0.1), (0, 1, 0.2)], 8, 40, simplices=False),
        ]
        goals = [Goal(elements, 20), Goal(elements[:1]), Goal(peers)]
    goals.append(Goal((FIXED,), ours=ADAPTIVE))
    return Race("Repaired 3D Poisson", "poisson3d", target, entrants, goals)


def _lshape():
    markings = [
        (4, 4, 0.1, 2),
        (4, 4, 0.3, 2),
        (4, 4, 0.03, 1),
        (4, 4, 0.1, 1),
        (8, 4, 0.1, 2),
        (2, 4, 0.1, 2),
        (4, 3, 0.1, 2),
    ]
    ladders = [
        ladder(
            "rounds", range(7, 28), cells=cells, degree=degree, theta=theta, power=power, lean=True
        )
        for cells, degree, theta, power in markings
    ]
    peer = Entrant("adaptive scikit-fem", "scikit_fem", ladders, [{"solver": "default"}])
    reference = ours_adaptive(1e-6, "wrfm.solve_fem, tol= alone", cells=4, call="solve_fem")
    goals = [Goal((peer.name,), 2, ADAPTIVE), Goal((reference.name,), None, ADAPTIVE)]
    return Race("L-shape", "lshape", 1e-6, [ours_adaptive(1e-6, cells=4), peer, reference], goals)


def _smooth():
    families = [
        (2, "TanH", "A", 310),
        (2, "TanH", "B", 340),
        (1, "TanH", "A", 1300),
        (3, "TanH", "A", 170),
        (4, "Sin", "A", 100),
    ]
    ladders = [
        ladder(
            "features",
            counts(low, 3 * low),
            subdomains=count,
            activation=activation,
            window=window,
            threads=CORES,
        )
        for count, activation, window, low in families
    ]
    variants = [{"points": 1.2}, {"points": 1.0}, {"points": 0.8}, {"threads": 1}]
    entrants = [
        ours_fixed(
            [(2, 2), (1, 1), (3, 3), (4, 4)], 80, 700, [{"cells": 1}, {"simplices": False}], cells=4
        ),
        ours_adaptive(2e-6, cells=4),
        Entrant("pyrfm", "pyrfm", ladders, variants, patience=4.0),
    ]
    goals = [Goal(("pyrfm",), 30), Goal((FIXED,), ours=ADAPTIVE)]
    return Race("pyrfm's smooth Poisson problem", "smooth", 2e-6, entrants, goals)


def _fine_mesh():
    mesh = {"cells": (317, 316), "jitter": 0.15}
    settings = {"degree": 2, "lean": True, "solver": "multigrid", **mesh}
    peer = Entrant("scikit-fem, quadratic", "scikit_fem", [[settings]], [{"rtol": 1e-1}])
    entrants = [ours_fixed([(1, 1), (2, 2)], 90, 400, **mesh), ours_adaptive(1e-6, **mesh), peer]
    goals = [Goal((peer.name,), 5), Goal((peer.name,), None, ADAPTIVE)]
    return Race("sin 9x cos 7y on 200,344 triangles", "ripple", 1e-6, entrants, goals)


RACES = {
    "helmholtz": _helmholtz(),
    "poisson3d": _poisson3d(1e-8),
    "poisson3d_loose": _poisson3d(1e-4),
    "lshape": _lshape(),
    "smooth": _smooth(),
    "fine_mesh": _fine_mesh(),
}
