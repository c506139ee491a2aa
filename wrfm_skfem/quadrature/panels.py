"""Tiles with the quadrature errors of some data on them, from an open and a closed Gauss rule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from ..domain.points import Points
from ..domain.rules import line_rule
from ..errors import WRFMError
from .integrator import UNMARKED_SHARE
from .scan import Data, Groups, grouped, points_of
from .tiles import BoxTiles, Order, Tiles

# An uneven weight for the two rules that are compared, so that odd data cannot cancel.
TILT = np.array([0.53, 0.37, 0.23])
# A box is cut across the axes along which its data are this rough, beside the roughest.
ROUGH_AXIS = 0.1


@dataclass(frozen=True)
class Reading:
    """The `data` at the `points` of the open rules, then of the closed ones, then any others.

    `table` (rows, points) holds those that vary. `ends` are where the two kinds of rules end.
    """

    groups: Groups
    points: Points
    data: Data
    table: Array
    ends: tuple[int, int]


class DataTable:
    """Data as the rows of a table. A key gets its rows once it is seen to vary.

    Errors count relative to a key's entry in `sizes`: the integral of its magnitude, or what its
    `typical` size in the whole domain would give. An infinite size leaves the key out.
    """

    def __init__(
        self, evaluate: Callable[[Points], Data], frame: Frame, typical: Mapping[Any, float]
    ) -> None:
        self.evaluate, self.frame, self.typical = evaluate, frame, typical
        self.rows: dict[Any, slice] = {}
        self.sizes: dict[Any, float] = {}
        self.height = 0

    def per_row(self, values: Mapping[Any, float]) -> Array:
        spread = [[values.get(key, 0.0)] * (at.stop - at.start) for key, at in self.rows.items()]
        return np.array(sum(spread, []))

    def table(self, data: Data, count: int) -> Array:
        for key, value in data.items():
            if key not in self.rows and np.ndim(value):
                self.rows[key] = slice(self.height, self.height + value.size // value.shape[-1])
                self.height = self.rows[key].stop
        values = [data.get(key, 0.0) for key in self.rows]
        table = np.empty((self.height, count), np.result_type(float, *values))
        for rows, value in zip(self.rows.values(), values, strict=True):
            table[rows] = value
        return table

    def weights(self, points: Points) -> Array:
        slope = TILT[: len(points.x)] @ self.frame.scaling
        return points.weights * np.exp(slope @ (points.x - self.frame.centre[:, None]))

    def read(self, groups: Groups, others: list[Points]) -> Reading:
        """Evaluate the data for both rules and at other points, all in one call."""
        first, second = points_of(groups), points_of(groups, closed=True)
        points = Points.join([first, second, *others])
        try:
            data = self.evaluate(points)
        except WRFMError:
            # Rounding put a point past a singular edge. A Gauss rule stays clear of it.
            points = Points.join([first, points_of([(t, n + 1) for t, n in groups]), *others])
            data = self.evaluate(points)
        ends = len(first), len(first) + len(second)
        return Reading(groups, points, data, self.table(data, len(points)), ends)

    def compare(self, reading: Reading, tolerance: float) -> tuple[Array, Array]:
        """Return each tile's difference (rows, tiles) between the rules, and the axes (tiles, k)
        across which to cut it. Update the sizes."""
        groups, (middle, end) = reading.groups, reading.ends
        lengths = np.repeat(
            [(count + extra) ** tiles.dim for extra in (0, 1) for tiles, count in groups],
            [len(tiles) for tiles, _ in groups] * 2,
        )
        weights = self.weights(reading.points)[:end]
        density = reading.table[:, :end] * weights
        sums = np.add.reduceat(density, np.cumsum(lengths) - lengths, axis=1)
        magnitudes = np.add.reduceat(np.abs(density), [0, middle], axis=1).max(axis=1)
        measure = weights[:middle].sum()
        for key, rows in self.rows.items():
            floor = self.typical.get(key, 0.0) * measure + np.finfo(float).tiny
            self.sizes[key] = max(self.sizes.get(key, 0.0), magnitudes[rows].max(), floor)
        errors = sums[:, : len(lengths) // 2] - sums[:, len(lengths) // 2 :]
        tiles = groups[0][0]
        relative = np.abs(errors) / self.per_row(self.sizes)[:, None]
        may_be_cut = relative.max(axis=0, initial=0.0).sum() > UNMARKED_SHARE * tolerance
        if isinstance(tiles, BoxTiles) and tiles.dim > 1 and may_be_cut:
            return errors, _rough_axes(reading, relative.argmax(axis=0))
        return errors, np.ones((errors.shape[1], tiles.dim), dtype=bool)


def _rough_axes(reading: Reading, rows: Array) -> Array:
    """Compare the highest degrees along each axis, of one of the table's `rows` on each tile."""
    roughness, start = np.zeros((len(rows), reading.groups[0][0].dim)), 0
    for extra in (0, 1):
        top = 0
        for tiles, count in reading.groups:
            own, shape = slice(top, top := top + len(tiles)), (count + extra,) * tiles.dim
            values = reading.table[:, start : (start := start + len(tiles) * shape[0] ** tiles.dim)]
            values = values.reshape(len(values), len(tiles), -1)[rows[own], np.arange(len(tiles))]
            highest = _highest_degrees(count, bool(extra))
            for axis in range(tiles.dim):
                tails = highest @ values.reshape(len(tiles) * shape[0] ** axis, shape[0], -1)
                roughness[own, axis] += np.abs(tails).reshape(len(tiles), -1).sum(axis=1)
    return roughness >= ROUGH_AXIS * roughness.max(axis=1, keepdims=True)


