"""A heated plate that eight holes cool, by weak random features and by finite elements.

`make demo` runs it, and so does `python -m demos.perforated_plate`.
"""

from pathlib import Path

from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm
from demos import figures

MESH = Path(__file__).parents[1] / "meshes" / "perforated_rectangle.msh"
# Both solutions are compared with one whose tolerance is so many times smaller.
TIGHTER = 50


@BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@LinearForm
def heating(v, w):
    return w.power * v


def plate():
    try:
        return wrfm.geometry.perforated_rectangle()
    except wrfm.WRFMError as error:
        print(f"{error}\nUsing the ready mesh meshes/{MESH.name} instead.")
        return wrfm.load_mesh(MESH)


def draw(u, reference, path):
    try:
        wrfm.plot(wrfm=u, reference=reference, path=path)
        print(f"Wrote {path}")
    except wrfm.WRFMError as error:
        print(f"{error}\nDrawing with Matplotlib instead.")
        grid = wrfm.to_pyvista(wrfm=u, reference=reference)
        figure, rows = figures.panels(3, 1, (8, 8))
        for axes, name in zip(rows, ("wrfm", "reference", "wrfm_difference"), strict=True):
            figures.draw_field(axes, grid, grid[name], name)
        figures.save(figure, path)


def main(conductivity=1.0, power=1.0, tol=1e-5, folder="output"):
    """Return both solutions. The holes are held at zero, and the outer sides are insulated."""
    mesh = plate()
    terms = wrfm.on(conduction, k=conductivity), wrfm.on(heating, power=power)
    problem = wrfm.Problem(mesh, *terms, dirichlet={"holes": 0.0})
    print(f"A plate of {mesh.nelements} curved triangles, solved to tol={tol:g}\n", flush=True)
    # The first call of a solver also loads its modules, which is no part of solving.
    for solve in wrfm.solve, wrfm.solve_fem:
        solve(problem, tol=0.1)
    u, reference = wrfm.solve(problem, tol=tol), wrfm.solve_fem(problem, tol=tol)
    tighter = wrfm.solve_fem(problem, tol=tol / TIGHTER)

    print(f"{'':22}unknowns  seconds  estimated error  true difference")
    for name, own in ("weak random features", u), ("finite elements", reference):
        report, difference = own.report, wrfm.compare(own, tighter).l2
        row = f"{report.unknowns:8}{report.total_seconds:9.3f}{report.estimated_error:17.1e}"
        print(f"{name:22}{row}{difference:17.1e}")
    print(f"\nThe differences are in relative L2, from finite elements at tol={tol / TIGHTER:g}.\n")

    folder = figures.output_folder(folder)
    path = folder / "perforated_plate.vtu"
    wrfm.export(path, wrfm=u, fem=reference, difference=lambda x: u(x) - reference(x))
    print(f"Wrote {path}, for ParaView")
    draw(u, reference, folder / "perforated_plate.png")
    return u, reference


if __name__ == "__main__":
    main()
