"""Quadrature points on batches of elements or faces, in the form that scikit-fem's bases take."""

from functools import cache
from typing import NamedTuple

import numpy as np
import skfem
from numpy.polynomial import legendre

from ..arrays import Array
from ..domain.points import Points, determinant
from ..domain.rules import simplex_rule
from .grid import RefinedMesh

# Points in one batch. More would push the tables of shape functions out of the cache.
BATCH_POINTS = 2**14
# The outer points of a rule on a line lie this close to its ends: a jump in the data cannot hide
# beyond them, and singular data stay finite.
INSET = 1e-6


class Shapes(NamedTuple):
    """Values and gradients (1 + dim, elements, nodes, q), and their `dofs` (elements, nodes)."""

    jets: Array
    dofs: Array


class ElementBatch(skfem.Mapping):
    """The points `local` (dim, q) of some elements, or of their faces opposite vertex `face`.

    As a mapping it takes an element to its cell and the cell into space, so it is exact on a
    curved mesh. `inverse` is (dim, dim, elements, q), and `measure` (elements, q) is the volume
    or area per unit of `weights` (q,).
    """

    def __init__(
        self,
        grid: RefinedMesh,
        elements: Array,
        local: Array,
        weights: Array,
        face: int | None = None,
    ) -> None:
        self.grid, self.elements, self.local, self.weights = grid, elements, local, weights
        self.mesh = grid.mesh
        dim, cells, corners = grid.dim, grid.cells[elements], grid.reference[elements]
        edges = corners[:, 1:] - corners[:, :1]
        reference = corners[:, 0].T[..., None] + edges.transpose(2, 0, 1) @ local
        mapping = grid.triangulation.quadrature.mapping()
        self.x = mapping.F(reference, tind=cells)
        self.inverse = np.einsum(
            "nki,kjnq->ijnq", np.linalg.inv(edges), mapping.invDF(reference, tind=cells), order="C"
        )
        self.measure = np.abs(mapping.detDF(reference, tind=cells) * determinant(edges)[:, None])
        on_face = {}
        if face is not None:
            normals = self.inverse.sum(axis=0) if face == 0 else -self.inverse[face - 1]
            stretch = np.linalg.norm(normals, axis=0)
            self.measure = self.measure * stretch
            on_face["normals"] = (normals / stretch).reshape(dim, -1)
            on_face["facets"] = grid.facets[elements, face].repeat(len(weights))
        self.points = Points(
            self.x.reshape(dim, -1),
            cells.repeat(len(weights)),
            reference.reshape(dim, -1),
            (self.measure * weights).ravel(),
            **on_face,
        )

    def F(self, X: Array, tind: Array | None = None) -> Array:
        return self.x

    def invDF(self, X: Array, tind: Array | None = None) -> Array:
        return self.inverse

    def detDF(self, X: Array, tind: Array | None = None) -> Array:
        return self.measure

    def basis(self, dofs: skfem.assembly.Dofs) -> Shapes:
        basis = skfem.CellBasis(
            self.grid.mesh,
            dofs.element,
            mapping=self,
            elements=self.elements,
            quadrature=(self.local, self.weights),
            dofs=dofs,
            disable_doflocs=True,
        )
        jets = np.empty((1 + self.grid.dim, len(self.elements), basis.Nbfun, len(self.weights)))
        for index, (function,) in enumerate(basis.basis):
            jets[0, :, index], jets[1:, :, index] = function, function.grad
        return Shapes(jets, dofs.element_dofs[:, self.elements].T)

    def weighted(self, value: Array | complex) -> Array:
        """Return a coefficient over the points times their weights, as (elements, q)."""
        return (value * self.points.weights).reshape(self.measure.shape)

    def per_element(self, density: Array) -> Array:
        """Integrate a density over the points, element by element."""
        return self.weighted(density).sum(axis=1)


def cell_batches(grid: RefinedMesh, degree: int) -> list[ElementBatch]:
    barycentric, weights = _rule(grid.dim, degree)
    return _in_batches(grid, np.arange(len(grid)), barycentric[1:], weights, None)


def face_batches(grid: RefinedMesh, wanted: Array, degree: int) -> list[ElementBatch]:
    """Return batches on the facets marked in `wanted` (facets + 1,), from their first cell."""
    barycentric, weights = _rule(grid.dim - 1, degree)
    first = grid.triangulation.mesh.f2t[0, grid.facets] == grid.cells[:, None]
    chosen = wanted[grid.facets] & first
    batches = []
    for face in range(grid.dim + 1):
        local = np.insert(barycentric, face, 0, axis=0)[1:]
        batches += _in_batches(grid, np.flatnonzero(chosen[:, face]), local, weights, face)
    return batches


def _in_batches(
    grid: RefinedMesh, elements: Array, local: Array, weights: Array, face: int | None
) -> list[ElementBatch]:
    step = BATCH_POINTS // len(weights)
    starts = range(0, len(elements), step)
    return [
        ElementBatch(grid, elements[start : start + step], local, weights, face) for start in starts
    ]


@cache
def _rule(dim: int, degree: int) -> tuple[Array, Array]:
    """Return barycentric points, and weights that sum to the volume of the unit simplex.

    Each degree has its own rule, so that comparing two degrees shows the quadrature error too.
    """
    if dim != 1:
        barycentric, weights = simplex_rule(dim, degree + (2 if dim == 2 else 1))
        return barycentric, weights / (1, 1, 2, 6)[dim]
    count = 3 * degree + 10
    inner = legendre.Legendre.basis(count - 1).deriv().roots().real
    nodes = np.concatenate([[2 * INSET - 1], inner, [1 - 2 * INSET]])
    weights = np.linalg.solve(legendre.legvander(nodes, count - 1).T, np.eye(count)[0])
    return np.array([1 - nodes, 1 + nodes]) / 2, weights
