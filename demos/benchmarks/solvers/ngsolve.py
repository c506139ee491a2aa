"""NGSolve, with elements of high degree and static condensation."""

from contextlib import nullcontext
from types import SimpleNamespace

import netgen.meshing
import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

FUNCTIONS = SimpleNamespace(
    sin=ng.sin, cos=ng.cos, exp=ng.exp, sinh=ng.sinh, abs=lambda x: ng.IfPos(x, x, -x)
)
# scikit-fem's corners of a hexahedron, in Netgen's order.
HEXAHEDRON = [0, 3, 6, 2, 1, 5, 7, 4]


def convert(model, mesh):
    """Return a scikit-fem mesh as NGSolve's, with the facets named "outer" and "sheet"."""
    made = netgen.meshing.Mesh(dim=model.dim)
    made.AddPoints(np.ascontiguousarray(np.pad(mesh.p, ((0, 3 - model.dim), (0, 0))).T))
    parts = [
        ("body", model.dim, mesh.t[HEXAHEDRON] if len(mesh.t) == 8 else mesh.t),
        ("outer", model.dim - 1, mesh.facets[:, mesh.boundary_facets()]),
    ]
    if model.sheet:
        sheet = mesh.facets[:, mesh.facets_satisfying(model.on_sheet)]
        parts.append(("sheet", model.dim - 1, sheet))
    for name, dim, corners in parts:
        corners = np.ascontiguousarray(corners.T, dtype=np.int32)
        made.AddElements(dim=dim, index=made.AddRegion(name, dim=dim), data=corners, base=0)
    return ng.Mesh(made)


def l_shape(size):
    """Mesh the L-shape with its vertices marked for `RefineHP`: the re-entrant one most."""
    geometry, corners = SplineGeometry(), [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
    points = [geometry.AppendPoint(*x, hpref=0.25 if any(x) else 1) for x in corners]
    for ends in zip(points, points[1:] + points[:1], strict=True):
        geometry.Append(["line", *ends], bc="outer")
    return ng.Mesh(geometry.GenerateMesh(maxh=size))


def threaded(threads):
    """Return the context in which NGSolve takes so many threads."""
    ng.SetNumThreads(threads)
    # Elements of high degree need more scratch space than the default.
    ng.SetHeapSize(100_000_000)
    return ng.TaskManager if threads > 1 else nullcontext


def solve(solution, operator, loads, solver, target):
    """Complete a function that holds the boundary data.

    `solver` is "condensed" or "direct" for a Cholesky factorisation, or "bddc".
    """
    space, condense = solution.space, solver != "direct"
    left = ng.BilinearForm(operator, symmetric=True, condense=condense)
    bddc = ng.Preconditioner(left, "bddc") if solver == "bddc" else None
    right = ng.LinearForm(space)
    for load in loads:
        right += load
    left.Assemble()
    right.Assemble()
    if bddc:
        inverse = ng.CGSolver(left.mat, bddc.mat, tol=target / 100, printrates=False)
    else:
        inverse = left.mat.Inverse(space.FreeDofs(condense), inverse="sparsecholesky")
    if condense:
        right.vec.data += left.harmonic_extension_trans * right.vec
    solution.vec.data += inverse * (right.vec - left.mat * solution.vec).Evaluate()
    if condense:
        solution.vec.data += left.harmonic_extension * solution.vec
        solution.vec.data += left.inner_solve * right.vec
    return solution


def prepare(
    model,
    target,
    degree,
    cells=None,
    simplices=True,
    size=None,
    levels=0,
    factor=0.125,
    solver="condensed",
    threads=1,
):
    """The L-shape has cells of some `size`, which shrink by `factor` in `levels` at its corners."""
    mesh = l_shape(size) if size else convert(model, model.mesh(cells, simplices))
    x, context = (ng.x, ng.y, ng.z), threaded(threads)

    def run():
        with context():
            if levels:
                mesh.RefineHP(levels, factor)
            space = ng.H1(mesh, order=degree, dirichlet="outer")
            u, v = space.TnT()
            integrand = ng.grad(u) * ng.grad(v)
            if model.conductivity:
                integrand *= model.conductivity(FUNCTIONS, x)
            if model.reaction:
                integrand += model.reaction * u * v
            parts = (model.source, ng.dx), (model.sheet, ng.ds("sheet"))
            loads = [density(FUNCTIONS, x) * v * where for density, where in parts if density]
            solution = ng.GridFunction(space)
            if model.exact:
                solution.Set(model.exact(FUNCTIONS, x), definedon=mesh.Boundaries("outer"))
            solve(solution, integrand * ng.dx, loads, solver, target)
        return space.ndof, lambda points: solution(mesh(*points)).ravel()

    return run
