"""Write saved solutions of the present format version, and record their values.

The files stand for what users have on their disks. Once a format version is released, keep its
files as they are. Those of version 1 lie in `saved`, and later ones in a folder below it.
"""

import json
from pathlib import Path

import numpy as np
import skfem
import sympy
from skfem.helpers import ddot, div, dot, grad
from skfem.models import laplace, mass, unit_load

import wrfm_skfem as wrfm
from wrfm_skfem.solution.saving import FORMAT_VERSION


def solutions():
    disc = skfem.MeshTri2.init_circle(1).with_boundaries({"rim": lambda x: x[0] > 0})
    steady = wrfm.Problem(disc, laplace, unit_load, dirichlet={"rim": 0.0})
    start = {"initial": lambda x: np.sin(np.pi * x[0]), "time": (0, 0.1)}
    rod = wrfm.Problem(skfem.MeshLine().refined(1), laplace, mass=mass, dirichlet=0.0, **start)
    yield "elements", wrfm.solve_fem(steady, degree=3, refine=1)
    yield "elements_in_time", wrfm.solve_fem(rod, degree=3)
    yield "features", wrfm.solve(steady, subdomains=4, features=20)
    yield "steps", wrfm.solve(rod, subdomains=2, features=20)
    # Subdomains and elements within quadrilaterals and hexahedra rely on how those are split.
    form = skfem.BilinearForm(lambda u, v, w: ddot(grad(u), grad(v)) + 9j * dot(u, v))
    for name, mesh in ("quadrilaterals", skfem.MeshQuad()), ("hexahedra", skfem.MeshHex()):
        size = mesh.dim()
        system = wrfm.Problem(mesh, form, dirichlet=lambda x: np.cos(3 * x[::-1]), components=size)
        yield f"features_on_{name}", wrfm.solve(system, subdomains=6, features=15)
        yield f"elements_on_{name}", wrfm.solve_fem(system, degree=2, refine=1)
    x, y = sympy.symbols("x y", real=True)
    u = sympy.Function("u")(x, y)
    equation = wrfm.Problem.from_equations(disc, sympy.Eq(u.diff(x, 2) + u.diff(y, 2), x), u, 1)
    for kind in "bc":
        method = wrfm.Strong(partition_of_unity=kind)
        yield f"blended_{kind}", wrfm.solve(equation, method=method, subdomains=(3, 3), features=10)
    yield from exact_solutions()


def exact_solutions():
    """Together they hold every family of exact features."""
    ticks = np.array([-1, -0.6, -0.3, 1])
    grid = skfem.MeshTri.init_tensor(ticks, ticks)
    plate = grid.remove_elements(
        grid.elements_satisfying(lambda x: abs(x + 0.45).max(axis=0) < 0.15)
    )
    spring = skfem.BilinearForm(lambda u, v, w: -9 * u * v)
    stokes = skfem.BilinearForm(
        lambda u, p, v, q, w: ddot(grad(u), grad(v)) - p * div(v) - q * div(u)
    )
    source = wrfm.PointSource((0.8, 0.1))
    problems = {
        "harmonic": wrfm.Problem(plate, laplace, unit_load, source, dirichlet=0.0),
        "waves": wrfm.Problem(plate, laplace, spring, source, dirichlet=1j),
        "flow": wrfm.Problem(
            skfem.MeshTri(), stokes, dirichlet=lambda x: [x[1] ** 3, 0, None], components=(2, 1)
        ),
    }
    for name, problem in problems.items():
        yield f"exact_{name}", wrfm.solve(problem, tol=1e-2)


def main(folder=Path(__file__).parent / "saved" / f"version_{FORMAT_VERSION}"):
    folder.mkdir()
    records = {}
    for name, u in solutions():
        u.save(folder / f"{name}.npz")
        x = np.random.default_rng(0).uniform(0, 0.7, (u.mesh.dim(), 6))
        t = None if u.time is None else 0.037
        jets = {"values": u(x, t=t), "gradients": u.grad(x, t=t)}
        values = {key: [jet.real.tolist(), jet.imag.tolist()] for key, jet in jets.items()}
        records[name] = {"x": x.tolist(), "t": t, **values}
    lines = [f"{json.dumps(name)}: {json.dumps(record)}" for name, record in records.items()]
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
