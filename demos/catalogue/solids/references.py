"""Write the solids' reference values: `python -m demos.catalogue.solids.references`.

NGSolve solves a symmetric part of each body, on hexahedra that shrink toward every singular edge.
The change from one degree less is printed as a measure of the error.
"""

import netgen.meshing
import ngsolve as ng
import numpy as np

from ...benchmarks.solvers.ngsolve import HEXAHEDRON
from ..rules import mesh_rule
from . import BODIES, LAME, STORED

DEGREE = 4
# The distances of the mesh's planes from each face of the body.
STEPS = np.array([0.003, 0.03, 0.2, 1.5, 6, 20])
# Those of a plate. With the steps of a beam, its elements are too stiff by 5e-4.
PLATE_STEPS = np.array([0.003, 0.03, 0.2, 1, 3, 8, 16, 27, 39])


def graded(body, axis):
    ends = np.array(body.lines[axis], float)
    top = ends[-1] / 2 if axis in body.mirrors else ends[-1]
    parts, planes = [ends, [top]], PLATE_STEPS if body is BODIES["clamped_slab"] else STEPS
    for low, high in zip(ends, ends[1:], strict=False):
        steps = planes[(high - low) / 2 > planes]
        is_free_end = high - low > 2 and high == ends[-1] and (axis, high) not in body.clamps
        parts += [low + steps, high - (steps[3:] if is_free_end else steps)]
    lines = np.unique(np.concatenate(parts))
    return lines[lines <= top]


def converted(body):
    lines = [graded(body, axis) for axis in range(3)]
    mesh, made = body.mesh(lines), netgen.meshing.Mesh(dim=3)
    parts = [("body", 3, mesh.t[HEXAHEDRON])]
    planes = {f"mirror{a}": lambda x, a=a: np.isclose(x[a], lines[a][-1]) for a in body.mirrors}
    for name, holds in (planes | {"clamp": body.is_clamped}).items():
        parts.append((name, 2, mesh.facets[:, mesh.facets_satisfying(holds, True)]))
    made.AddPoints(np.ascontiguousarray(mesh.p.T))
    for name, dim, corners in parts:
        corners = np.ascontiguousarray(corners.T, dtype=np.int32)
        made.AddElements(dim=dim, index=made.AddRegion(name, dim=dim), data=corners, base=0)
    return ng.Mesh(made)


def displacement(body, x, degree):
    mesh, (lam, mu) = converted(body), LAME
    held = {f"dirichlet{name}": f"clamp|mirror{axis}" for axis, name in enumerate("xyz")}
    space = ng.VectorH1(mesh, order=degree, **held)
    u, v = space.TnT()
    strains = ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v)))
    energy = (2 * mu * strains + lam * ng.div(u) * ng.div(v)) * ng.dx
    left = ng.BilinearForm(energy, symmetric=True, condense=True).Assemble()
    right, found = ng.LinearForm(-v[2] * ng.dx).Assemble(), ng.GridFunction(space)
    right.vec.data += left.harmonic_extension_trans * right.vec
    found.vec.data = left.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * right.vec
    found.vec.data += left.harmonic_extension * found.vec
    found.vec.data += left.inner_solve * right.vec
    x, signs = x.copy(), np.ones(x.shape)
    for axis in body.mirrors:
        mirrored = body.lines[axis][-1] - x[axis]
        signs[axis], x[axis] = np.sign(mirrored - x[axis]), np.minimum(x[axis], mirrored)
    return signs * found(mesh(*x)).T


def main():
    ng.SetHeapSize(200_000_000)
    stored = {}
    for name, body in BODIES.items():
        x, weights = mesh_rule(body.mesh(), 1000)
        rough, values = (displacement(body, x, degree) for degree in (DEGREE - 1, DEGREE))
        change = np.sqrt(((values - rough) ** 2 @ weights).sum() / (values**2 @ weights).sum())
        print(f"{name}: the last degree changed the solution by {change:.1e}", flush=True)
        stored |= {f"{name}_x": x, f"{name}_weights": weights, f"{name}_values": values}
    np.savez_compressed(STORED, **stored)


if __name__ == "__main__":
    main()
