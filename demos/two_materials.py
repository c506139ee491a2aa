"""Heat through a wall of steel and insulation, from a Gmsh file to ParaView.

The left side is held hot, the right side loses heat to the air, and the others are insulated.
Run it as `python -m demos.two_materials`.
"""

from pathlib import Path

import numpy as np
from skfem import BilinearForm, Functional, LinearForm
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm

MESH = Path(__file__).parents[1] / "meshes" / "two_materials.msh"


@BilinearForm
def conduction(u, v, w):
    return w.k * dot(grad(u), grad(v))


@BilinearForm
def cooling(u, v, w):
    return w.transfer * u * v


@LinearForm
def air(v, w):
    return w.transfer * w.ambient * v


@Functional
def heat_loss(w):
    return w.transfer * (w.u - w.ambient)


def main(
    steel=15.0,
    insulation=1.5,
    transfer=2.0,
    draught=4.0,
    hot=100.0,
    ambient=20.0,
    tol=1e-5,
    folder="output",
    picture=True,
):
    """Solve by both methods, write the files, and return both solutions and the heat lost.

    `steel` and `insulation` are conductivities. The heat transfer coefficient is `transfer` at the
    foot of the right side, and a draught raises it by `draught` times that toward the top.
    """
    surface = {"transfer": lambda x: transfer * (1 + draught * np.sin(np.pi * x[1] / 2) ** 2)}
    problem = wrfm.Problem(
        wrfm.load_mesh(MESH),
        wrfm.on(conduction, cells="steel", k=steel),
        wrfm.on(conduction, cells="insulation", k=insulation),
        wrfm.on(cooling, facets="right", **surface),
        wrfm.on(air, facets="right", ambient=ambient, **surface),
        dirichlet={"left": hot},
    )
    u = wrfm.solve(problem, tol=tol)
    reference = wrfm.solve_fem(problem, tol=tol / 10)
    loss = u.integrate(heat_loss, facets="right", ambient=ambient, **surface)
    print(u.report)
    print(f"Heat lost to the air: {loss:.4f}")
    print(f"Against finite elements: {wrfm.compare(u, reference)}")

    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    u.save(folder / "two_materials.npz")
    fields = {"temperature": u, "reference": reference}
    path = wrfm.export(folder / "two_materials.vtu", gradient=True, subdomains=True, **fields)
    print(f"Open {path} in ParaView.")
    if picture:
        try:
            wrfm.plot(path=folder / "two_materials.png", **fields)
        except wrfm.WRFMError as error:
            print(f"No picture. {error}")
    return u, reference, loss


if __name__ == "__main__":
    main()
