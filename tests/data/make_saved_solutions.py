"""Write the saved solutions in the folder `saved`, and record their values.

The files stand for what users have on their disks. Once a format version is released, keep its
files as they are, and add new ones for the next version.
"""

import json
from pathlib import Path

import numpy as np
import skfem
from skfem.models import laplace, mass, unit_load

import wrfm_skfem as wrfm


def solutions():
    disc = skfem.MeshTri2.init_circle(1).with_boundaries({"rim": lambda x: x[0] > 0})
    steady = wrfm.Problem(disc, laplace, unit_load, dirichlet={"rim": 0.0})
    start = {"initial": lambda x: np.sin(np.pi * x[0]), "time": (0, 0.1)}
    rod = wrfm.Problem(skfem.MeshLine().refined(1), laplace, mass=mass, dirichlet=0.0, **start)
    yield "elements", wrfm.solve_fem(steady, degree=3, refine=1)
    yield "elements_in_time", wrfm.solve_fem(rod, degree=3)
    yield "features", wrfm.solve(steady, subdomains=4, features=20)
    yield "slabs", wrfm.solve(rod, subdomains=2, features=20)


def main(folder=Path(__file__).parent / "saved"):
    folder.mkdir(exist_ok=True)
    records = {}
    for name, u in solutions():
        u.save(folder / f"{name}.npz")
        x = np.random.default_rng(0).uniform(0, 0.7, (u.mesh.dim(), 6))
        t = None if u.time is None else 0.037
        values = {"values": u(x, t=t).tolist(), "gradients": u.grad(x, t=t).tolist()}
        records[name] = {"x": x.tolist(), "t": t, **values}
        (folder / "values.json").write_text(json.dumps(records, indent=1) + "\n")


if __name__ == "__main__":
    main()
