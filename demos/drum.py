"""The lowest modes of an L-shaped drum of three unit squares.

Run it as `python -m demos.drum`.
"""

import numpy as np
import skfem
from skfem.models import laplace, mass

import wrfm_skfem as wrfm
from demos import figures


def drum():
    return wrfm.Problem(skfem.MeshTri.init_lshaped(), laplace, mass=mass, dirichlet=0.0)


def main(count=6, tol=1e-5, folder="output"):
    modes = wrfm.eigensolve(drum(), count, tol=tol)
    print(modes.report)
    for number, (value, error) in enumerate(zip(modes.values, modes.estimated_errors, strict=True)):
        print(f"Mode {number}: {value:.8f}, estimated error {error:.1e}")

    folder = figures.output_folder(folder)
    named = {f"mode_{number}": mode for number, mode in enumerate(modes)}
    wrfm.export(folder / "drum.vtu", **named)
    grid, rows = wrfm.to_pyvista(**named), -(-count // 3)
    figure, panels = figures.panels(rows, 3, (9, 3.1 * rows))
    for axes in panels:
        axes.set_axis_off()
    for axes, name, value in zip(panels, named, modes.values, strict=False):
        peak = np.abs(grid[name]).max()
        style = {"cmap": "coolwarm", "vmin": -peak, "vmax": peak}
        figures.draw_field(axes, grid, grid[name], f"λ = {value:.4f}", bar=False, **style)
    figures.save(figure, folder / "drum.png")
    return modes


if __name__ == "__main__":
    main()
