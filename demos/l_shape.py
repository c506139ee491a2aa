"""Poisson's equation on an L-shape, where the gradient is infinite at the inner corner.

Run it as `python -m demos.l_shape`.
"""

from skfem import MeshTri
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from demos import convergence, figures


def main(tolerances=(1e-2, 1e-3, 1e-4, 1e-5, 1e-6), refinements=range(1, 6), folder="output"):
    """Return the most accurate solution, and each solver's errors."""
    problem = wrfm.Problem(MeshTri.init_lshaped(), laplace, unit_load, dirichlet=0.0)
    truth = wrfm.solve_fem(problem, tol=min(tolerances) / 100)
    u, curves = convergence.study(problem, truth, tolerances, refinements)
    folder = figures.output_folder(folder)
    wrfm.export(folder / "l_shape.vtu", u=u, reference=truth, subdomains=True, estimate=True)
    convergence.draw(u, curves, folder / "l_shape.png")
    return u, curves


if __name__ == "__main__":
    main()
