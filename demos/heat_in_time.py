"""A hot square bar is quenched: its sides are held at zero from the first instant.

The initial and the boundary data disagree, so the solution starts with a jump.
Run it as `python -m demos.heat_in_time`, and play `output/heat_in_time.pvd` in ParaView.
"""

import numpy as np
from skfem import BilinearForm, MeshTri
from skfem.helpers import dot, grad
from skfem.models import mass

import wrfm_skfem as wrfm
from demos import figures


@BilinearForm
def diffusion(u, v, w):
    return w.diffusivity * dot(grad(u), grad(v))


def series(x, age):
    """Fourier's solution at a point, for the time multiplied by the diffusivity."""
    k = np.pi * np.arange(1, 200, 2)
    return np.prod([np.sum(4 / k * np.sin(k * axis) * np.exp(-(k**2) * age)) for axis in x])


def main(diffusivity=1.0, duration=0.1, tol=1e-3, frames=21, folder="output"):
    """Return the temperature, which starts at one."""
    form = wrfm.on(diffusion, diffusivity=diffusivity)
    start = {"mass": mass, "initial": 1.0, "time": (0, duration)}
    u = wrfm.solve(wrfm.Problem(MeshTri(), form, dirichlet=0.0, **start), tol=tol)
    centre = 0.5, 0.5
    found, truth = u(centre, t=duration), series(centre, diffusivity * duration)
    print(f"{u.report}\nThe centre ends at {found:.5f}, against Fourier's {truth:.5f}")

    folder, times = figures.output_folder(folder), np.linspace(0, duration, frames)
    print(f"Wrote {wrfm.export(folder / 'heat_in_time.pvd', temperature=u, times=times)}")
    figure, (*stills, last) = figures.panels(1, 4, (12, 3.1))
    for axes, t in zip(stills, duration * np.array([0.02, 0.2, 0.6]), strict=True):
        grid = wrfm.to_pyvista(u=u, t=t)
        look = {"cmap": "inferno", "vmin": 0, "vmax": 1, "bar": axes is stills[-1]}
        figures.draw_field(axes, grid, grid["u"], f"t = {t:g}", **look)
    fine = np.linspace(0, duration, 100)
    last.plot(fine, [u(centre, t=t) for t in fine], label="weak random features")
    dots = [series(centre, diffusivity * t) for t in fine[3::8]]
    last.plot(fine[3::8], dots, "ko", mfc="none", label="Fourier")
    last.set(xlabel="t", title="At the centre", ylim=(0, 1.05))
    last.legend()
    figures.save(figure, folder / "heat_in_time.png")
    return u


if __name__ == "__main__":
    main()
