"""Faces of elements on some of the mesh's facets: their nodes, their rules, and their twins."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from skfem.assembly import Dofs

from ..arrays import Array
from ..domain.points import Simplices
from ..domain.rules import simplex_rule
from ..domain.triangulation import connected_labels
from ..solution.elements_shapes import lagrange, shape_functions

# Lengths are compared in this slightly skew metric where sides are periodic, so that equal edges
# are ranked by their direction, which is the same on both sides.
SKEW = np.eye(3) + 1e-4 * np.sqrt([[0, 2, 3], [0, 5, 7], [0, 0, 11]])


@dataclass(frozen=True)
class Faces:
    """The faces of the `elements` (n,) opposite their vertices `sides` (n,).

    `corners` (n, dim, dim) places their `vertices` (n, dim) as if the cells were straight.
    """

    elements: Array
    sides: Array
    vertices: Array
    corners: Array
    simplices: Simplices

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, index: Array) -> "Faces":
        return Faces(*(part[index] for part in vars(self).values()))

    def dofs(self, dofs: Dofs) -> Array:
        """Return the unknowns (n, nodes) on each face."""
        table = face_nodes(self.corners.shape[1], dofs.element.maxdeg)[0]
        return dofs.element_dofs[table[self.sides], self.elements[:, None]]

    def nodes(self, degree: int) -> Array:
        """Return the places (n, nodes, dim) of `dofs`."""
        return face_nodes(self.corners.shape[1], degree)[1] @ self.corners

    def longest_middles(self) -> Array:
        """Return the point (n, dim) at which each face would be bisected."""
        dim = self.corners.shape[1]
        ends = self.corners[:, list(combinations(range(dim), 2))]
        lengths = np.linalg.norm((ends[:, :, 0] - ends[:, :, 1]) @ SKEW[:dim, :dim], axis=2)
        return ends[np.arange(len(self)), lengths.argmax(axis=1)].mean(axis=1)


@cache
def face_nodes(dim: int, degree: int) -> tuple[Array, Array]:
    """Return an element's nodes (dim + 1, m) on each face, and their coordinates (m, dim) in it."""
    places = lagrange(dim, degree).doflocs
    steps = np.rint(degree * np.column_stack([1 - places.sum(axis=1), places])).astype(int)
    order = np.lexsort(steps.T)
    table = np.array([order[steps[order, side] == 0] for side in range(dim + 1)])
    return table, steps[table[0], 1:] / degree


def face_shapes_at(degree: int, barycentric: Array) -> Array:
    """Return the shape functions (m, n) of a face at points (dim, n) of it."""
    return shape_functions(degree, barycentric)[0, face_nodes(len(barycentric), degree)[0][0]]


@cache
def face_shapes(dim: int, degree: int, count: int) -> tuple[Array, Array]:
    """Return the shape functions (m, q) of a face at its Gauss points, and the projection (m, q).

    That takes data at the points to values at the nodes, so none is read at a corner.
    """
    barycentric, weights = simplex_rule(dim - 1, count)
    shapes = face_shapes_at(degree, barycentric)
    return shapes, np.linalg.solve(shapes * weights @ shapes.T, shapes * weights)


@cache
def face_moments(dim: int, degree: int, count: int) -> Array:
    """Return polynomials (k, q) of low degree on a face, dual to its k inner shape functions."""
    barycentric, weights = simplex_rule(dim - 1, count)
    lattice = face_nodes(dim, degree)[1]
    inner = lattice.all(axis=1)
    tests = (barycentric ** np.rint(degree * lattice[inner] - 1)[..., None]).prod(axis=1)
    return np.linalg.solve(tests * weights @ face_shapes(dim, degree, count)[0][inner].T, tests)


def nearest(points: Array, among: Array, reach: float) -> Array:
    """Return for each point (n, dim) the index of the nearest of `among` within reach, or -1."""
    distances, found = KDTree(among).query(points)
    return np.where(distances <= reach, found, -1)


def slit(dofs: Dofs, vertices: Array, cut: Array) -> None:
    """Give each side of the `cut` faces (elements, dim + 1) its own unknowns, in place.

    Elements keep a common unknown if they reach each other around it, as at the tip of a crack.
    """
    dim, numbers = vertices.shape[1] - 1, dofs.element_dofs.copy()
    table = face_nodes(dim, dofs.element.maxdeg)[0]
    elements, sides = np.nonzero(cut)
    parted = np.isin(numbers, numbers[table[sides], elements[:, None]])
    copies = np.cumsum(parted).reshape(parted.shape) - 1
    sides, nodes, elements = np.nonzero(parted[table] & ~cut.T[:, None])
    nodes = table[sides, nodes]
    others = np.array([np.delete(np.arange(dim + 1), side) for side in range(dim + 1)])
    keys = np.column_stack([vertices[elements[:, None], others[sides]], numbers[nodes, elements]])
    _, first, shared = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    linked = copies[nodes, elements]
    numbers[parted] = dofs.N + connected_labels(
        int(parted.sum()), linked, linked[first][shared.ravel()]
    )
    used, numbers = np.unique(numbers, return_inverse=True)
    dofs.element_dofs, dofs.N = numbers.reshape(parted.shape), len(used)
