"""Laplace's equation on an L-shape, where the gradient is infinite at the inner corner.

Run it as `python -m demos.l_shape`.
"""

import numpy as np
from skfem import MeshTri
from skfem.models import laplace

import wrfm_skfem as wrfm
from demos import convergence, figures


def exact(x):
    """r^(2/3) sin(2θ/3), with θ from one side of the corner to the other."""
    angle = np.arctan2(x[1] - x[0], -x[0] - x[1]) + 3 * np.pi / 4
    return np.hypot(*x) ** (2 / 3) * np.sin(2 * angle / 3)


def main(tolerances=(1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7), refinements=range(1, 6), folder="output"):
    """Return the most accurate solution, and each solver's errors."""
    problem = wrfm.Problem(MeshTri.init_lshaped(), laplace, dirichlet=exact)
    u, curves = convergence.study(problem, exact, tolerances, refinements)
    folder = figures.output_folder(folder)
    wrfm.export(folder / "l_shape.vtu", u=u, reference=exact, subdomains=True, estimate=True)
    convergence.draw(u, curves, folder / "l_shape.png")
    return u, curves


if __name__ == "__main__":
    main()
