"""A strip with an edge crack under tension, and its stress intensity factor.

Run it as `python -m demos.cracked_plate`.
"""

import numpy as np
from skfem import LinearForm, MeshTri
from skfem.helpers import sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

import wrfm_skfem as wrfm
from demos import figures


def strip(crack, height):
    """Mesh a strip of unit width, cut open along y = 0 from its left side."""
    mesh = MeshTri.init_tensor(np.array([0, crack, 1]), np.linspace(-height, height, 5))
    (mouth,) = np.flatnonzero((mesh.p == 0).all(axis=0))
    is_below = mesh.p[1, mesh.t].mean(axis=0) < 0
    cells = np.where(is_below & (mesh.t == mouth), mesh.nvertices, mesh.t)
    return MeshTri(np.hstack([mesh.p, [[0], [0]]]), cells).with_defaults()


def handbook_factor(crack):
    """Tada's formula for K / (σ sqrt(π a)) in a long strip, good to half a percent."""
    angle = np.pi * crack / 2
    series = 0.752 + 2.02 * crack + 0.37 * (1 - np.sin(angle)) ** 3
    return np.sqrt(np.tan(angle) / angle) * series / np.cos(angle)


def main(crack=0.4, height=1.5, tol=1e-6, folder="output"):
    """Return the displacement under a unit tension, and K / sqrt(π a)."""
    lame = lame_parameters(1.0, 0.3)
    tension = wrfm.on(LinearForm(lambda v, w: w.n[1] * v[1]), facets=("top", "bottom"))
    problem = wrfm.Problem(strip(crack, height), linear_elasticity(*lame), tension, components=2)
    u = wrfm.solve(problem, tol=tol)
    opening = u.derive(lambda w: linear_stress(*lame)(sym_grad(w.u))[1, 1])

    # Ahead of the tip the stress is K / sqrt(2 π r).
    gaps = np.geomspace(1e-6, 0.3, 60)
    stresses = opening(np.array([crack + gaps, 0 * gaps]))
    factor = stresses[0] * np.sqrt(2 * gaps[0] / crack)
    print(f"{u.report}\nK / (σ √(π a)) = {factor:.4f}, against Tada's {handbook_factor(crack):.3f}")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "cracked_plate.vtu", displacement=u, opening_stress=opening)
    grid = wrfm.to_pyvista(stress=opening, u=u)
    grid.points[:, :2] += 0.01 * grid["u"][:, :2]
    grid.points[:, :2] = grid.points[:, 1::-1].copy()
    figure, (left, right) = figures.panels(1, 2, (11, 3.4))
    title = f"The opening stress, from {u.report.unknowns} unknowns on 16 triangles"
    figures.draw_field(left, grid, grid["stress"], title, cmap="magma", vmin=-1, vmax=6)
    left.axis("off")
    right.loglog(gaps, stresses, label="weak random features")
    asymptote = handbook_factor(crack) * np.sqrt(crack / (2 * gaps[::5]))
    right.loglog(gaps[::5], asymptote, "ko", mfc="none", label="K / √(2πr), by the handbook")
    right.set(xlabel="distance from the tip", title="The same ahead of the crack")
    right.legend()
    figures.save(figure, folder / "cracked_plate.png")
    return u, factor


if __name__ == "__main__":
    main()
