"""The von Mises stress of a steel bracket that two bolts hold and a pin pulls down.

Lengths are in mm, forces in N and stresses in MPa. Run it as `python -m demos.bracket`.
"""

import numpy as np
import pygmsh
from skfem import LinearForm
from skfem.helpers import sym_grad
from skfem.models.elasticity import linear_elasticity, linear_stress

import wrfm_skfem as wrfm
from demos import figures

# The centres of the holes, and their radius.
HOLES, RADIUS = {"upper bolt": (15, 85), "lower bolt": (15, 45), "pin": (105, 15)}, 6.0
# The legs are this wide, and the deformation is drawn this many times too large.
WIDTH, MAGNIFICATION = 30.0, 20


def bracket(fillet):
    with pygmsh.occ.Geometry() as geometry:
        plate = geometry.add_rectangle([0, 0, 0], 120, 100, corner_radius=10)
        notch = geometry.add_rectangle([WIDTH, WIDTH, 0], 200, 200, corner_radius=fillet)
        holes = [geometry.add_disk(centre, RADIUS) for centre in HOLES.values()]
        for hole, name in zip(holes, HOLES, strict=True):
            geometry.add_physical(hole, name)
        geometry.boolean_difference(plate, [notch, *holes])
        return wrfm.geometry.from_pygmsh(geometry, mesh_size=fillet / 3)


@LinearForm
def bearing(v, w):
    """A downward traction that is greatest under the pin, and has the resultant `force`."""
    return -w.force * (1 + w.n[1]) / (2 * np.pi * RADIUS) * v[1]


def main(force=2000.0, thickness=8.0, fillet=12.0, young=210e3, tol=1e-5, folder="output"):
    """Return the displacement in plane stress, its von Mises stress, and the bolts' forces."""
    poisson = 0.3
    lame = young * poisson / (1 - poisson**2), young / (2 + 2 * poisson)
    problem = wrfm.Problem(
        bracket(fillet),
        thickness * wrfm.on(linear_elasticity(*lame)),
        wrfm.on(bearing, facets="pin", force=force),
        dirichlet={("upper bolt", "lower bolt"): (0.0, 0.0)},
        components=2,
    )
    u = wrfm.solve(problem, tol=tol)

    def stress(w):
        return linear_stress(*lame)(sym_grad(w.u))

    def von_mises(w):
        (xx, xy), (_, yy) = stress(w)
        return np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)

    fields = {"displacement": u, "von_mises": u.derive(von_mises)}
    bolts = {name: u.reaction(name) for name in ("upper bolt", "lower bolt")}
    grid = wrfm.to_pyvista(**fields)
    x, y, _ = grid.points[grid["von_mises"].argmax()]
    print(f"{u.report}\nGreatest stress: {grid['von_mises'].max():.0f} MPa at ({x:.0f}, {y:.0f})")
    for name, (along, up) in bolts.items():
        print(f"The {name} pushes with ({along:.0f}, {up:.0f}) N")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "bracket.vtu", stress=u.derive(stress), **fields)
    figure, (axes,) = figures.panels(1, 1, (7.4, 5.6))
    axes.tripcolor(figures.triangles(grid), np.ones(grid.n_points), cmap="Greys", clim=(0, 6))
    grid.points += MAGNIFICATION * grid["displacement"]
    title = f"Von Mises stress in MPa, deformed × {MAGNIFICATION}"
    figures.draw_field(axes, grid, grid["von_mises"], title, cmap="turbo")
    figures.save(figure, folder / "bracket.png")
    return u, fields["von_mises"], bolts


if __name__ == "__main__":
    main()
