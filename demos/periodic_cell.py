"""The effective conductivity of a square array of fibres, from one periodic cell.

The temperature rises by one across the cell and repeats along it, so the mean flux is the
effective conductivity. Run it as `python -m demos.periodic_cell`.
"""

import numpy as np
import pygmsh
from skfem import Functional
from skfem.models import laplace

import wrfm_skfem as wrfm
from demos import figures


@Functional
def slope(w):
    return w.u.grad[0]


def rayleigh(fraction, contrast):
    """Rayleigh's multipole series for a square array, to the eighth power of the fraction."""
    ratio, square = (contrast + 1) / (contrast - 1), fraction**8
    higher = 0.305827 * fraction**4 * ratio / (ratio**2 - 1.402958 * square)
    return 1 + 2 * fraction / (ratio - fraction - higher - 0.013362 * square / ratio)


def unit_cell(fraction):
    with pygmsh.occ.Geometry() as geometry:
        matrix = geometry.add_rectangle([0, 0, 0], 1, 1)
        fibre = geometry.add_disk([0.5, 0.5], np.sqrt(fraction / np.pi))
        geometry.add_physical(matrix, "matrix")
        geometry.add_physical(fibre, "fibre")
        geometry.boolean_fragments(matrix, fibre)
        return wrfm.geometry.from_pygmsh(geometry, mesh_size=0.1)


def homogenise(fraction, contrast, tol):
    """Return the temperature in the cell, and the conductivity over that of the matrix."""
    problem = wrfm.Problem(
        unit_cell(fraction),
        wrfm.on(laplace, cells="matrix"),
        contrast * wrfm.on(laplace, cells="fibre"),
        wrfm.Periodic("left", "right", offset=1.0),
        wrfm.Periodic("bottom", "top"),
    )
    u = wrfm.solve(problem, tol=tol)
    return u, u.integrate(slope, cells="matrix") + contrast * u.integrate(slope, cells="fibre")


def main(fractions=(0.1, 0.2, 0.3, 0.4, 0.5, 0.6), contrast=10.0, tol=1e-4, folder="output"):
    """Return the conductivity at each volume fraction of the fibres, which is below π/4."""
    conductivities = []
    for fraction in fractions:
        u, conductivity = homogenise(fraction, contrast, tol)
        conductivities.append(conductivity)
        series = rayleigh(fraction, contrast)
        print(f"Fraction {fraction:g}: {conductivity:.4f}, against Rayleigh's {series:.4f}")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "periodic_cell.vtu", temperature=u, gradient=True)
    grid = wrfm.to_pyvista(u=u)
    figure, (left, right) = figures.panels(1, 2, (10, 4.2))
    figures.draw_field(left, grid, grid["u"], f"Temperature at the fraction {fraction:g}")
    left.tricontour(
        figures.triangles(grid), grid["u"], 25, colors="white", linewidths=0.5, linestyles="solid"
    )
    dense = np.linspace(0, max(fractions), 100)
    right.plot(dense, rayleigh(dense, contrast), "k", label="Rayleigh")
    right.plot(fractions, conductivities, "o", label="weak random features")
    right.set(xlabel="volume fraction of the fibres", title="Effective conductivity")
    right.legend()
    figures.save(figure, folder / "periodic_cell.png")
    return conductivities


if __name__ == "__main__":
    main()
