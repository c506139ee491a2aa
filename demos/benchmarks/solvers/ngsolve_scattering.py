"""NGSolve for the scattering by a disc, on a mesh of its own that follows the circles."""

import netgen.meshing
import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

from .ngsolve import solve, threaded

# The degree of the cells' shapes, which is far more accurate than the solution.
SHAPE_DEGREE = 8


def triangles(model, size):
    geometry = SplineGeometry()
    geometry.AddCircle((0, 0), model.outer, bc="far")
    geometry.AddCircle((0, 0), 1, leftdomain=0, rightdomain=1, bc="disc")
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=size))
    mesh.Curve(SHAPE_DEGREE)
    return mesh, lambda x: x


def rings(model, sectors, layers):
    """Return a polar grid of quadrilaterals, and the map from the annulus to its straight cells."""
    step, made = 2 * np.pi / sectors, netgen.meshing.Mesh(dim=2)
    z = np.outer(np.linspace(1, model.outer, layers + 1), np.exp(1j * step * np.arange(sectors)))
    made.AddPoints(np.column_stack([z.real.ravel(), z.imag.ravel(), np.zeros(z.size)]))
    here = np.arange(z.size).reshape(z.shape)
    ahead = np.roll(here, -1, axis=1)
    for name, dim, corners in [
        ("body", 2, [here[:-1], here[1:], ahead[1:], ahead[:-1]]),
        ("disc", 1, [ahead[0], here[0]]),
        ("far", 1, [here[-1], ahead[-1]]),
    ]:
        data = np.ascontiguousarray(np.reshape(corners, (len(corners), -1)).T, dtype=np.int32)
        made.AddElements(dim=dim, index=made.AddRegion(name, dim=dim), data=data, base=0)
    mesh, turn = ng.Mesh(made), ng.atan2(ng.y, ng.x) / step
    stretch = ng.cos(step * (turn - ng.floor(turn) - 0.5)) / np.cos(step / 2)
    deformation = ng.GridFunction(ng.VectorH1(mesh, order=SHAPE_DEGREE))
    deformation.Set((stretch - 1) * ng.CF((ng.x, ng.y)))
    mesh.SetDeformation(deformation)

    def straightened(x):
        # NGSolve finds points in the straight cells.
        mesh.UnsetDeformation()
        turn = np.arctan2(x[1], x[0]) / step
        return x * np.cos(step / 2) / np.cos(step * (turn % 1 - 0.5))

    return mesh, straightened


def prepare(model, target, degree, cells=None, size=None, solver="condensed", threads=1):
    mesh, place = triangles(model, size) if size else rings(model, *cells)
    k, context = model.k, threaded(threads)

    def run():
        with context():
            space = ng.H1(mesh, order=degree, dirichlet="disc", complex=True)
            u, v = space.TnT()
            left = (ng.grad(u) * ng.grad(v) - k**2 * u * v) * ng.dx - 1j * k * u * v * ng.ds("far")
            incoming = 1j * k * (ng.x / model.outer - 1) * ng.exp(1j * k * ng.x)
            right = [incoming * v * ng.ds("far", bonus_intorder=degree)]
            solution = solve(ng.GridFunction(space), left, right, solver, target)
        return space.ndof, lambda points: solution(mesh(*place(points))).ravel()

    return run
