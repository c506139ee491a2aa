"""The paper's static heat problem: a square frame whose boundary temperature jumps at four corners.

The hole adds four re-entrant corners, and the source changes sign across the diagonals. There is no
formula, so adaptive finite elements at a tighter tolerance stand for the truth.
Run it as `python -m demos.square_with_hole`.
"""

from pathlib import Path

import numpy as np
from skfem import LinearForm
from skfem.models import laplace

import wrfm_skfem as wrfm
from demos import convergence, figures

MESH = Path(__file__).parents[1] / "meshes" / "square_with_hole.msh"


@LinearForm
def heating(v, w):
    x, y = w.x
    return -9 * np.sign((x - y) * (x + y - 1)) * v


def main(tolerances=(1e-2, 1e-3, 1e-4, 1e-5), refinements=range(4), folder="output"):
    """Return the most accurate solution, and each solver's errors."""
    sides = {("left", "right"): 1.0, ("bottom", "top"): -1.0, "holes": 0.0}
    problem = wrfm.Problem(wrfm.load_mesh(MESH), laplace, heating, dirichlet=sides)
    truth = wrfm.solve_fem(problem, tol=min(tolerances) / 10)
    u, curves = convergence.study(problem, truth, tolerances, refinements)
    folder = figures.output_folder(folder)
    wrfm.export(folder / "square_with_hole.vtu", u=u, subdomains=True, estimate=True)
    convergence.draw(u, curves, folder / "square_with_hole.png", cmap="coolwarm", vmin=-1, vmax=1)
    return u, curves


if __name__ == "__main__":
    main()
