"""A plane wave meets a square obstacle, inside a box whose sides absorb.

Run it as `python -m demos.scattering`.
"""

import numpy as np
from skfem import BilinearForm, Functional, LinearForm, MeshTri
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm
from demos import figures


@BilinearForm
def helmholtz(u, v, w):
    return dot(grad(u), grad(v)) - w.k**2 * u * v


@BilinearForm(dtype=complex)
def absorption(u, v, w):
    return -1j * w.k * u * v


@LinearForm(dtype=complex)
def incoming(v, w):
    """∂u/∂n - iku of the incident wave, so that only the scattered one is absorbed."""
    way = np.cos(w.angle), np.sin(w.angle)
    wave = np.exp(1j * w.k * (way[0] * w.x[0] + way[1] * w.x[1]))
    return 1j * w.k * (way[0] * w.n[0] + way[1] * w.n[1] - 1) * wave * v


def box(side):
    ticks = np.array([-1, -side / 2, side / 2, 1])
    mesh = MeshTri.init_tensor(ticks, ticks)
    mesh = mesh.remove_elements(mesh.elements_satisfying(lambda x: abs(x).max(axis=0) < side / 2))
    sides = {
        "outside": lambda x: abs(x).max(axis=0) == 1,
        "obstacle": lambda x: abs(x).max(axis=0) < 1,
    }
    return mesh.with_boundaries(sides)


def main(k=40.0, angle=0.4, side=0.5, tol=1e-6, folder="output"):
    """Return the total field, and the net power that enters the box as a share of the incident."""
    terms = (
        wrfm.on(helmholtz, k=k),
        wrfm.on(absorption, facets="outside", k=k),
        wrfm.on(incoming, facets="outside", k=k, angle=angle),
    )
    u = wrfm.solve(wrfm.Problem(box(side), *terms, dirichlet={"obstacle": 0.0}), tol=tol)
    power = Functional(lambda w: (w.u * dot(grad(w.u), w.n).conj()).imag)
    imbalance = u.integrate(power, facets="outside") / (2 * k)
    print(f"{u.report}\nThe obstacle absorbs nothing, and the net power is {imbalance:.1e}")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "scattering.vtu", u=u)
    ticks = np.linspace(-1, 1, 300)
    values = u(np.array(np.meshgrid(ticks, ticks)))
    figure, panels = figures.panels(1, 2, (9, 4.2))
    pictures = ("The real part", values.real, "RdBu_r"), ("The amplitude", abs(values), "magma")
    for axes, (title, picture, colours) in zip(panels, pictures, strict=True):
        figure.colorbar(axes.imshow(picture, colours, origin="lower", extent=(-1, 1, -1, 1)))
        axes.set_title(title)
    figures.save(figure, folder / "scattering.png")
    return u, imbalance


if __name__ == "__main__":
    main()
