"""Straight coordinates on a mesh, in which subdomains are cut by planes.

Each root simplex is taken as straight and the whole is turned to lie along the axes. A cut is
a plane there; the mesh's own map carries it back, so a curved boundary stays curved.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from .points import Points, determinant
from .triangulation import Triangulation, barycentric_gradients

# Mesh generators leave noise of about 1e-12 on straight lines, which would be cut into slivers.
NOISE = 1e-10
# A turned bounding box must be this much smaller than the upright one to be preferred.
WORTH_TURNING = 0.8


class Chart:
    """`nodes` (vertices, dim) holds the straight coordinates y, which are x @ `rotation`."""

    def __init__(self, triangulation: Triangulation, rotation: Array, nodes: Array) -> None:
        self.triangulation, self.rotation, self.nodes = triangulation, rotation, nodes
        self.dim = triangulation.dim
        self.is_upright = np.array_equal(rotation, np.eye(self.dim))
        self.corners: Array = nodes[triangulation.vertices]
        flat = self.corners.reshape(-1, self.dim).T
        self.lo, self.hi = (np.array([pick(row) for row in flat]) for pick in (np.min, np.max))
        self.diameter = float(np.linalg.norm(self.hi - self.lo))
        self.rounding: Array = 16 * np.spacing(np.maximum(np.abs(self.lo), np.abs(self.hi)))

    @classmethod
    def of(cls, triangulation: Triangulation, *, upright: bool = False) -> "Chart":
        x = triangulation.mesh.p.T[: triangulation.vertices.max() + 1]
        rotation = np.eye(triangulation.dim) if upright else _best_rotation(triangulation, x)
        y = x @ rotation
        edges = y[triangulation.vertices[:, 1:]] - y[triangulation.vertices[:, :1]]
        thinnest = (np.abs(determinant(edges)) / _lengths(edges) ** (len(rotation) - 1)).min()
        noise = min(NOISE * np.abs(edges).max(), 1e-4 * thinnest)
        return cls(triangulation, rotation, np.column_stack([_merge(c, noise) for c in y.T]))

    @cached_property
    def root_bounds(self) -> tuple[Array, Array]:
        """The lower and the upper end (dim, roots) of each root."""
        corners = np.ascontiguousarray(self.corners.transpose(1, 2, 0))
        return corners.min(axis=0), corners.max(axis=0)

    @cached_property
    def bends(self) -> Array:
        """How far each root's true shape strays from the straight one."""
        triangulation = self.triangulation
        mesh = triangulation.mesh
        moved = np.abs(mesh.p.T[: len(self.nodes)] @ self.rotation - self.nodes).max(axis=1)
        if mesh.affine:
            return moved[triangulation.vertices.T].max(axis=0)
        probes = probe_points(self.dim)
        x = triangulation.quadrature.place(triangulation.simplices(), probes).x
        y = (x.T @ self.rotation).reshape(len(triangulation), -1, self.dim)
        strays = np.abs(y - probes.T @ self.corners).max(axis=(1, 2))
        return np.where(strays < self.rounding.max(), 0.0, strays)

    @cached_property
    def _gradient_table(self) -> tuple[Array, Array]:
        codes = self.triangulation.corners @ 8 ** np.arange(self.dim + 1)
        _, first, pattern = np.unique(codes, return_index=True, return_inverse=True)
        return barycentric_gradients(self.triangulation.reference[first]), pattern

    def gradients(self, roots: Array) -> Array:
        """Return the barycentric gradients (n, dim + 1, dim) in the cells' coordinates."""
        table, pattern = self._gradient_table
        return table.take(pattern[roots], axis=0)

    def find(self, points: Points) -> tuple[Array, Array]:
        """Return the root (n,) and the straight coordinates (dim, n) of located points."""
        roots, weights = self.locate(points)
        return roots, np.einsum("kn,nkd->dn", weights, self.corners.take(roots, axis=0))

    def locate(self, points: Points) -> tuple[Array, Array]:
        """Return the root (n,) and the barycentric coordinates (dim + 1, n) of located points."""
        assert points.reference is not None
        triangulation = self.triangulation
        per_cell = len(triangulation) // triangulation.mesh.nelements
        roots = points.cells * per_cell
        weights = self._barycentric(roots, points.reference)
        for offset in range(1, per_cell):
            other = self._barycentric(points.cells * per_cell + offset, points.reference)
            better = other.min(axis=0) > weights.min(axis=0)
            roots = np.where(better, points.cells * per_cell + offset, roots)
            weights = np.where(better, other, weights)
        return roots, weights

    def _barycentric(self, roots: Array, reference: Array) -> Array:
        if len(self.triangulation) == self.triangulation.mesh.nelements:
            return np.vstack([1 - reference.sum(axis=0), reference])
        offsets = reference.T - self.triangulation.reference.take(roots, axis=0)[:, 0]
        weights = np.einsum("nkd,nd->kn", self.gradients(roots), offsets, order="C")
        weights[0] += 1
        return weights


def probe_points(dim: int) -> Array:
    """Return barycentric points at a simplex's vertices, edge middles and centre."""
    units = np.eye(dim + 1)
    first, second = np.triu_indices(dim + 1)
    return np.column_stack([(units[:, first] + units[:, second]) / 2, units.mean(axis=1)])


def _lengths(edges: Array) -> Array:
    return np.sqrt(np.einsum("nij,nij->n", edges, edges))


def _merge(values: Array, noise: float) -> Array:
    ordered = np.unique(values)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > noise)
    if len(starts) == len(ordered):
        return values
    middles = (starts + np.append(starts[1:], len(ordered))) // 2
    return ordered[middles][np.searchsorted(ordered[starts], values, side="right") - 1]


def _best_rotation(triangulation: Triangulation, x: Array) -> Array:
    """Return axes along the boundary's main directions where that gives a tighter box."""
    dim, mesh = triangulation.dim, triangulation.mesh
    if dim == 1:
        return np.eye(1)
    faces = x[mesh.facets[:dim, mesh.boundary_facets()].T]
    edges = faces[:, 1:] - faces[:, :1]
    areas = edges[:, 0, ::-1] * [1, -1] if dim == 2 else np.cross(edges[:, 0], edges[:, 1])
    sizes = np.linalg.norm(areas, axis=1)
    normals = areas / sizes[:, None]

    def aligned(rotation: Array) -> float:
        return sizes[np.abs(normals @ rotation).max(axis=1) > 1 - 1e-9].sum() / sizes.sum()

    upright = np.eye(dim)
    if aligned(upright) > 0.5:
        return upright
    hull = faces.reshape(-1, dim)
    candidates = [np.linalg.eigh(np.cov(hull.T))[1]]
    for normal in normals[np.argsort(-sizes, kind="stable")[:: -(-len(sizes) // 8)]]:
        across = normals[np.abs(normals @ normal).argmin()]
        candidates.append(np.linalg.qr(np.column_stack([normal, across]), mode="complete")[0])
    best = max(candidates, key=aligned)
    if aligned(best) > 0.5:
        return best
    volumes = [np.ptp(hull @ rotation, axis=0).prod() for rotation in [upright, *candidates]]
    tightest = int(np.argmin(volumes))
    worth = volumes[tightest] < WORTH_TURNING * volumes[0]
    return candidates[tightest - 1] if worth else upright
