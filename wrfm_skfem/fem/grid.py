"""Conforming refinements of a mesh, made in the coordinates of its cells so that curves stay."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
import skfem

from ..arrays import Array
from ..domain.points import Simplices
from ..domain.triangulation import Triangulation, barycentric_gradients
from ..problem.joints import Joint
from ..solution.elements_tree import Tree
from .faces import SKEW, Faces, nearest
from .overlay import Overlay

# Children by vertices, then by the midpoints of the edges in the order of `combinations`. The
# inner octahedron of a tetrahedron is cut along one of its three diagonals.
_CORNERS = [[0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]]
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = [[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]]
_CHILDREN = {
    1: np.array([[[0, 2], [1, 2]]]),
    2: np.array([[[0, 3, 4], [1, 3, 5], [2, 4, 5], [3, 4, 5]]]),
    3: np.array(
        [
            _CORNERS + [[*diagonal, ring[k - 1], ring[k]] for k in range(4)]
            for diagonal, ring in zip(_DIAGONALS, _RINGS, strict=True)
        ]
    ),
}
# An element this small beside its cell, or beside its coordinates, is at the limit of rounding.
SMALLEST = 2.0**-42
# With periodic sides, elements stay above this share of the largest coordinate, and twins lie
# within that share of each other.
SMALLEST_TWIN, TWIN_GAP = 2.0**-30, 2.0**-42
# A vertex this near a side of its cell, in the cell's coordinates, lies on it but for rounding.
ON_SIDE = 2.0**-47


@dataclass(frozen=True, eq=False)
class RefinedMesh:
    """The elements of one solve: the `leaves` (n,) of a tree, inside the mesh's `cells` (n,).

    `vertices` (n, dim + 1) ascend in each row, as elements of degree three and more need, and the
    tree lists them in the same order. `points` (vertices, dim) places them as if the cells were
    straight, which serves to compare lengths and never enters an integral. Refinement keeps the
    faces on the two sides of each `periodic` joint alike, and of an `unlike` one near in size.
    """

    triangulation: Triangulation
    tree: Tree
    leaves: Array
    cells: Array
    vertices: Array
    points: Array
    periodic: tuple[Joint, ...] = ()
    unlike: tuple[Joint, ...] = ()

    @classmethod
    def of(cls, triangulation: Triangulation) -> Self:
        mesh, cells = triangulation.mesh, triangulation.cells
        # Bodies that touch in a point or an edge do not share its values.
        bodies = triangulation.bodies[cells, None].astype(np.int64)
        labels = triangulation.vertices + bodies * mesh.p.shape[1]
        used, numbers = np.unique(labels, return_inverse=True)
        vertices, reference = _ascending(numbers.reshape(labels.shape), triangulation.reference)
        tree = Tree.of_cells(mesh.nelements, triangulation.dim).split(
            np.arange(mesh.nelements), reference.reshape(mesh.nelements, -1, *reference.shape[1:])
        )
        leaves = mesh.nelements + np.arange(len(cells))
        return cls(triangulation, tree, leaves, cells, vertices, mesh.p.T[used % mesh.p.shape[1]])

    def __len__(self) -> int:
        return len(self.leaves)

    @property
    def dim(self) -> int:
        return self.triangulation.dim

    @cached_property
    def reference(self) -> Array:
        """The elements' vertices in their cells' coordinates, (n, dim + 1, dim)."""
        return self.tree.vertices[self.leaves]

    @cached_property
    def mesh(self) -> skfem.Mesh:
        """The elements as a scikit-fem mesh, which numbers the degrees of freedom."""
        kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[self.dim - 1]
        return kind(*(np.ascontiguousarray(part.T) for part in (self.points, self.vertices)))

    @cached_property
    def facets(self) -> Array:
        """The facet of the user's mesh under the face opposite each vertex, or -1."""
        mesh = self.triangulation.mesh
        facets = np.full(self.vertices.shape, -1)
        for side, normal in enumerate(mesh.refdom.normals):
            level = normal @ mesh.refdom.p[:, mesh.refdom.facets[side][0]]
            # Repeated halving is exact in floating point. Only the cuts of periodic sides round.
            off = np.abs(self.reference @ normal - level) > ON_SIDE * bool(self.periodic)
            elements, faces = np.nonzero(off & (off.sum(axis=1, keepdims=True) == 1))
            facets[elements, faces] = mesh.t2f[side, self.cells[elements]]
        return facets

    @cached_property
    def centres(self) -> Array:
        return self.points[self.vertices].mean(axis=1)

    @cached_property
    def divisible(self) -> Array:
        """Which elements are large enough to be halved."""
        sizes = np.ptp(self.points[self.vertices], axis=1).max(axis=1)
        least = SMALLEST * np.abs(self.centres).max(axis=1)
        if self.periodic or self.unlike:
            least = SMALLEST_TWIN * np.abs(self.points).max()
        return (np.ptp(self.reference, axis=1).max(axis=1) > SMALLEST) & (sizes > least)

    def faces(self, facets: Array, cells: Array | None = None) -> Faces:
        """Return the faces on some facets of the mesh, seen from the `cells` or the first ones."""
        mesh = self.triangulation.mesh
        seen_from = np.full(mesh.nfacets + 1, -1)
        seen_from[facets] = mesh.f2t[0, facets] if cells is None else cells
        elements, sides = np.nonzero(seen_from[self.facets] == self.cells[:, None])
        own = elements[:, None], self.triangulation.face_corners[sides]
        inward = barycentric_gradients(self.reference[elements])[np.arange(len(sides)), sides]
        normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
        under = self.facets[elements, sides]
        simplices = Simplices(self.cells[elements], self.reference[own], normals, under)
        vertices = self.vertices[own]
        return Faces(elements, sides, vertices, self.points[vertices], simplices)

    def sides(self, joint: Joint) -> tuple[Faces, Faces]:
        """Return the faces on the source and on the target of a joint."""
        return (
            self.faces(joint.source, joint.source_cells),
            self.faces(joint.target, joint.target_cells),
        )

    def twins(self, joint: Joint) -> tuple[Faces, Faces] | None:
        """Return the `sides` in the order that pairs their faces, if each has a twin."""
        sources, targets = self.sides(joint)
        centres = targets.corners.mean(axis=1)
        found = nearest(centres - joint.shift, sources.corners.mean(axis=1), self._twin_gap)
        return None if (found < 0).any() else (sources[found], targets)

    def overlay(self, joint: Joint) -> Overlay:
        return Overlay(self.triangulation.quadrature, *self.sides(joint), joint.shift)

    def mirrored(self) -> "RefinedMesh":
        """Bisect the faces on periodic sides where the opposite side is finer, or crosses them."""
        grid = self
        while (grid.periodic or grid.unlike) and grid.dim > 1:
            marks = np.zeros(len(grid), dtype=int)
            for joint in grid.periodic:
                sources, targets = grid.sides(joint)
                marks[grid._lagging(sources, targets, joint.shift)] = 1
                marks[grid._lagging(targets, sources, -joint.shift)] = 1
            for joint in grid.unlike:
                marks[grid.overlay(joint).too_wide()] = 1
            if not marks.any():
                break
            grid = grid._bisected(marks)
        return grid

    def _lagging(self, own: Faces, other: Faces, shift: Array) -> Array:
        """Return the elements whose face has no twin, but is a step nearer to one if bisected."""
        gap = self._twin_gap
        alone = nearest(own.corners.mean(axis=1) + shift, other.corners.mean(axis=1), gap) < 0
        goals = np.vstack([other.corners.reshape(-1, self.dim), other.longest_middles()])
        return own.elements[alone & (nearest(own.longest_middles() + shift, goals, gap) >= 0)]

    @cached_property
    def _twin_gap(self) -> float:
        return TWIN_GAP * np.abs(self.points).max()

    def cut(self, elements: Array, ends: Array, shares: Array) -> "RefinedMesh":
        """Cut elements at a share of the way between two vertices (n, 2), of an unshared edge."""
        rows, weights = np.arange(len(elements))[:, None], np.column_stack([1 - shares, shares])
        vertices = np.repeat(self.vertices[elements, None], 2, axis=1)
        reference = np.repeat(self.reference[elements, None], 2, axis=1)
        added = weights[:, None] @ self.points[vertices[rows, 0, ends]]
        vertices[rows, [0, 1], ends] = len(self.points) + rows
        reference[rows, [0, 1], ends] = weights[:, None] @ reference[rows, 0, ends]
        return self._replaced(elements, vertices, reference, np.vstack([self.points, added[:, 0]]))

    def refined(self) -> "RefinedMesh":
        """Return the grid with every edge halved."""
        keys, numbers = np.unique(self._edges, return_inverse=True)
        points = np.vstack([self.points, self._midpoints(keys)])
        nodes = np.hstack([self.vertices, len(self.points) + numbers.reshape(len(self), -1)])
        reference = np.hstack([self.reference, self.reference[:, self._pairs].mean(axis=2)])
        choice = np.zeros(len(self), dtype=int)
        if self.dim == 3:
            ends = points[nodes[:, _DIAGONALS]]
            choice = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).argmin(axis=1)
        every = np.arange(len(self))
        children = every[:, None, None], _CHILDREN[self.dim][choice]
        return self._replaced(every, nodes[children], reference[children], points)

    def bisected(self, marks: Array) -> "RefinedMesh":
        """Return the grid after `marks` (n,) bisections of each element's longest edge.

        Neighbours are bisected in turn, each at its own longest edge, until no vertex hangs.
        """
        return self._bisected(marks).mirrored()

    def _bisected(self, marks: Array) -> "RefinedMesh":
        grid = self
        halved, midpoints = np.array([np.iinfo(np.int64).max]), np.array([-1])
        while True:
            hanging = (halved[np.searchsorted(halved, grid._edges)] == grid._edges).any(axis=1)
            due = hanging | (marks > 0)
            if not due.any():
                return grid
            chosen = np.flatnonzero(due)
            longest = grid._longest_edges(chosen)
            keys = grid._edges[chosen, longest]
            new = np.setdiff1d(keys, halved)
            order = np.argsort(np.append(halved, new))
            halved = np.append(halved, new)[order]
            midpoints = np.append(midpoints, len(grid.points) + np.arange(len(new)))[order]

            rows, ends = np.arange(len(chosen))[:, None], grid._pairs[longest]
            vertices = np.repeat(grid.vertices[chosen, None], 2, axis=1)
            reference = np.repeat(grid.reference[chosen, None], 2, axis=1)
            vertices[rows, [0, 1], ends] = midpoints[np.searchsorted(halved, keys), None]
            reference[rows, [0, 1], ends] = reference[rows, 0, ends].mean(axis=1, keepdims=True)
            points = np.vstack([grid.points, grid._midpoints(new)])
            grid = grid._replaced(chosen, vertices, reference, points)
            marks = np.append(marks[~due], np.repeat(marks[due] - 1, 2))

    @property
    def _pairs(self) -> Array:
        return np.array(list(combinations(range(self.dim + 1), 2)))

    @cached_property
    def _edges(self) -> Array:
        """One integer per edge of each element, made of its two vertices."""
        first, second = self._pairs.T
        return self.vertices[:, first].astype(np.int64) << 32 | self.vertices[:, second]

    def _ends(self, edges: Array) -> tuple[Array, Array]:
        return self.points[edges >> 32], self.points[edges & 0xFFFFFFFF]

    def _midpoints(self, edges: Array) -> Array:
        return np.add(*self._ends(edges)) / 2

    def _longest_edges(self, elements: Array) -> Array:
        # Edges come in ascending order, so neighbours break a tie in the same way.
        edges = np.subtract(*self._ends(self._edges[elements]))
        if self.periodic:
            edges = edges @ SKEW[: self.dim, : self.dim]
        return (edges**2).sum(axis=2).argmax(axis=1)

    def _replaced(
        self, parents: Array, vertices: Array, reference: Array, points: Array
    ) -> "RefinedMesh":
        """Return the grid without the parents and, at its end, their children (parents, k, ...)."""
        vertices, reference = _ascending(vertices, reference)
        tree = self.tree.split(self.leaves[parents], reference)
        return RefinedMesh(
            self.triangulation,
            tree,
            np.append(np.delete(self.leaves, parents), np.arange(len(self.tree), len(tree))),
            np.append(
                np.delete(self.cells, parents), self.cells[parents].repeat(vertices.shape[1])
            ),
            np.vstack([np.delete(self.vertices, parents, 0), vertices.reshape(-1, self.dim + 1)]),
            points,
            self.periodic,
            self.unlike,
        )


def _ascending(vertices: Array, reference: Array) -> tuple[Array, Array]:
    order = np.argsort(vertices, axis=-1)
    return np.sort(vertices, axis=-1), np.take_along_axis(reference, order[..., None], axis=-2)
