"""Finding planes across the axes, inside cells, on which data jump or are infinite."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.patch import Patch
from ..domain.points import Points
from .poles import are_poles
from .scan import Data

# Searches per axis, and how far they reach to each side as a share of the width.
SEARCHES, REACH = 16, 0.02
# Each step keeps one of this many parts, until only rounding is left.
PARTS, STEPS = 16, 14
# A step below this share of the data's size is no jump.
FAINTEST_JUMP = 1e-6
# Poles are sought this share of the width inside each side, at these places along it.
POLE_DEPTH, ALONG_SIDE = 1e-4, np.array([0.13, 0.41, 0.77])
# There, x^-0.25 grows by this factor as its distance is halved.
POLE_GROWTH = 1.19
# One round cuts at these shares of the width from such a side, down to this share of the domain.
POLE_STEPS, THINNEST = 0.25 ** np.arange(1, 4), 1e-9

Planes = list[tuple[int, list[float]]]


def jump_planes(
    chart: Chart, box: Patch, rule: Points, evaluate: Callable[[Points], Data], spared: set[Any]
) -> Planes:
    """Return per axis the sorted positions at which to cut: on jumps, or else by steps toward
    sides on which the data are infinite. `rule` has been refined toward the jumps. The `spared`
    keys do not count."""

    def read(y: Array) -> Array:
        data = evaluate(Points(chart.rotation @ y, np.full(y.shape[1], rule.cells[0])))
        rows = np.vstack(
            [np.zeros(y.shape[1]), *(v for k, v in data.items() if np.ndim(v) and k not in spared)]
        )
        return rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)

    return _toward_poles(chart, box, read) or _on_jumps(chart, box, rule, read)


def _toward_poles(chart: Chart, box: Patch, read: Callable[[Array], Array]) -> Planes:
    widths, sides = box.hi - box.lo, list(np.ndindex(chart.dim, 2))
    depths = np.maximum(POLE_DEPTH * widths, 100 * chart.rounding)
    y = np.empty((chart.dim, 3, len(sides), len(ALONG_SIDE)))
    y[:] = (box.lo[:, None] + widths[:, None] * ALONG_SIDE)[:, None, None]
    ends = [(box.lo[axis], 1) if not end else (box.hi[axis], -1) for axis, end in sides]
    for side, ((axis, _), (place, inward)) in enumerate(zip(sides, ends, strict=True)):
        y[axis, :, side] = place + inward * depths[axis] * np.array([[1], [2], [4]])
    near, far, further = read(y.reshape(chart.dim, -1)).reshape(-1, *y.shape[1:]).swapaxes(0, 1)
    is_infinite = are_poles(near, far, further, POLE_GROWTH).any(axis=0).mean(axis=1) > 0.5
    found: dict[int, list[float]] = {}
    for side in np.flatnonzero(is_infinite).tolist():
        axis, (place, inward) = sides[side][0], ends[side]
        steps = POLE_STEPS * widths[axis]
        steps = steps[steps > max(THINNEST * chart.diameter, 1e4 * chart.rounding[axis])]
        found[axis] = sorted(found.get(axis, []) + (place + inward * steps).tolist())
    return [(axis, positions) for axis, positions in found.items() if positions]


def _on_jumps(chart: Chart, box: Patch, rule: Points, read: Callable[[Array], Array]) -> Planes:
    finest = np.flatnonzero(rule.weights <= np.quantile(rule.weights, 0.2))
    picked = finest[np.linspace(0, len(finest) - 1, SEARCHES).astype(int)]
    y, widths = chart.rotation.T @ rule.x[:, picked], (box.hi - box.lo)[:, None]
    # A second search a little to the side tells a plane from a slanted or curved jump.
    y = np.hstack([y, y + 3e-3 * ((box.lo + box.hi)[:, None] / 2 - y)])
    lo, hi = box.lo[:, None] + 1e-6 * widths, box.hi[:, None] - 1e-6 * widths

    # All axes are searched at once: search k runs along `axes[k]`.
    axes, y = np.repeat(np.arange(chart.dim), y.shape[1]), np.tile(y, chart.dim)
    along = np.arange(chart.dim)[:, None] == axes
    reach = np.array([[-REACH], [REACH]]) * widths[axes, 0]
    ends = np.clip(y[axes, np.arange(len(axes))] + reach, lo[axes, 0], hi[axes, 0])
    least = np.full(len(axes), FAINTEST_JUMP)
    for _ in range(STEPS):
        marks = np.linspace(ends[0], ends[1], PARTS + 1)
        values = read(np.where(along[:, None], marks, y[:, None]).reshape(chart.dim, -1))
        steps = np.abs(np.diff(values.reshape(-1, *marks.shape), axis=1)).max(axis=0)
        # The step of continuous data shrinks with the interval, and their search is over.
        largest = steps.max(axis=0)
        least = np.where(largest > least, np.maximum(2 * largest / PARTS, FAINTEST_JUMP), np.inf)
        if least.min() == np.inf:
            return []
        ends = np.take_along_axis(marks, steps.argmax(axis=0) + np.array([[0], [1]]), axis=0)
    places = np.where(least < np.inf, ends[1], np.nan)
    planes = []
    for axis, (first, second) in enumerate(places.reshape(chart.dim, 2, -1)):
        found = np.sort(first[np.abs(first - second) <= 4 * chart.rounding[axis]])
        distinct = found[np.diff(found, prepend=-np.inf) > 1e-6 * widths[axis]]
        if len(distinct):
            planes.append((axis, distinct.tolist()))
    return planes
