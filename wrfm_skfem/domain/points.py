"""Quadrature on simplices inside the cells of a mesh, through scikit-fem's bases."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import factorial
from typing import Any, Self

import numpy as np
import skfem
from skfem.mapping import MappingIsoparametric

from ..arrays import Array
from .inverse_map import InverseMap, invert
from .rules import simplex_rule

# A component of a unit normal below this is the rounding of a curved cell's map on a plane face.
# As a part of a pressure it would be noise, which an adaptive rule tries to resolve.
NORMAL_ROUNDING = 1e-11


@dataclass(frozen=True)
class Simplices:
    """Simplices in the reference coordinates of mesh cells.

    `cells` has shape (n,) and `vertices` (n, k + 1, dim), with k = dim for volumes. Faces have
    k = dim - 1, outward `normals` (n, dim) in reference coordinates, and the mesh `facets` (n,)
    that they lie on, or -1.
    """

    cells: Array
    vertices: Array
    normals: Array | None = None
    facets: Array | None = None

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, index: Any) -> "Simplices":
        parts = (getattr(self, field.name) for field in fields(self))
        return Simplices(*(part if part is None else part[index] for part in parts))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Points:
    """Points `x` (dim, n) in mesh `cells` (n,), with what is known about them.

    `reference` (dim, n) holds their coordinates in the cell. A rule has `weights` (n,). On faces
    there are unit `normals` (dim, n) that point out of the cell, and `facets` (n,).
    """

    x: Array
    cells: Array
    reference: Array | None = None
    weights: Array = None  # type: ignore[assignment]
    normals: Array = None  # type: ignore[assignment]
    facets: Array = None  # type: ignore[assignment]

    def __len__(self) -> int:
        return self.x.shape[1]

    def __getitem__(self, index: Any) -> Self:
        parts = (getattr(self, field.name) for field in fields(self))
        return type(self)(*(part if part is None else part[..., index] for part in parts))  # type: ignore[arg-type]

    def moved(self, x: Array) -> Self:
        return replace(self, x=x)

    @classmethod
    def join(cls, many: list[Self]) -> Self:
        if len(many) == 1:
            return many[0]
        columns = ([getattr(points, field.name) for points in many] for field in fields(cls))
        return cls(*(None if c[0] is None else np.concatenate(c, axis=-1) for c in columns))  # type: ignore[arg-type]


class _Bare(skfem.Element):
    """An element without shape functions: a basis of it holds points and weights alone."""

    def __init__(self, mesh: skfem.Mesh) -> None:
        self.refdom = mesh.refdom
        self.element_dofs = np.empty((0, 0), dtype=int)


class _Evaluated:
    """A curved mesh's mapping at one set of points. scikit-fem's own evaluates every shape
    function anew for each entry of the Jacobian."""

    def __init__(self, x: Array, jacobians: Array) -> None:
        self.x, self.jacobians = x, jacobians

    def F(self, X: Array, tind: Array) -> Array:
        return self.x

    def detDF(self, X: Array, tind: Array) -> Array:
        flat = self.jacobians.reshape(len(self.x), len(self.x), -1)
        return determinant(flat.transpose(2, 0, 1)).reshape(self.x.shape[1:])

    def invDF(self, X: Array, tind: Array) -> Array:
        return invert(self.jacobians)


class Quadrature:
    """Maps rules from reference simplices to the mesh, curved cells included."""

    def __init__(self, mesh: skfem.Mesh) -> None:
        self.mesh = mesh
        self.dim: int = mesh.dim()

    def mapping(self) -> Any:
        if self.mesh.affine:
            return self.mesh.mapping()
        # This mapping keeps every Jacobian that it computes, so it must not live long.
        return MappingIsoparametric(self.mesh, self.mesh.elem(), None)

    @cached_property
    def _map(self) -> InverseMap:
        return InverseMap(self.mesh)

    def _mapping_at(self, reference: Array, cells: Array, slopes: bool) -> Any:
        if self.mesh.affine or not len(cells):
            return self.mapping()
        return _Evaluated(*self._map.forward(reference, cells, slopes))

    @cached_property
    def cell_sizes(self) -> Array:
        """scikit-fem's `w.h` at the middle of each cell."""
        middle = self.mesh.refdom.p.mean(axis=1, keepdims=True)
        return np.abs(self.mapping().detDF(middle)[:, 0]) ** (1 / self.dim)

    def place(self, simplices: Simplices, barycentric: Array) -> Points:
        """Return the points (k + 1, m) of each simplex, simplex by simplex."""
        reference = _combine(simplices.vertices, barycentric)
        x = self._mapping_at(reference, simplices.cells, False).F(reference, tind=simplices.cells)
        cells = np.repeat(simplices.cells, barycentric.shape[1])
        return Points(x.reshape(self.dim, -1), cells, reference.reshape(self.dim, -1))

    def rule(self, simplices: Simplices, count: int | Array, closed: bool = False) -> Points:
        """Return Gauss points with `count` per axis, one number or one per simplex.

        With one number the points follow the order of the simplices.
        """
        if isinstance(count, np.ndarray):
            parts = [self.rule(simplices[count == c], int(c), closed) for c in np.unique(count)]
            return Points.join(parts)
        order = simplices.vertices.shape[1] - 1
        barycentric, unit_weights = simplex_rule(order, count, closed)
        reference = _combine(simplices.vertices, barycentric)
        edges = simplices.vertices[:, 1:] - simplices.vertices[:, :1]
        if simplices.normals is not None:
            # With the unit normal as last edge, the determinant measures the face.
            edges = np.concatenate([edges, simplices.normals[:, None]], axis=1)
        sizes = np.abs(determinant(edges)) / factorial(order)
        bare = _Bare(self.mesh)
        basis = skfem.CellBasis(
            self.mesh,
            bare,
            mapping=self._mapping_at(reference, simplices.cells, True),
            elements=simplices.cells,
            quadrature=(reference, unit_weights),
            dofs=bare,
            disable_doflocs=True,
        )
        points = Points(
            basis.mapping.F(reference, tind=simplices.cells).reshape(self.dim, -1),
            np.repeat(simplices.cells, len(unit_weights)),
            reference.reshape(self.dim, -1),
            (basis.dx * sizes[:, None]).ravel(),
        )
        if simplices.normals is None or simplices.facets is None:
            return points
        inverse = basis.mapping.invDF(reference, tind=simplices.cells)
        normals = np.einsum("ijkl,ki->jkl", inverse, simplices.normals).reshape(self.dim, -1)
        stretch = np.sqrt((normals**2).sum(axis=0))
        normals[np.abs(normals) < NORMAL_ROUNDING * stretch] = 0
        return replace(
            points,
            weights=points.weights * stretch,
            normals=normals / stretch,
            facets=np.repeat(simplices.facets, len(unit_weights)),
        )


def determinant(matrices: Array) -> Array:
    """Return the determinants of many small matrices, far sooner than LAPACK."""
    if matrices.shape[-1] == 1:
        return matrices[:, 0, 0]
    if matrices.shape[-1] == 2:
        return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    (a, b, c), (d, e, f), (g, h, i) = matrices.transpose(1, 2, 0)
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


def _combine(vertices: Array, barycentric: Array) -> Array:
    count, corners, dim = vertices.shape
    flat = vertices.transpose(2, 0, 1).reshape(-1, corners) @ barycentric
    return flat.reshape(dim, count, barycentric.shape[1])
