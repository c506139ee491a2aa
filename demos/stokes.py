"""Stokes flow past a cylinder that blocks half of a channel.

Run it as `python -m demos.stokes`.
"""

import numpy as np
from skfem import BilinearForm, Functional
from skfem.helpers import ddot, div, grad, mul

import wrfm_skfem as wrfm
from demos import figures


@BilinearForm
def stokes(u, p, v, q, w):
    return w.viscosity * ddot(grad(u), grad(v)) - p * div(v) - q * div(u)


@Functional
def drag(w):
    u, p = w.u
    return (p * w.n - w.viscosity * mul(grad(u), w.n))[0]


def main(viscosity=1.0, speed=1.0, length=16.0, tol=1e-4, folder="output"):
    """Return the flow, and the drag over viscosity and mean speed. The cylinder's radius is one."""
    bounds = (-length / 2, length / 2), (-2, 2)
    mesh = wrfm.geometry.perforated_rectangle(
        bounds=bounds, holes=[(0, 0, 1)], lines=(), hole_segments=32
    )
    sides = {
        "left": (lambda x: 1.5 * speed * (1 - x[1] ** 2 / 4), 0.0, None),
        ("bottom", "top", "holes"): (0.0, 0.0, None),
    }
    form = wrfm.on(stokes, viscosity=viscosity)
    flow = wrfm.solve(wrfm.Problem(mesh, form, dirichlet=sides, components=(2, 1)), tol=tol)
    coefficient = flow.integrate(drag, facets="holes", viscosity=viscosity) / (viscosity * speed)
    print(f"{flow.report}\nDrag coefficient: {coefficient:.3f}")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "stokes.vtu", flow=flow)
    grid = wrfm.to_pyvista(flow=flow)
    figure, (top, bottom) = figures.panels(2, 1, (10, 5.4))
    figures.draw_field(top, grid, np.linalg.norm(grid["flow_0"], axis=1), "Speed and streamlines")
    x = np.meshgrid(np.linspace(*bounds[0], 400), np.linspace(*bounds[1], 100))
    inlet = np.column_stack([np.full(12, 0.99 * bounds[0][0]), np.linspace(-1.65, 1.65, 12)])
    lines = {"start_points": inlet, "broken_streamlines": False, "linewidth": 0.6}
    top.streamplot(*x, *flow(x)[:2], color="white", **lines)
    figures.draw_field(bottom, grid, grid["flow_1"], "Pressure", cmap="coolwarm")
    figures.save(figure, folder / "stokes.png")
    return flow, coefficient


if __name__ == "__main__":
    main()
