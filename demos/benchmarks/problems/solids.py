"""The catalogue's solids, and conduction through its angle bracket.

`python -m demos.benchmarks.problems.solids` stores the bracket's truth, which takes minutes.
"""

from pathlib import Path

import numpy as np
from skfem.models import laplace

import wrfm_skfem as wrfm
from demos.catalogue.parts import MESHES
from demos.catalogue.rules import mesh_rule

from ..case import Benchmark, from_catalogue, stating

STORED = Path(__file__).with_name("bracket.npz")
# The points of the bracket's rule that are kept, and the best that elements reach in 5 GB.
POINTS, TRUTH_TOL = 3000, 1.3e-4


def bracket():
    def state(mesh):
        return wrfm.Problem(mesh, laplace, dirichlet={"upper_bolt": 0.0, "lower_bolt": 1.0})

    def truth():
        with np.load(STORED) as stored:
            return stored["x"], stored["weights"], stored["values"]

    prepare = stating(lambda: wrfm.load_mesh(MESHES / "bracket.msh"), state)
    return Benchmark("bracket", "Conduction through a 3D bracket", 1e-3, prepare, truth)


def store_truth():
    problem = bracket().build()
    x, weights = mesh_rule(problem.mesh)
    some = np.random.default_rng(0).choice(len(weights), POINTS, replace=False)
    u = wrfm.solve_fem(problem, tol=TRUTH_TOL)
    print(u.report)
    np.savez_compressed(STORED, x=x[:, some], weights=weights[some], values=u(x[:, some]))


ROWS = [
    bracket(),
    from_catalogue("cantilever_3d", "A 10 × 1 × 1 cantilever", 1e-4),
    from_catalogue("clamped_slab", "A clamped 100 × 100 × 1 plate", 1e-4),
    from_catalogue("portal_frame", "A frame of slender beams", 1e-4),
]

if __name__ == "__main__":
    store_truth()
