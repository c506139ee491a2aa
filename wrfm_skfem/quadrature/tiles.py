"""Tiles that carry a quadrature rule over a patch or its faces, and can be halved."""

from dataclasses import dataclass, replace
from functools import cache
from math import factorial, lgamma, log
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.clipping import halving
from ..domain.frame import Frame
from ..domain.patch import CutCells
from ..domain.points import Points, Simplices, determinant
from ..domain.rules import END_GAP, cube_rule, tensor_points

# A thinned simplex counts as a cube of this share of the edge that its own size suggests.
THINNED = 0.7
# Thinned tiles integrate polynomials of the tests' degree to this error, by their dimension.
THINNED_ERROR = (0.0, 1e-3, 1e-3, 1e-2)
# Together they hold this many times the points of one tile that is as large as they all.
THINNED_DENSITY = 1.5
# Beside a coordinate of zero, where rounding sets no limit, cutting ends at this share of a box.
NARROWEST = 1e-10


@dataclass(frozen=True)
class Order:
    """Gauss points per axis: `most` on a tile as large as the frame, fewer on smaller ones."""

    most: int
    error: float
    least: int = 2

    def __call__(self, extents: Array) -> Array:
        counts = np.searchsorted(_reaches(self.most, self.error), extents) + 1
        return np.maximum(counts, min(self.least, self.most))


@cache
def _reaches(most: int, error: float) -> Array:
    """The largest share of the frame on which 1, 2, ... points meet a wave of degree 2 `most`."""
    counts = range(1, most)
    return np.exp([(log(error) + lgamma(2 * n + 1)) / (2 * n) for n in counts]) / most


@dataclass(frozen=True)
class Tiles:
    """`extents` (n,) holds each tile's width as a share of its frame's."""

    chart: Chart
    extents: Array

    def __len__(self) -> int:
        return len(self.extents)

    @property
    def dim(self) -> int:
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Self:
        raise NotImplementedError

    @property
    def lengths(self) -> Array:
        """The distance over which each tile spreads its points per axis."""
        raise NotImplementedError

    def counts(self, order: Order) -> Array:
        """Return the points per axis that each tile needs."""
        return order(self.extents)

    def thinned(self, frame: Frame) -> Self:
        """Return the tiles for rows that the solution satisfies under any rule.

        Their rule need not integrate products of tests. It must give the tests a norm like the
        true one, and the rows that hold a subdomain in balance their means.
        """
        return self

    def also_in(self, frame: Frame) -> Self:
        """Return the tiles with extents that hold for a second frame too."""
        return self

    def joined(self, others: list[Self]) -> Self:
        """Return these tiles, and then the others."""
        return _joined([self, *others]) if others else self

    def divisible(self, frame: Frame) -> Array:
        """Return the axes (n, k) along which rounding leaves room to cut each tile."""
        narrowest = self.chart.rounding.max() / END_GAP / (2 * frame.half_widths.min())
        return np.repeat(self.extents[:, None] > narrowest, self.dim, axis=1)

    def portion_of_frame(self) -> float:
        """Return about the largest share of its frame's measure that a tile has."""
        return float(self.extents.max() ** self.dim)

    def halved(self, axes: Array | None = None) -> tuple[Self, Array]:
        """Return the children of each tile in turn, and their parents.

        Boxes are cut only across the `axes` (n, k), and simplices if any of them is named.
        """
        raise NotImplementedError

    def rule(self, count: int, closed: bool = False) -> Points:
        """Return the points of each tile in turn."""
        raise NotImplementedError

    def beside_sides(self, depths: Array) -> Array:
        """Return the places (dim, depths * sides) of each tile in turn, that lie these shares of
        the way from the middle of each side to its own."""
        raise NotImplementedError


