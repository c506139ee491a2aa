"""How the time and memory of `load_mesh` grow with the number of cells, up to a million.

Linear growth shows as ratios near one: each is the cost per cell over that of the smallest mesh.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import skfem

import wrfm_skfem as wrfm

FORMATS = {
    "text.msh": {"file_format": "gmsh22", "binary": False},
    "binary.msh": {"file_format": "gmsh22"},
    "zlib.vtu": {},
    "plain.inp": {},
    "sets.inp": {},
}
CELLS_PER_SET = 50


def write(path, cells):
    """A square of about this many triangles, with one side tagged."""
    axis = np.linspace(0, 1, round((cells / 2) ** 0.5) + 1)
    mesh = skfem.MeshTri.init_tensor(axis, axis)
    if path.suffix == ".inp":
        return write_abaqus(path, mesh)
    side = np.flatnonzero(mesh.p[0] == 0)
    blocks = [("line", np.column_stack([side[:-1], side[1:]])), ("triangle", mesh.t.T)]
    tags = [np.full(len(nodes), tag) for tag, (_, nodes) in enumerate(blocks, start=1)]
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    points = np.pad(mesh.p.T, ((0, 0), (0, 1)))
    return meshio.write_points_cells(path, points, blocks, cell_data=data, **FORMATS[path.name])


def write_abaqus(path, mesh):
    """In `sets.inp` each few cells are a set, as the grains of a polycrystal are."""
    meshio.write_points_cells(path, mesh.p.T, [("triangle", mesh.t.T)])
    with open(path, "a") as file:
        for first in range(1, mesh.nelements, CELLS_PER_SET) if path.stem == "sets" else ():
            last = min(first + CELLS_PER_SET - 1, mesh.nelements)
            file.write(f"*Elset, elset=grain{first}, generate\n{first}, {last}, 1\n")


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def load(path):
    """The cells, the seconds, and the growth of peak memory outside VTK's own process."""
    memory, start = peak_bytes(), time.perf_counter()
    mesh = wrfm.load_mesh(path)
    return mesh.nelements, time.perf_counter() - start, peak_bytes() - memory


def main(sizes=(62_500, 250_000, 1_000_000)):
    print(f"{'file':10}{'cells':>10}{'seconds':>9}{'ratio':>7}{'MB':>7}{'ratio':>7}")
    # A fresh process for each step keeps one peak of memory from hiding the next.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for name in FORMATS:
            smallest = None
            for size in sizes:
                pool.submit(write, Path(folder, name), size).result()
                cells, seconds, memory = pool.submit(load, Path(folder, name)).result()
                smallest = smallest or (seconds / cells, max(memory, 1) / cells)
                ratios = np.array([seconds, memory]) / cells / smallest
                timing = f"{seconds:9.2f}{ratios[0]:7.2f}"
                print(f"{name:10}{cells:10}{timing}{memory / 1e6:7.0f}{ratios[1]:7.2f}")


if __name__ == "__main__":
    main()
