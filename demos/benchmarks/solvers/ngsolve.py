"""NGSolve, with elements of high degree and static condensation."""

from contextlib import nullcontext
from types import SimpleNamespace

import netgen.meshing
import ngsolve as ng
import numpy as np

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


def prepare(model, target, cells, degree, simplices=True, solver="condensed", threads=1):
    """`solver` is "condensed" or "direct" for a Cholesky factorisation, or "bddc"."""
    mesh, x = convert(model, model.mesh(cells, simplices)), (ng.x, ng.y, ng.z)
    ng.SetNumThreads(threads)
    # Elements of high degree need more scratch space than the default.
    ng.SetHeapSize(100_000_000)

    def run():
        with ng.TaskManager() if threads > 1 else nullcontext():
            space = ng.H1(mesh, order=degree, dirichlet="outer")
            u, v = space.TnT()
            integrand = ng.grad(u) * ng.grad(v)
            if model.reaction:
                integrand += model.reaction * u * v
            condense = solver != "direct"
            left = ng.BilinearForm(integrand * ng.dx, symmetric=True, condense=condense)
            bddc = ng.Preconditioner(left, "bddc") if solver == "bddc" else None
            right = ng.LinearForm(model.source(FUNCTIONS, x) * v * ng.dx)
            if model.sheet:
                right += model.sheet(FUNCTIONS, x) * v * ng.ds("sheet")
            left.Assemble()
            right.Assemble()
            solution = ng.GridFunction(space)
            solution.Set(model.exact(FUNCTIONS, x), definedon=mesh.Boundaries("outer"))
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
        return space.ndof, lambda points: solution(mesh(*points)).ravel()

    return run
