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
from ..domain.rules import cube_rule, tensor_points

# A thinned simplex counts as a cube of this share of the edge that its own size suggests.
THINNED = 0.7
# Thinned tiles integrate polynomials of the tests' degree to this error, by their dimension.
THINNED_ERROR = (0.0, 1e-3, 1e-3, 1e-2)
# Together they hold this many times the points of one tile that is as large as they all.
THINNED_DENSITY = 1.5


@dataclass(frozen=True)
class Order:
    """Gauss points per axis: `most` on a tile as large as the frame, fewer on smaller ones."""

    most: int
    error: float
    least: int = 2

    def __call__(self, shares: Array) -> Array:
        counts = np.searchsorted(_reaches(self.most, self.error), shares) + 1
        return np.maximum(counts, min(self.least, self.most))


@cache
def _reaches(most: int, error: float) -> Array:
    """The largest share of the frame on which 1, 2, ... points meet a wave of degree 2 `most`."""
    counts = range(1, most)
    return np.exp([(log(error) + lgamma(2 * n + 1)) / (2 * n) for n in counts]) / most


@dataclass(frozen=True)
class Tiles:
    """`shares` (n,) holds each tile's width as a share of its frame's."""

    chart: Chart
    shares: Array

    def __len__(self) -> int:
        return len(self.shares)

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
        return order(self.shares)

    def thinned(self, frame: Frame) -> Self:
        """Return the tiles for rows that the solution satisfies under any rule.

        Their rule need not integrate products of tests. It must give the tests a norm like the
        true one, and the rows that hold a subdomain in balance their means.
        """
        return self

    def also_in(self, frame: Frame) -> Self:
        """Return the tiles with shares that hold for a second frame too."""
        return self

    def halved(self) -> Self:
        """Return the 2**dim children of each tile in turn."""
        raise NotImplementedError

    def rule(self, count: int, closed: bool = False) -> Points:
        """Return the points of each tile in turn."""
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
            return order(self.shares)
        means = Order(order.most // 2 + 1, THINNED_ERROR[self.dim], min(order.least, order.most))
        due = np.maximum(np.ceil(order.most * self.portions), min(order.least, order.most))
        return np.maximum(means(self.shares), np.minimum(due, order.most).astype(int))

    def thinned(self, frame: Frame) -> Self:
        if self.chart.dim < 3:
            return self
        local = self.edges @ (frame.scaling @ self.chart.rotation).T / 2
        measures = np.sqrt(np.abs(determinant(local @ local.transpose(0, 2, 1))))
        # Tiles that cover little of the frame still need enough points between them.
        whole = min(measures.sum(), factorial(self.dim)) + np.finfo(float).tiny
        shares = np.minimum(self.shares, THINNED * measures ** (1 / self.dim))
        portions = (THINNED_DENSITY * measures / whole) ** (1 / self.dim)
        return replace(self, shares=shares, portions=portions)

    def also_in(self, frame: Frame) -> Self:
        local = self.edges.reshape(-1, self.chart.dim) @ (frame.scaling @ self.chart.rotation).T
        shares = np.abs(local).reshape(len(self), -1).max(axis=1, initial=0.0) / 2
        return replace(self, shares=np.maximum(self.shares, shares))

    @property
    def dim(self) -> int:
        return self.simplices.vertices.shape[1] - 1

    def __getitem__(self, index: Any) -> Self:
        parts = self.shares[index], self.simplices[index], self.edges[index]
        return type(self)(
            self.chart, *parts, None if self.portions is None else self.portions[index]
        )

    def halved(self) -> Self:
        children = halving(self.dim)
        copies = self[np.repeat(np.arange(len(self)), len(children))]
        vertices = children @ self.simplices.vertices[:, None]
        vertices = vertices.reshape(copies.simplices.vertices.shape)
        simplices = replace(copies.simplices, vertices=vertices)
        portions = None if copies.portions is None else copies.portions / 2
        return type(self)(self.chart, copies.shares / 2, simplices, copies.edges / 2, portions)

    def rule(self, count: int, closed: bool = False) -> Points:
        return self.chart.triangulation.quadrature.rule(self.simplices, count, closed)


@dataclass(frozen=True)
class BoxTiles(Tiles):
    """Boxes in straight coordinates, each from `origins` (n, dim) along `edges` (n, dim, k).

    They ignore the cells below them, so they serve only data that depend on x alone. `cell` and
    `facets` (n,) stand in for those. Faces have `normals` (n, dim).
    """

    origins: Array
    edges: Array
    cell: int
    normals: Any = None
    facets: Any = None

    @classmethod
    def volume(cls, chart: Chart, lo: Array, hi: Array, cell: int) -> "BoxTiles":
        return cls(chart, np.ones(1), lo[None], np.diag(hi - lo)[None], cell)

    @classmethod
    def faces(
        cls, chart: Chart, lo: Array, hi: Array, sides: Array, facets: Array, cell: int
    ) -> "BoxTiles":
        """Return sides of a box, numbered as in `Patch.sides`."""
        normals, along = (table[sides] for table in _side_tables(chart.dim))
        origins, edges = np.where(normals > 0, hi, lo), along * (hi - lo)[:, None]
        normals = normals @ chart.rotation.T
        return cls(chart, np.ones(len(sides)), origins, edges, cell, normals, facets)

    @property
    def dim(self) -> int:
        return self.edges.shape[2]

    @property
    def lengths(self) -> Array:
        return self.edges.max(axis=(1, 2))

    def __getitem__(self, index: Any) -> Self:
        parts = {name: getattr(self, name) for name in vars(self) if name not in ("chart", "cell")}
        return replace(self, **{name: p[index] for name, p in parts.items() if p is not None})

    def halved(self) -> Self:
        return self.split(2)

    def split(self, parts: int) -> Self:
        """Return the parts**dim children of each tile in turn."""
        corners = tensor_points([np.arange(parts) / parts] * self.dim)
        copies = self[np.repeat(np.arange(len(self)), corners.shape[1])]
        steps = (self.edges @ corners).transpose(0, 2, 1).reshape(copies.origins.shape)
        shares, edges = copies.shares / parts, copies.edges / parts
        return replace(copies, shares=shares, origins=copies.origins + steps, edges=edges)

    def rule(self, count: int, closed: bool = False) -> Points:
        return self.placed(*cube_rule(self.dim, count, closed))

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


@cache
def _side_tables(dim: int) -> tuple[Array, Array]:
    units = np.eye(dim)
    normals = np.array([sign * unit for unit in units for sign in (-1, 1)])
    return normals, np.array([np.delete(units, side // 2, axis=1) for side in range(2 * dim)])
