"""The first look at data on tiles: dense enough for the mesh, and for thin layers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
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


def points_of(groups: Groups, closed: bool = False) -> Points:
    return Points.join([tiles.rule(count, closed) for tiles, count in groups])


def scanned(tiles: Tiles, order: Order, centres: Array | None = None) -> Groups:
    """Halve tiles until their points are as dense as the scan and as `centres` (n, dim)."""
    spacing = (tiles.chart.hi - tiles.chart.lo).max() / SCAN[tiles.dim]
    homes = np.zeros(0 if centres is None else len(centres), dtype=int)
    if isinstance(tiles, BoxTiles) and len(homes) <= order.most**tiles.dim:
        parts = np.ceil(tiles.edges.max(axis=1) / (spacing * order.most)).astype(int)
        if tiles.normals is None:
            parts[:] = parts.max()
        return [(tiles.split(parts) if parts.max() > 1 else tiles, order.most)]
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
        if centres is not None and isinstance(tiles, BoxTiles):
            centres, homes = centres[coarse[homes]], homes[coarse[homes]]
            upper = centres > (tiles.origins + tiles.edges.sum(axis=2) / 2)[homes]
            child = upper @ 2 ** np.arange(tiles.dim)[::-1]
            homes = (np.cumsum(coarse) - 1)[homes] * 2**tiles.dim + child
        tiles = tiles[coarse].halved()[0]
        check_deadline()


def scattered(groups: Groups) -> list[Points]:
    """Return for each group of solid boxes the points that look between those of its rule."""
    found = []
    for tiles, _ in groups:
        if not isinstance(tiles, BoxTiles) or tiles.normals is not None:
            return []
        # A layer crosses a box in proportion to the box's width.
        reach = (tiles.edges.sum(axis=2) / (tiles.chart.hi - tiles.chart.lo)).max(axis=1).sum()
        each = int(SCATTERED * min(reach, 1) / len(tiles)) + 1
        nodes = scattered_nodes(tiles.dim, len(tiles) * each)
        nodes = nodes.reshape(tiles.dim, len(tiles), each).swapaxes(0, 1)
        found.append(tiles.placed(nodes, np.full(each, 1 / each)))
    return found


def scattered_nodes(dim: int, count: int) -> Array:
    steps = np.multiply.outer(STEPS[dim], np.arange(1, count + 1))
    return steps - np.floor(steps)


def outliers(seen: Array, known: Array, typical: Array) -> Array:
    """Mark the points (..., tiles, n) whose values (rows, ..., tiles, n) lie far outside the range
    of the `known` ones on their tile. Rounding noise and the far tails of peaks, which are faint
    beside what is `typical` (rows,), are no surprise."""
    middle = known.sum(axis=-1, keepdims=True) / known.shape[-1]
    spread = np.abs(known - middle).max(axis=-1, keepdims=True)
    largest = (np.abs(middle) + spread).max(axis=-2, keepdims=True)
    faint = 1e-9 * np.maximum(largest.T, typical[: len(known)]).T
    return (np.abs(seen - middle) > 2 * spread + faint).any(axis=0)
