"""scikit-fem on a fixed mesh, and with adaptive refinement."""

from functools import partial
from importlib.util import find_spec

import numpy as np
import skfem
from scipy.sparse import diags
from scipy.sparse.linalg import cg, splu
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm

from .forms import in_numpy, left_side, load


def element_for(dim, simplices, degree):
    if dim == 2 and not simplices:
        return skfem.ElementQuadP(degree)
    family = "Hex" if not simplices else ("TriP", "TetP")[dim - 2]
    return getattr(skfem, f"Element{family}{degree}")()


def linear_solver(name, rtol):
    def direct(matrix, right):
        symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", **symmetric).solve(right)

    def jacobi(matrix, right):
        return cg(matrix, right, rtol=rtol, M=diags(1 / matrix.diagonal()))[0]

    def multigrid(matrix, right):
        import pyamg

        # Classical coarsening beat smoothed aggregation on quadratic triangles.
        levels = pyamg.ruge_stuben_solver(matrix, ("classical", {"theta": 0.25, "norm": "min"}))
        return cg(matrix, right, rtol=rtol, M=levels.aspreconditioner())[0]

    if name == "multigrid" and not find_spec("pyamg"):
        name = "direct"
    return {"default": None, "direct": direct, "jacobi": jacobi, "multigrid": multigrid}[name]


def solve_on(model, mesh, element, solver, order, threads=1):
    basis = skfem.Basis(mesh, element, intorder=order)
    form = skfem.BilinearForm(left_side(model).form, nthreads=threads if threads > 1 else 0)
    right, held, x = basis.zeros(), basis.get_dofs().all(), np.asarray(basis.global_coordinates())
    exact = in_numpy(model.exact or (lambda m, x: 0.0))
    data = {"k": model.conductivity(np, x)} if model.conductivity else {}
    if model.source:
        right += load.assemble(basis, f=model.source(np, x))
    if model.sheet:
        sheet = skfem.FacetBasis(mesh, element, facets=mesh.facets_satisfying(model.on_sheet))
        right += load.assemble(sheet, f=model.sheet(np, np.asarray(sheet.global_coordinates())))
    if isinstance(element, skfem.ElementQuadP):
        values = basis.boundary().project(exact)
    else:
        values = basis.zeros()
        values[held] = exact(basis.doflocs[:, held])
    system = skfem.condense(form.assemble(basis, **data), right, x=values, D=held)
    return basis, skfem.solve(*system, solver=solver)


def evaluate(basis, values, x):
    """This is not timed. scikit-fem's own search for cells would take far longer than the solve."""
    return wrfm.from_fem(basis, values)(x)


def flux_jumps(basis, values, power):
    """The residual indicator of each cell for Laplace's equation. `power` 1 aims at H1, 3 at L2."""
    order = 2 * basis.elem.maxdeg - 2
    sides = [
        skfem.InteriorFacetBasis(basis.mesh, basis.elem, side=s, intorder=order) for s in (0, 1)
    ]
    jump = skfem.Functional(lambda w: w.h**power * dot(grad(w.a) - grad(w.b), w.n) ** 2)
    a, b = (side.interpolate(values) for side in sides)
    per_facet = np.zeros(basis.mesh.nfacets)
    per_facet[sides[0].find] = jump.elemental(sides[0], a=a, b=b)
    return np.sqrt(per_facet[basis.mesh.t2f].sum(axis=0))


def prepare(
    model,
    target,
    cells,
    degree,
    simplices=True,
    jitter=0.0,
    solver="direct",
    rtol=1e-2,
    lean=False,
    threads=1,
    rounds=0,
    theta=0.5,
    power=1,
):
    """`rtol` is in units of the target, and `lean` integrates only the stiffness exactly.

    Each of the `rounds` refines the cells whose indicator is above `theta` times the largest.
    """
    first = model.mesh(cells, simplices, jitter)
    order = max(2 * degree - 2 * lean, 1) + (not simplices)

    def run():
        element = element_for(model.dim, simplices, degree)
        step = element, linear_solver(solver, rtol * target), order, threads
        basis, values = solve_on(model, first, *step)
        for _ in range(rounds):
            marked = skfem.adaptive_theta(flux_jumps(basis, values, power), theta)
            mesh = basis.mesh.refined(marked)
            # A new mesh sorts its vertices, without which cubic elements are silently wrong.
            basis, values = solve_on(model, skfem.MeshTri(mesh.p, mesh.t), *step)
        return int(basis.N), partial(evaluate, basis, values)

    return run
