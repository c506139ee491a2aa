"""The first look at data on tiles: dense enough for the mesh, and for thin layers."""

from collections.abc import Callable, Iterator, Mapping
from math import ceil
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from .tiles import BoxTiles, Order, Tiles

# Values by any key: a number, or an array (..., points).
Data = dict[Any, Any]
Groups = list[tuple[Tiles, int]]

# Varying data are first scanned at this many points across the domain, by the tiles' dimension.
SCAN = (1, 256, 48, 14)
# A further group of tiles costs as much time as this many needless points.
SPARE_POINTS = (0, 30, 200, 400)
# A tensor rule has few distinct coordinates, so about this many scattered points look between them.
SCATTERED = 3000
# Steps of a sequence that fills a line, a square or a cube evenly, and each axis alone too.
STEPS = {1: [0.61803399], 2: [0.61803399, 0.41421356], 3: [0.61803399, 0.41421356, 0.73205081]}


def grouped(tiles: Tiles, order: Order) -> Iterator[tuple[Tiles, int]]:
    """Group tiles by the points per axis that they need."""
    counts = tiles.counts(order)
    sizes, top = np.bincount(counts).tolist(), int(counts.max())
    tops = [top]
    for count in range(top - 1, 0, -1):
        if sizes[count] * (tops[-1] ** tiles.dim - count**tiles.dim) > SPARE_POINTS[tiles.dim]:
            tops.append(count)
    if len(tops) == 1:
        yield tiles, top
    else:
        for count, below in zip(tops, [*tops[1:], 0], strict=True):
            yield tiles[(counts <= count) & (counts > below)], count


def scanned(tiles: Tiles, order: Order, marks: Array | None = None) -> Groups:
    """Halve tiles until their points are as dense as the scan, and as the `marks` (n, dim)."""
    spacing = (tiles.chart.hi - tiles.chart.lo).max() / SCAN[tiles.dim]
    homes = np.zeros(0 if marks is None else len(marks), dtype=int)
    if isinstance(tiles, BoxTiles) and len(homes) <= order.most**tiles.dim:
        parts = ceil(tiles.lengths.max() / (spacing * order.most))
        return [(tiles.split(parts) if parts > 1 else tiles, order.most)]
    groups: Groups = []
    while True:
        counts = tiles.counts(order)
        coarse = tiles.lengths > spacing * counts
        if len(homes):
            coarse |= np.bincount(homes, minlength=len(tiles)) > counts**tiles.dim
        if not coarse.all():
            groups += grouped(tiles[~coarse] if coarse.any() else tiles, order)
        if not coarse.any():
            return groups
        if marks is not None and isinstance(tiles, BoxTiles):
            marks, homes = marks[coarse[homes]], homes[coarse[homes]]
            upper = marks > (tiles.origins + tiles.edges.sum(axis=2) / 2)[homes]
            child = upper @ 2 ** np.arange(tiles.dim)[::-1]
            homes = (np.cumsum(coarse) - 1)[homes] * 2**tiles.dim + child
        tiles = tiles[coarse].halved()


def surprises(
    groups: Groups, data: Data, evaluate: Callable[[Points], Data], typical: Mapping[Any, float]
) -> Points | None:
    """Return scattered points in boxes whose data lie far outside the range of the box's own.

    `data` are those on the groups' rules. Each point weighs as much as it stands for.
    Rounding noise and the far tails of peaks, which are faint beside `typical`, are no surprise.
    """
    found, start = [], 0
    for tiles, count in groups:
        if not isinstance(tiles, BoxTiles) or tiles.normals is not None:
            return None
        chart, own = tiles.chart, slice(start, start := start + len(tiles) * count**tiles.dim)
        # A layer crosses a box in proportion to the box's width.
        reach = (tiles.edges.sum(axis=2) / (chart.hi - chart.lo)).max(axis=1).sum()
        each = int(SCATTERED * min(reach, 1) / len(tiles)) + 1
        steps = np.multiply.outer(STEPS[tiles.dim], np.arange(1, len(tiles) * each + 1))
        nodes = (steps - np.floor(steps)).reshape(tiles.dim, len(tiles), each).swapaxes(0, 1)
        points = tiles.placed(nodes, np.full(each, 1 / each))
        known = {key: value[..., own] if np.ndim(value) else value for key, value in data.items()}
        odd = outliers(evaluate(points), known, (len(tiles), each), typical)
        if odd.any():
            found.append(points[odd])
    return Points.join(found) if found else None


def outliers(
    seen: Data, known: Data, shape: tuple[int, int], typical: Mapping[Any, float]
) -> Array:
    """Mark the points of `seen`, (tiles, each) in turn, that lie far outside the range of the
    `known` data on the same tile."""
    odd = np.zeros(shape, dtype=bool)
    for key, value in seen.items():
        usual = known.get(key, 0.0)
        if np.ndim(value) or np.ndim(usual):
            usual = usual if np.ndim(usual) else np.full(shape[0], usual)
            values = np.broadcast_to(value, (*np.shape(value)[:-1], odd.size))
            odd |= _outside(values, usual, shape, typical.get(key, 0.0))
    return odd.ravel()


def _outside(values: Array, known: Array, shape: tuple[int, ...], typical: float) -> Array:
    values = np.atleast_2d(values).reshape(-1, *shape)
    known = np.atleast_2d(known).reshape(-1, shape[0], known.shape[-1] // shape[0])
    middle = known.mean(axis=2, keepdims=True)
    spread = np.abs(known - middle).max(axis=2, keepdims=True)
    faint = 1e-9 * max(np.abs(known).max(), typical)
    return (np.abs(values - middle) > 2 * spread + faint).any(axis=0)