@dataclass(frozen=True)
class SimplexTiles(Tiles):
    """Simplices in mesh cells, with their first `edges` (n, k, dim) in straight coordinates.

    Thinned ones have `portions` (n,): the share of their points per axis that each is due.
    """

    simplices: Simplices
    edges: Array
    portions: Any = None

    @classmethod
    def of(cls, chart: Chart, cut: CutCells, frame: Frame) -> "SimplexTiles":
        # A bent cell raises the degree of the integrand.
        is_bent = chart.bends[cut.roots] > 1e-9 * frame.half_widths.min()
        edges = (cut.y[:, 1:] - cut.y[:, :1]) * np.where(is_bent, 1.4, 1.0)[:, None, None]
        return cls(chart, np.zeros(len(cut)), cut.simplices(chart), edges).also_in(frame)

    @property
    def lengths(self) -> Array:
        # A simplex holds as many points as the box around it.
        return np.abs(self.edges).max(axis=(1, 2)) / factorial(self.dim) ** (1 / self.dim)

    @property
    def facets(self) -> Any:
        return self.simplices.facets

    def counts(self, order: Order) -> Array:
        if self.portions is None:
            return order(self.extents)
        means = Order(order.most // 2 + 1, THINNED_ERROR[self.dim], min(order.least, order.most))
        due = np.maximum(np.ceil(order.most * self.portions), min(order.least, order.most))
        return np.maximum(means(self.extents), np.minimum(due, order.most).astype(int))

    def thinned(self, frame: Frame) -> Self:
        if self.chart.dim < 3:
            return self
        local = self.edges @ (frame.scaling @ self.chart.rotation).T / 2
        measures = np.sqrt(np.abs(determinant(local @ local.transpose(0, 2, 1))))
        # Tiles that cover little of the frame still need enough points between them.
        whole = min(measures.sum(), factorial(self.dim)) + np.finfo(float).tiny
        extents = np.minimum(self.extents, THINNED * measures ** (1 / self.dim))
        portions = (THINNED_DENSITY * measures / whole) ** (1 / self.dim)
        return replace(self, extents=extents, portions=portions)

    def also_in(self, frame: Frame) -> Self:
        local = self.edges.reshape(-1, self.chart.dim) @ (frame.scaling @ self.chart.rotation).T
        extents = np.abs(local).reshape(len(self), -1).max(axis=1, initial=0.0) / 2
        return replace(self, extents=np.maximum(self.extents, extents))

    @property
    def dim(self) -> int:
        return self.simplices.vertices.shape[1] - 1

    def __getitem__(self, index: Any) -> Self:
        parts = self.extents[index], self.simplices[index], self.edges[index]
        return type(self)(
            self.chart, *parts, None if self.portions is None else self.portions[index]
        )

    def halved(self, axes: Array | None = None) -> tuple[Self, Array]:
        is_cut: Any = np.ones(len(self), dtype=bool) if axes is None else axes.any(axis=1)
        children = halving(self.dim)
        parents = np.repeat(np.arange(len(self)), np.where(is_cut, len(children), 1))
        copies, scale = self[parents], np.where(is_cut, 0.5, 1.0)[parents]
        vertices = children @ self.simplices.vertices[is_cut, None]
        copies.simplices.vertices[is_cut[parents]] = vertices.reshape(-1, *vertices.shape[2:])
        portions = None if copies.portions is None else copies.portions * scale
        extents, edges = copies.extents * scale, copies.edges * scale[:, None, None]
        return type(self)(self.chart, extents, copies.simplices, edges, portions), parents

    def rule(self, count: int, closed: bool = False) -> Points:
        return self.chart.triangulation.quadrature.rule(self.simplices, count, closed)

    def beside_sides(self, depths: Array) -> Array:
        middles = (1 - np.eye(self.dim + 1)) / self.dim
        nodes = _inward(middles, depths)
        return self.chart.triangulation.quadrature.place(self.simplices, nodes).x


@dataclass(frozen=True)
class BoxTiles(Tiles):
    """Boxes in straight coordinates, each from `origins` (n, dim) along `edges` (n, dim, k).

    They ignore the cells below them, so they serve only data that depend on x alone. `cell` and
    `facets` (n,) stand in for those. Faces have `normals` (n, dim). `spans` (n, k) holds the share
    of the first box that is left along each edge.
    """

    origins: Array
    edges: Array
    spans: Array
    cell: int
    normals: Any = None
    facets: Any = None

    @classmethod
    def volume(cls, chart: Chart, lo: Array, hi: Array, cell: int) -> "BoxTiles":
        return cls(chart, np.ones(1), lo[None], np.diag(hi - lo)[None], np.ones((1, len(lo))), cell)

    @classmethod
    def faces(
        cls, chart: Chart, lo: Array, hi: Array, sides: Array, facets: Array, cell: int
    ) -> "BoxTiles":
        """Return sides of a box, numbered as in `Patch.sides`."""
        normals, along = (table[sides] for table in _side_tables(chart.dim))
        origins, edges = np.where(normals > 0, hi, lo), along * (hi - lo)[:, None]
        normals, spans = normals @ chart.rotation.T, np.ones((len(sides), chart.dim - 1))
        return cls(chart, np.ones(len(sides)), origins, edges, spans, cell, normals, facets)

    @property
    def dim(self) -> int:
        return self.edges.shape[2]

    @property
    def lengths(self) -> Array:
        return self.edges.max(axis=(1, 2))

    def __getitem__(self, index: Any) -> Self:
        parts = self.extents[index], self.origins[index], self.edges[index], self.spans[index]
        faces = () if self.normals is None else (self.normals[index], self.facets[index])
        return type(self)(self.chart, *parts, self.cell, *faces)

    def divisible(self, frame: Frame) -> Array:
        widths, rounding = self.edges.sum(axis=1), self.chart.rounding.max()
        if self.chart.is_upright:
            places = np.abs(self.origins[:, :, None]) * (self.edges > 0)
            rounding = 16 * np.spacing(places.sum(axis=1) + widths)
        return (widths > rounding / END_GAP) & (self.spans > NARROWEST)

    def portion_of_frame(self) -> float:
        return float(self.spans.prod(axis=1).max())

    def halved(self, axes: Array | None = None) -> tuple[Self, Array]:
        corners = _corners(self.dim)
        axes = np.ones(self.spans.shape, dtype=bool) if axes is None else axes
        parents, corner = np.nonzero((corners <= axes[:, None]).all(axis=2))
        copies, scale = self[parents], np.where(axes, 0.5, 1.0)[parents]
        edges, spans = copies.edges * scale[:, None], copies.spans * scale
        origins = copies.origins + (edges * corners[corner, None]).sum(axis=2)
        extents = spans.max(axis=1)
        return replace(copies, extents=extents, origins=origins, edges=edges, spans=spans), parents

    def split(self, parts: Array) -> Self:
        """Return the children of each tile in turn, with so many parts (n, k) along its axes."""
        corners = np.hstack([tensor_points([*map(np.arange, own)]) for own in parts]).T
        parents = np.repeat(np.arange(len(self)), parts.prod(axis=1))
        copies, parts = self[parents], parts[parents]
        edges, spans = copies.edges / parts[:, None], copies.spans / parts
        origins = copies.origins + (edges * corners[:, None]).sum(axis=2)
        return replace(copies, extents=spans.max(axis=1), origins=origins, edges=edges, spans=spans)

    def rule(self, count: int, closed: bool = False) -> Points:
        return self.placed(*cube_rule(self.dim, count, closed))

    def beside_sides(self, depths: Array) -> Array:
        nodes = _inward((1 + _side_tables(self.dim)[0].T) / 2, depths)
        return self.placed(nodes, np.zeros(nodes.shape[1])).x

    def placed(self, nodes: Array, weights: Array) -> Points:
        """Map a rule of the unit cube, whose nodes (dim, m) may also differ from tile to tile."""
        y = (self.origins[:, :, None] + self.edges @ nodes).transpose(1, 0, 2)
        x = self.chart.rotation @ y.reshape(len(y), -1)
        sizes = self.edges.sum(axis=1).prod(axis=1)
        cells, spread = np.full(x.shape[1], self.cell), (sizes[:, None] * weights).ravel()
        if self.normals is None:
            return Points(x, cells, None, spread)
        normals = np.repeat(self.normals.T, len(weights), axis=1)
        return Points(x, cells, None, spread, normals, np.repeat(self.facets, len(weights)))


def _inward(middles: Array, depths: Array) -> Array:
    steps = (middles.mean(axis=1, keepdims=True) - middles)[:, None] * depths[:, None]
    return (middles[:, None] + steps).reshape(len(middles), -1)


def _joined(many: list[Any]) -> Any:
    """Concatenate the arrays of like tiles, or of their simplices."""
    parts = []
    for column in zip(*(vars(each).values() for each in many), strict=True):
        if isinstance(column[0], np.ndarray):
            parts.append(np.concatenate(column))
        else:
            parts.append(_joined(list(column)) if isinstance(column[0], Simplices) else column[0])
    return type(many[0])(*parts)


@cache
def _corners(dim: int) -> Array:
    return tensor_points([np.arange(2)] * dim).T


@cache
def _side_tables(dim: int) -> tuple[Array, Array]:
    units = np.eye(dim)
    normals = np.array([sign * unit for unit in units for sign in (-1, 1)])
    return normals, np.array([np.delete(units, side // 2, axis=1) for side in range(2 * dim)])
