"""The coarse meshes of the catalogue, made without Gmsh."""

from dataclasses import replace

import numpy as np
import skfem
from scipy.spatial import Delaunay

UNIT = (0.0, 1.0)
CENTRED = (-1.0, 1.0)
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def box(*bounds, cells=4, shape=None):
    """Mesh a box, by default with simplices, and tag its sides."""
    counts = np.broadcast_to(cells, len(bounds))
    axes = [np.linspace(*ends, count + 1) for ends, count in zip(bounds, counts, strict=True)]
    if len(axes) == 1:
        mesh = skfem.MeshLine(axes[0])
    else:
        mesh = (shape or (skfem.MeshTri if len(axes) == 2 else skfem.MeshTet)).init_tensor(*axes)
    tags = {
        name: lambda x, axis=axis, end=end: abs(x[axis] - end) < 1e-9 * np.ptp(bounds[axis])
        for axis, ends in enumerate(bounds)
        for name, end in zip(SIDES[axis], ends, strict=True)
    }
    return mesh.with_boundaries(tags)


def mapped(mesh, transform, curved=None):
    """Move the nodes of a mesh, after raising it to the second-order type `curved`."""
    raised = mesh if curved is None else curved.from_mesh(mesh)
    moved = np.array(transform(raised.doflocs))
    return replace(raised, doflocs=moved, _boundaries=mesh.boundaries)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def in_l_shape(x):
    return (x[0] < 0) | (x[1] > 0)


def l_shape(*depth, cells=4):
    """Mesh [-1, 1]² less its fourth quadrant, or a prism of it."""
    mesh = box(CENTRED, CENTRED, *depth, cells=cells)
    return type(mesh)(mesh.p, mesh.t).restrict(in_l_shape)


def unstructured_l_shape():
    points = l_shape(cells=6).p
    movable = (abs(points) < 0.99).all(axis=0) & ((points[0] < -0.01) | (points[1] > 0.01))
    points = points + movable * np.random.default_rng(0).uniform(-0.1, 0.1, points.shape)
    return skfem.MeshTri(points, Delaunay(points.T).simplices.T.copy()).restrict(in_l_shape)


def slit_square():
    """Mesh [-1, 1]², cut open along the positive x axis."""
    mesh = box(CENTRED, CENTRED)
    on_slit = np.flatnonzero((mesh.p[0] > 0) & (mesh.p[1] == 0))
    twin = np.arange(mesh.nvertices)
    twin[on_slit] = mesh.nvertices + np.arange(len(on_slit))
    below = mesh.p[1, mesh.t].mean(axis=0) < 0
    points = np.hstack([mesh.p, mesh.p[:, on_slit]])
    return skfem.MeshTri(points, np.where(below, twin[mesh.t], mesh.t))


def polar(x):
    """Return the radius, and the angle in [-1e-9, 2π) so that rounding cannot cross the cut."""
    angle = np.arctan2(x[1], x[0])
    return np.hypot(x[0], x[1]), np.where(angle < -1e-9, angle + 2 * np.pi, angle)
