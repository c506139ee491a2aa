"""Finding planes across the axes, inside cells, on which data jump."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.patch import Patch
from ..domain.points import Points
from .scan import Data

# Searches per axis, and how far they reach to each side as a share of the width.
SEARCHES, REACH = 16, 0.02
# Each step keeps one of this many parts, until only rounding is left.
PARTS, STEPS = 16, 14


def jump_planes(
    chart: Chart, box: Patch, rule: Points, evaluate: Callable[[Points], Data]
) -> list[tuple[int, list[float]]]:
    """Return per axis the sorted positions. `rule` has been refined toward the jumps."""
    assert rule.weights is not None
    finest = np.flatnonzero(rule.weights <= np.quantile(rule.weights, 0.2))
    picked = finest[np.linspace(0, len(finest) - 1, SEARCHES).astype(int)]
    y, widths = chart.rotation.T @ rule.x[:, picked], (box.hi - box.lo)[:, None]
    # A second search a little to the side tells a plane from a slanted or curved jump.
    y = np.hstack([y, y + 3e-3 * ((box.lo + box.hi)[:, None] / 2 - y)])
    lo, hi = box.lo[:, None] + 1e-6 * widths, box.hi[:, None] - 1e-6 * widths

    def read(y: Array) -> Array:
        data = evaluate(Points(chart.rotation @ y, np.full(y.shape[1], rule.cells[0])))
        rows = np.vstack([np.zeros(y.shape[1]), *(v for v in data.values() if np.ndim(v))])
        return rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)

    planes = []
    for axis in range(chart.dim):
        ends = np.clip(y[axis] + np.array([[-REACH], [REACH]]) * widths[axis], lo[axis], hi[axis])
        for _ in range(STEPS):
            marks, grid = np.linspace(ends[0], ends[1], PARTS + 1), np.tile(y, PARTS + 1)
            grid[axis] = marks.ravel()
            steps = np.abs(np.diff(read(grid).reshape(-1, *marks.shape), axis=1)).max(axis=0)
            ends = np.take_along_axis(marks, steps.argmax(axis=0) + np.array([[0], [1]]), axis=0)
        first, second = np.split(np.where(steps.max(axis=0) > 1e-6, ends[1], np.nan), 2)
        found = np.sort(first[np.abs(first - second) <= 4 * chart.rounding[axis]])
        distinct = found[np.diff(found, prepend=-np.inf) > 1e-6 * widths[axis]]
        if len(distinct):
            planes.append((axis, distinct.tolist()))
    return planes
