"""Steady flow past a cylinder at a Reynolds number of 20: Schäfer and Turek's benchmark 2D-1.

Run it as `python -m demos.cylinder`.
"""

import numpy as np
from skfem.helpers import dot, grad, mul

import wrfm_skfem as wrfm
from demos import figures
from demos.stokes import stokes

LENGTH, HEIGHT, RADIUS, VISCOSITY, MEAN_SPEED = 2.2, 0.41, 0.05, 1e-3, 0.2
PUBLISHED = {"drag": 5.5795, "lift": 0.010619, "pressure drop": 0.11752}


@wrfm.ResidualForm
def inertia(u, p, v, q, w):
    return dot(mul(grad(u), u), v)


def channel(mesh_size=None, hole_segments=32):
    return wrfm.geometry.perforated_rectangle(
        bounds=((0, LENGTH), (0, HEIGHT)),
        holes=[(0.2, 0.2, RADIUS)],
        mesh_size=mesh_size,
        hole_segments=hole_segments,
    )


def inflow(x):
    return 6 * MEAN_SPEED * x[1] * (HEIGHT - x[1]) / HEIGHT**2


def state(mesh):
    sides = {
        "left": (inflow, 0.0, None),
        ("bottom", "top", "holes"): (0.0, 0.0, None),
    }
    terms = wrfm.on(stokes, viscosity=VISCOSITY), inertia
    return wrfm.Problem(mesh, *terms, dirichlet=sides, components=(2, 1))


def measure(flow):
    """Return the coefficients of drag and lift, and the drop in pressure across the cylinder."""
    drag, lift = -flow.reaction("holes")[:2] / (MEAN_SPEED**2 * RADIUS)
    front, back = flow([[0.2 - RADIUS, 0.2 + RADIUS], [0.2, 0.2]])[2]
    return {"drag": drag, "lift": lift, "pressure drop": front - back}


def main(tol=2e-4, folder="output"):
    flow = wrfm.solve(state(channel()), tol=tol)
    print(flow.report)
    measured = measure(flow)
    for name, value in measured.items():
        print(f"{name:<16} {value:.5g}, published {PUBLISHED[name]}")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "cylinder.vtu", flow=flow)
    grid = wrfm.to_pyvista(flow=flow)
    figure, (top, bottom) = figures.panels(2, 1, (10, 4.4))
    figures.draw_field(top, grid, np.linalg.norm(grid["flow_0"], axis=1), "Speed and streamlines")
    x = np.meshgrid(np.linspace(0, LENGTH, 880), np.linspace(0, HEIGHT, 164))
    starts = [(0.01, y) for y in np.linspace(0.03, 0.38, 12)] + [(0.28, 0.185), (0.28, 0.215)]
    lines = {"start_points": starts, "broken_streamlines": False, "linewidth": 0.6}
    top.streamplot(*x, *flow(x)[:2], color="white", arrowsize=0.6, **lines)
    figures.draw_field(bottom, grid, grid["flow_1"], "Pressure and subdomains", cmap="coolwarm")
    figures.draw_subdomains(bottom, flow)
    figures.save(figure, folder / "cylinder.png")
    return flow, measured


if __name__ == "__main__":
    main()