@cache
def _highest_degrees(count: int, closed: bool) -> Array:
    """Return the matrix from values at a rule's nodes to their last two Chebyshev coefficients."""
    angles = np.arccos(2 * line_rule(count, 0, closed)[0] - 1)
    return np.linalg.inv(np.cos(np.outer(angles, np.arange(len(angles)))))[-2:]


@dataclass(frozen=True)
class DataPanels:
    """Tiles with `counts` (n,) points per axis, the `errors` (rows, n) of the data on them, and the
    `axes` (n, k) across which those are rough."""

    integrand: DataTable
    order: Order
    tolerance: float
    tiles: Tiles
    counts: Array
    errors: Array
    axes: Array

    @classmethod
    def of(
        cls, integrand: DataTable, order: Order, tolerance: float, reading: Reading
    ) -> "DataPanels":
        groups = reading.groups
        tiles = groups[0][0].joined([own for own, _ in groups[1:]])
        counts = np.repeat([count for _, count in groups], [len(own) for own, _ in groups])
        return cls(
            integrand, order, tolerance, tiles, counts, *integrand.compare(reading, tolerance)
        )

    @property
    def groups(self) -> Groups:
        return [(self.tiles[self.counts == n], n) for n in sorted(set(self.counts.tolist()))]

    def excesses(self) -> Array:
        """Return the errors (rows, n) in units of what is allowed, less what cancels."""
        sizes, integrand = np.abs(self.errors), self.integrand
        counted = np.abs(together(self.errors)) / (sizes.sum(axis=1) + np.finfo(float).tiny)
        relative = sizes / integrand.per_row(integrand.sizes)[: len(sizes), None]
        return relative * (counted / self.tolerance)[:, None]

    def cuts(self) -> Array:
        """Return the rough axes (n, k) along which the tiles are wide enough to be cut."""
        return self.axes & self.tiles.divisible(self.integrand.frame)

    def indicators(self) -> Array:
        errors = self.excesses().max(axis=0, initial=0.0)
        return errors * self.cuts().any(axis=1) if errors.sum() > 1 else errors

    def costs(self, marked: Array) -> Array:
        parts = np.maximum(2 ** self.axes[marked].sum(axis=1), 4)
        return (parts - 1) * self.counts[marked] ** self.tiles.dim

    def are_raised(self, marked: Array) -> Array:
        return np.zeros(len(marked), dtype=bool)

    def refined(self, marked: Array) -> "DataPanels":
        cuts = self.cuts()[marked]
        children, parents = self.tiles[marked].halved(cuts)
        # A call of the data costs more than the points of two further tiles.
        children, _ = children.halved((cuts & (cuts.sum(axis=1, keepdims=True) == 1))[parents])
        reading = self.integrand.read(list(grouped(children, self.order)), [])
        fresh = self.of(self.integrand, self.order, self.tolerance, reading)
        kept = np.ones(len(self.counts), dtype=bool)
        kept[marked] = False
        errors = np.zeros((len(fresh.errors), kept.sum()), self.errors.dtype)
        errors[: len(self.errors)] = self.errors[:, kept]
        return replace(
            self,
            tiles=self.tiles[kept].joined([fresh.tiles]),
            counts=np.concatenate([self.counts[kept], fresh.counts]),
            errors=np.hstack([errors, fresh.errors]),
            axes=np.vstack([self.axes[kept], fresh.axes]),
        )


def together(errors: Array) -> Array:
    """Return the error of each row (rows, tiles) in all. The errors of tiles add up along a
    straight jump, and partly cancel elsewhere."""
    totals, sizes = errors.sum(axis=1), np.abs(errors)
    largest = sizes.max(axis=1, keepdims=True) + np.finfo(float).tiny
    lengths = largest[:, 0] * np.sqrt(((sizes / largest) ** 2).sum(axis=1))
    return np.copysign(np.maximum(np.abs(totals), lengths), totals.real)
