"""Tensor rules on like boxes, whose data are read in one call and judged together.

Most boxes need no more than this first rule. The others are left to `resolve`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import ceil, log2
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.patch import Patch
from ..domain.points import Points
from ..domain.rules import line_rule, tensor_points
from ..errors import WRFMError
from .adaptive import MOST_POINTS, Sample
from .panels import TILT, together
from .scan import SCAN, SCATTERED, Data, outliers, scattered_nodes

# Small boxes all take this many scattered points, which makes them alike.
FEWEST_SCATTERED = 64


@dataclass(frozen=True)
class BoxRule:
    """Along each of `dim` axes, `parts` intervals with `count` Gauss points each. Every tile of
    that grid is checked at some `scattered` points too."""

    dim: int
    count: int
    parts: int = 1
    scattered: int = 0

    @staticmethod
    def scanning(chart: Chart, box: Patch, count: int) -> "BoxRule":
        """Return the rule that is as dense as the first look at varying data has to be."""
        widths, whole = box.hi - box.lo, chart.hi - chart.lo
        needed = widths.max() / whole.max() * SCAN[chart.dim]
        # A few more points per part cost far less than a further part.
        parts = max(int(needed / count), 1)
        count = max(count, ceil(needed / parts))
        # A layer crosses a tile in proportion to the tile's width.
        wanted = max(SCATTERED * (widths / whole).max() / parts, FEWEST_SCATTERED)
        scattered = min(2 ** ceil(log2(wanted)), SCATTERED // parts**chart.dim + 1)
        return _shared(BoxRule(chart.dim, count, parts, scattered))

    @cached_property
    def line(self) -> tuple[Array, Array]:
        """The nodes and weights along an axis of the unit cube."""
        return self._line(closed=False)

    def plain(self, chart: Chart, box: Patch) -> Points:
        return _placed(chart, [box], *self._open)

    def samples(
        self,
        chart: Chart,
        boxes: Sequence[Patch],
        evaluate: Callable[[Points], Data],
        tolerance: float,
        typical: Mapping[Any, float],
    ) -> list[Sample | None]:
        """Return the sample of each box, with errors as in `resolve`. It is None where the rule
        overlooks something that the scattered points see."""
        nodes, weights, tiles = self._reading
        points = _placed(chart, boxes, nodes, weights)
        try:
            data = evaluate(points)
        except WRFMError:
            return [None] * len(boxes)
        keys = [key for key, value in data.items() if np.ndim(value)]
        table = np.array([data[key] for key in keys]).reshape(len(keys), len(boxes), len(weights))
        count, sizes = len(self._open[1]), np.array([typical.get(key, 0.0) for key in keys])
        varies = (table != table[:, :, :1]).any(axis=2)
        volumes = points.weights[:: len(weights)] / weights[0]
        errors, shares, is_odd = self._judged([table.take(at, 2) for at in tiles], sizes)
        errors, shares = (errors * varies * volumes).T.tolist(), (shares / tolerance).T.tolist()
        is_level = (table[:, :, :count] == table[:, :, :1]).all(axis=2).T.tolist()
        found: list[Sample | None] = [None] * len(boxes)
        for n in np.flatnonzero(~is_odd).tolist():
            rows = zip(keys, table[:, n, :count].copy(), is_level[n], strict=True)
            own = data | {key: row[0].item() if level else row for key, row, level in rows}
            own = {key: value for key, value in own.items() if np.ndim(value) or value != 0}
            at = slice(n * len(weights), n * len(weights) + count)
            x, cells = points.x[:, at].copy(), points.cells[at].copy()
            rule = Points(x, cells, None, volumes[n] * weights[:count])
            left, excesses = (dict(zip(keys, row[n], strict=True)) for row in (errors, shares))
            found[n] = Sample(rule, own, left, grid=self, excesses=excesses)
        return found

    def denser(self, factor: float) -> "BoxRule | None":
        """Return the rule with about so many times the points per axis, if they are affordable."""
        parts = ceil(factor * self.parts)
        if (parts * self.count) ** self.dim > MOST_POINTS[self.dim]:
            return None
        return _shared(BoxRule(self.dim, self.count, parts))

    def _judged(self, values: list[Array], typical: Array) -> tuple[Array, Array, Array]:
        """Return the errors (rows, boxes) in the means, their shares of the data's size, and which
        boxes have outliers. `values` (rows, boxes, tiles, n) are those of the open rule, the closed
        one, and the scattered points."""
        rows, boxes, count = values[0].shape[:3]
        if not rows:
            return np.zeros((0, boxes)), np.zeros((0, boxes)), np.zeros(boxes, dtype=bool)
        tilted = self._tilted
        pairs = list(zip(values, tilted, strict=False))
        errors = np.subtract(*(np.einsum("rbtn,tn->rbt", *pair) for pair in pairs))
        sizes = np.maximum(*(np.abs(v).reshape(rows, boxes, -1) @ w.ravel() for v, w in pairs))
        sizes = np.maximum(sizes, typical[:, None] * tilted[0].sum() + np.finfo(float).tiny)
        totals = together(errors.reshape(-1, count)).reshape(rows, boxes)
        is_odd: Any = np.zeros(boxes, dtype=bool)
        if self.scattered:
            is_odd = outliers(values[2], np.concatenate(values[:2], 3), typical).any(axis=(1, 2))
        return totals, np.abs(totals) / sizes, is_odd

    def _line(self, closed: bool) -> tuple[Array, Array]:
        nodes, weights = line_rule(self.count, 0, closed)
        nodes = (np.arange(self.parts)[:, None] + nodes).ravel() / self.parts
        return nodes, np.tile(weights / self.parts, self.parts)

    def _tensor(self, line: tuple[Array, Array]) -> tuple[Array, Array]:
        return tensor_points([line[0]] * self.dim), tensor_points([line[1]] * self.dim).prod(axis=0)

    @cached_property
    def _open(self) -> tuple[Array, Array]:
        return self._tensor(self.line)

    @cached_property
    def _tilted(self) -> list[Array]:
        """The weights (tiles, n) of the open and the closed rule, made uneven."""
        nodes, weights, tiles = self._reading
        return [(weights * np.exp(TILT[: self.dim] @ (2 * nodes - 1)))[at] for at in tiles[:2]]

    @cached_property
    def _reading(self) -> tuple[Array, Array, list[Array]]:
        """The nodes and weights of the open rule, the closed one and the scattered points, and the
        places (tiles, n) of each among them."""
        dim, count, rules = self.dim, self.parts**self.dim, [self._open]
        corners = tensor_points([np.arange(self.parts)] * dim).repeat(self.scattered, axis=1)
        between = (corners + scattered_nodes(dim, corners.shape[1])) / self.parts
        rules += [self._tensor(self._line(closed=True)), (between, np.zeros(between.shape[1]))]
        ends = np.cumsum([0] + [len(weights) for _, weights in rules])
        places: list[Array] = [np.arange(ends[k], ends[k + 1]) for k in range(3)]
        for k in (0, 1):
            grid = places[k].reshape((self.parts, self.count + k) * dim)
            places[k] = grid.transpose(*range(0, 2 * dim, 2), *range(1, 2 * dim, 2))
        nodes, weights = (np.concatenate(own, axis=-1) for own in zip(*rules, strict=True))
        return nodes, weights, [at.reshape(count, -1) for at in places]


@lru_cache(maxsize=64)
def _shared(rule: BoxRule) -> BoxRule:
    return rule


def gauss_rule(dim: int, count: int) -> BoxRule:
    return _shared(BoxRule(dim, count))


def _placed(chart: Chart, boxes: Sequence[Patch], nodes: Array, weights: Array) -> Points:
    """Return the rule on each box in turn. One cell of a box stands in for all."""
    lo, widths = np.array([(box.lo, box.hi - box.lo) for box in boxes]).transpose(1, 2, 0)
    y = (lo[:, :, None] + widths[:, :, None] * nodes[:, None]).reshape(len(lo), -1)
    cells = chart.triangulation.cells[[box.roots[0] for box in boxes]].repeat(len(weights))
    x = y if chart.is_upright else chart.rotation @ y
    return Points(x, cells, None, (widths.prod(axis=0)[:, None] * weights).ravel())
