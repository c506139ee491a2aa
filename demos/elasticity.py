"""A wide plate with a round hole under tension, where Kirsch found three times the applied stress.

A quarter of the plate stands for the whole, with rollers on the lines of symmetry. The cut sides
carry Kirsch's stress. Run it as `python -m demos.elasticity`.
"""

import numpy as np
from skfem import DiscreteField, LinearForm
from skfem.helpers import dot, mul, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

import wrfm_skfem as wrfm
from demos import figures


def kirsch(x):
    """The stress tensor around a unit hole under unit tension along x."""
    near, angle = 1 / (x[0] ** 2 + x[1] ** 2), np.arctan2(x[1], x[0])
    two, four = np.exp(2j * angle), np.exp(4j * angle)
    last = 1.5 * near**2 * four
    xx = 1 - near * (1.5 * two + four).real + last.real
    yy = -near * (0.5 * two - four).real - last.real
    xy = -near * (0.5 * two + four).imag + last.imag
    return np.array([[xx, xy], [xy, yy]])


@LinearForm
def traction(v, w):
    return w.tension * dot(mul(kirsch(w.x), w.n), v)


def main(young=210e9, poisson=0.3, tension=100e6, width=4.0, tol=1e-5, folder="output"):
    """Return the displacement in plane strain, and the stress concentration. The radius is one."""
    bounds = (0, width), (0, width)
    mesh = wrfm.geometry.perforated_rectangle(bounds=bounds, holes=[(0, 0, 1)], hole_segments=96)
    lame = lame_parameters(young, poisson)
    problem = wrfm.Problem(
        mesh,
        linear_elasticity(*lame),
        wrfm.on(traction, facets=("right", "top"), tension=tension),
        dirichlet={"left": (0.0, None), "bottom": (None, 0.0)},
        components=2,
    )
    u = wrfm.solve(problem, tol=tol)

    def stress_xx(x):
        strain = sym_grad(DiscreteField(u(x), u.grad(x)))
        return linear_stress(*lame)(strain)[0, 0] / tension

    concentration = stress_xx(np.array([[0.0], [1.0]])).item()
    print(f"{u.report}\nStress concentration: {concentration:.4f}, against Kirsch's 3")

    folder = figures.output_folder(folder)
    wrfm.export(folder / "elasticity.vtu", displacement=u, stress_xx=stress_xx)
    grid = wrfm.to_pyvista(stress=stress_xx, u=u)
    figure, (left, right) = figures.panels(1, 2, (10, 4.2))
    figures.draw_field(left, grid, grid["stress"], "Stress along x, over the tension", cmap="magma")
    line = np.array([np.zeros(100), np.linspace(1, width, 100)])
    right.plot(line[1], stress_xx(line), label="weak random features")
    right.plot(line[1, ::6], kirsch(line[:, ::6])[0, 0], "ko", mfc="none", label="Kirsch")
    right.set(xlabel="y", title="The same on the line x = 0")
    right.legend()
    figures.save(figure, folder / "elasticity.png")
    return u, concentration


if __name__ == "__main__":
    main()
