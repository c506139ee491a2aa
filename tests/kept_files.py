"""The saved solutions that every later release must load, with their values at some points.

Add one with `keep(name, u)`. A file of a released format version is never written again.
"""

import json
from pathlib import Path

import numpy as np
import skfem
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from wrfm_skfem.solution.saving import FORMAT_VERSION

SAVED = Path(__file__).parent / "data" / "saved"
FOLDERS = {1: SAVED, 2: SAVED / "version_2"}
RECORDS = {
    (version, name): record
    for version, folder in FOLDERS.items()
    for name, record in json.loads((folder / "values.json").read_text()).items()
}


def tagged_problem():
    """That of the file `tagged`, whose tag "rim" is oriented."""
    mesh = skfem.MeshTri().refined(1).with_subdomains({"soft": lambda x: x[0] < 0.5})
    mesh = mesh.with_boundaries({"rim": mesh.facets_around("soft"), "right": lambda x: x[0] == 1})
    terms = laplace, 2 * wrfm.on(laplace, cells="soft"), unit_load, wrfm.PointSource((0.2, 0.3), 2)
    return wrfm.Problem(mesh, *terms, dirichlet={"right": 0.0})


def keep(name, u, t=None, count=6):
    """Save a solution or a derived field, and note its values at points in some cells."""
    folder, mesh, rng = FOLDERS[FORMAT_VERSION], u.mesh, np.random.default_rng(0)
    records = json.loads((folder / "values.json").read_text())
    if name in records:
        raise FileExistsError(f"{name} is kept already.")
    u.save(folder / f"{name}.npz")
    # The file of a derived field holds a fit, whose values are the ones to keep.
    u = u if isinstance(u, wrfm.Solution) else wrfm.load(folder / f"{name}.npz")
    cells = np.linspace(0, mesh.nelements - 1, count).astype(int)
    shares = rng.dirichlet(np.full(len(mesh.t), 3.0), count).T
    x = (mesh.p[:, mesh.t[:, cells]] * shares).sum(axis=1)
    found = {"values": u(x, t=t), "gradients": u.grad(x, t=t)}
    parts = {key: [own.real.tolist(), own.imag.tolist()] for key, own in found.items()}
    records[name] = {"x": x.tolist(), "t": t, **parts}
    lines = (
        f"{json.dumps(key)}: {json.dumps(own, allow_nan=False)}" for key, own in records.items()
    )
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
