"""Integrals up to a point, an edge or a side at which data are infinite.

Cutting ends at the width of rounding, and there x^-0.9 still hides a twentieth of its integral.
Near such a power, the changes from one halving to the next form a geometric series. Its sum is the
missing part (Aitken).
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import WRFMError
from .panels import DataPanels, DataTable
from .poles import are_poles
from .tiles import Tiles

# The series of two rules belong to one power if their ratios differ by less than this.
SAME_RATIO = 0.05
# Data have no integral if they grow toward a side at least like this power, read at this depth in
# the domain and below this share of the tile.
DIVERGENT, DEPTH, DEEPEST = 0.985, 1e-9, 1e-3
# Without a series to go by, a tile may miss this multiple of the magnitude that it holds.
MOST_MISSED = 2.0
# The tiles that are examined one by one, and the least error in units of the allowed that counts.
MOST_TILES, NEGLIGIBLE = 16, 0.01


def divergent_rows(panels: DataPanels) -> Array:
    """Return which rows have no integral, such as 1 / r on an axis."""
    tiles = panels.tiles[np.unique(panels.excesses().argmax(axis=1))]
    depth = max(DEPTH * tiles.chart.diameter, 1e3 * tiles.chart.rounding.max())
    depth = min(depth / tiles.lengths.min(), DEEPEST)
    x = tiles.beside_sides(depth * np.array([1.0, 2.0, 4.0]))
    points = tiles.rule(1)[np.repeat(np.arange(len(tiles)), x.shape[1] // len(tiles))].moved(x)
    try:
        table = panels.integrand.table(panels.integrand.evaluate(points), len(points))
    except WRFMError:
        # Rounding put a point past a side beyond which the data are not defined.
        return np.zeros(panels.integrand.height, dtype=bool)
    near, far, further = np.moveaxis(table.reshape(len(table), len(tiles), 3, -1), 2, 0)
    # A thin layer may grow as fast, but not by the same factor twice.
    is_power = np.abs(far**2 - near * further) < SAME_RATIO * np.abs(far) ** 2
    return (are_poles(near, far, further, 2**DIVERGENT) & is_power).any(axis=(1, 2))


def extrapolated(panels: DataPanels) -> tuple[DataPanels, Array]:
    """Examine the tiles that are too narrow to cut, and whose errors are still too large.

    Return the panels with the errors that remain, once their weights are multiplied by the
    factors (n,) that come with them.
    """
    errors, factors, excesses = panels.errors.copy(), np.ones(len(panels.counts)), panels.excesses()
    stuck = excesses.max(axis=0, initial=0.0) * ~panels.cuts().any(axis=1)
    worst = np.argsort(-stuck)[: min(MOST_TILES, np.count_nonzero(stuck > NEGLIGIBLE))]
    for tile in worst.tolist():
        tiles, count, axes = panels.tiles[[tile]], int(panels.counts[tile]), panels.axes[[tile]]
        first, second = (
            _Series.of(panels.integrand, tiles, axes, n, len(errors)) for n in (count, count + 1)
        )
        is_power = np.abs(first.ratio - second.ratio) < SAME_RATIO
        is_known = is_power & (np.abs(first.ratio) < 2 ** (DIVERGENT - 1))
        lead = excesses[:, tile].argmax()
        # Other integrands share the weights, so the tile must be a negligible part of them.
        if is_known[lead] and first.value[lead] and tiles.portion_of_frame() < panels.tolerance:
            factors[tile] = abs(first.limit[lead] / first.value[lead])
        missed = np.abs(factors[tile] * first.value - first.limit)
        missed += np.abs(first.limit - second.limit)
        errors[:, tile] = np.where(is_known, missed, MOST_MISSED * second.magnitude)
    return replace(panels, errors=errors), factors


@dataclass(frozen=True)
class _Series:
    """Per row, a tile's integral by its own rule, its `limit` under halving, the `ratio` of one
    change to the last, and the largest integral of the `magnitude`."""

    value: Array
    limit: Array
    ratio: Array
    magnitude: Array

    @classmethod
    def of(
        cls, integrand: DataTable, tiles: Tiles, axes: Array, count: int, rows: int
    ) -> "_Series":
        sums, magnitudes = [], []
        for _ in range(3):
            points = tiles.rule(count)
            table = integrand.table(integrand.evaluate(points), len(points))[:rows]
            sums.append(table @ integrand.weights(points))
            magnitudes.append(np.abs(table) @ integrand.weights(points))
            tiles = tiles.halved(axes.repeat(len(tiles), axis=0))[0]
        first, second = np.diff(sums, axis=0)
        # The changes of regular data are rounding, and make no series.
        ratio = second / np.where(np.abs(first) > 1e-6 * magnitudes[0], first, np.inf)
        rest = second * ratio / np.where(np.abs(1 - ratio) > 1e-6, 1 - ratio, 1e-6)
        return cls(sums[0], sums[2] + rest, ratio, np.max(magnitudes, axis=0))
