"""Quadrature rules that follow the data: narrow peaks, jumps inside cells, singular points."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from ..domain.points import Points
from ..domain.rules import END_GAP
from ..errors import WRFMError
from .scan import Data, grouped, outliers, scanned, surprises
from .tiles import Order, Tiles

# Points that the halving of one rule may add.
MOST_POINTS = (0, 4_000, 40_000, 100_000)
# Halved tiles keep this many points per axis, or smooth peaks would need many more levels.
FEWEST_WHEN_HALVED = 5
# Data that change by this share over a tiny step are rounding errors.
NOISE = 0.05
# An uneven weight for the two rules that are compared, so that odd data cannot cancel.
TILT = np.array([0.53, 0.37, 0.23])


@dataclass(frozen=True)
class Sample:
    """A rule, the data on it, and per key the signed error left in their integrals."""

    points: Points
    data: Data
    quadrature_errors: dict[Any, float] = field(default_factory=dict)
    is_refined: bool = False


def plain_rule(tiles: Tiles, order: Order) -> Points:
    return Points.join([group.rule(count) for group, count in grouped(tiles, order)])


def resolve(
    tiles: Tiles,
    order: Order,
    frame: Frame,
    evaluate: Callable[[Points], Data],
    tolerance: float,
    typical: Mapping[Any, float],
    marks: Array | None = None,
    may_spoil: bool = True,
) -> Sample:
    """Halve tiles until an open and a closed rule agree on the integrals of the data.

    The tolerance is relative to each key's own size, or its `typical` size in the whole domain.
    Boxes get at least one point for each of the `marks` (n, dim): the cells' centres. If it
    `may_spoil` the rule, a detail that only scattered points have met is added to it.
    """
    if tiles.dim == 0:
        points = tiles.rule(1)
        return Sample(points, evaluate(points))
    smallest = tiles.chart.rounding.max() / END_GAP / (2 * frame.half_widths.min())
    active = scanned(tiles, order, marks)
    while True:
        points = Points.join([group.rule(count) for group, count in active])
        data = evaluate(points)
        missed = surprises(active, data, evaluate, typical)
        if missed is None or len(points) * 2**tiles.dim > 2 * MOST_POINTS[tiles.dim]:
            break
        active = [(group.halved(), count) for group, count in active]
    first, first_data, order = points, data, replace(order, least=FEWEST_WHEN_HALVED)
    kept: list[Points] = []
    sizes: dict[Any, float] = {}
    left: dict[Any, list[Array]] = {}
    allowance = MOST_POINTS[tiles.dim]
    while active:
        if kept:
            points = Points.join([group.rule(count) for group, count in active])
            data = evaluate(points)
        lengths = np.concatenate([np.full(len(g), count**tiles.dim) for g, count in active])
        errors = _errors(active, points, data, frame, evaluate, sizes, typical)
        if not kept:
            rough = [key for key in errors if np.abs(errors[key]).sum() > tolerance * sizes[key]]
            sizes |= dict.fromkeys(_noisy(rough, points, data, evaluate), np.inf)
        badness = sum((np.abs(errors[key]) / sizes[key] for key in errors), np.zeros(len(lengths)))
        worst = np.argsort(-badness, kind="stable")
        needed = np.cumsum(badness[worst][::-1])[::-1] > tolerance / 2
        affordable = np.cumsum(lengths[worst]) * 2**tiles.dim <= allowance
        halve = np.zeros(len(lengths), dtype=bool)
        halve[worst[needed & affordable]] = badness.sum() > tolerance
        halve &= np.concatenate([group.shares for group, _ in active]) > smallest
        for key, error in errors.items():
            left.setdefault(key, []).append(error[~halve])
        if not kept and not halve.any():
            break
        kept.append(points[np.repeat(~halve, lengths)])
        ends = np.cumsum([len(group) for group, _ in active])
        chosen = zip(active, np.split(halve, ends[:-1]), strict=True)
        active = [
            pair
            for (group, _), own in chosen
            if own.any()
            for pair in grouped(group[own].halved(), order)
        ]
        allowance -= sum(len(group) * count**tiles.dim for group, count in active)
    if kept:
        points = Points.join(kept)
        data = evaluate(points)
        # Halved tiles may all miss a thin layer that their parent had met.
        lost = outliers(first_data, data, (1, len(first)), typical)
        missed = first[lost] if lost.any() else missed
    if missed is not None and may_spoil:
        # That shows in the residual and so brings a smaller patch.
        kept.append(missed)
        points = Points.join([points, missed])
        data = evaluate(points)
    quadrature_errors = {key: _together(np.concatenate(parts)) for key, parts in left.items()}
    return Sample(points, data, quadrature_errors, bool(kept))


def _together(errors: Array) -> float:
    """The errors of tiles add up along a straight jump, and partly cancel elsewhere."""
    total = errors.sum()
    return float(np.copysign(max(abs(total), np.linalg.norm(errors)), total.real))


def leanest(
    tiles: Tiles, order: Order, frame: Frame, evaluate: Callable[[Points], Data], tolerance: float
) -> Points:
    """Return the plain rule if a scan finds nothing that it misses, or else a resolved one."""
    plain = plain_rule(tiles, order)
    if tiles.dim == 0:
        return plain
    scan = scanned(tiles, Order(order.most + 2, 1e-2 * order.error))
    both = Points.join([plain, *(group.rule(count, closed=True) for group, count in scan)])
    # The data must agree under a flat weight, and under one as wavy as the tests.
    xi = np.clip(frame.local(both.x), -1, 1)
    angles = np.arccos(xi)
    waves = np.cos((order.most - 3) * angles) + 0.7 * np.cos((order.most - 4) * angles)
    weights = np.array([np.exp(TILT[: len(xi)] @ xi), TILT[: len(xi)] @ waves])
    weights *= both.weights
    weights[:, len(plain) :] *= -1
    with suppress(WRFMError):
        data = [value for value in evaluate(both).values() if np.ndim(value)]
        limits = [10 * order.error * (np.abs(value) @ both.weights).max() for value in data]
        if all(np.abs(v @ weights.T).max() <= limit for v, limit in zip(data, limits, strict=True)):
            return plain
    return resolve(tiles, order, frame, evaluate, tolerance, {}).points


def _errors(
    groups: list[tuple[Tiles, int]],
    points: Points,
    data: Data,
    frame: Frame,
    evaluate: Callable[[Points], Data],
    sizes: dict[Any, float],
    typical: Mapping[Any, float],
) -> dict[Any, Array]:
    """Return per key each tile's difference between the two rules, and update the keys' sizes."""
    closed = Points.join([group.rule(count, closed=True) for group, count in groups])
    try:
        closed_data = evaluate(closed)
    except WRFMError:
        # Rounding put a point on a singular edge. A Gauss rule of the same size stays clear of it.
        closed = Points.join([group.rule(count + 1) for group, count in groups])
        closed_data = evaluate(closed)
    keys = [k for k in {**data, **closed_data} if _varies(data.get(k, 0), closed_data.get(k, 0))]
    errors: dict[Any, Any] = dict.fromkeys(keys, 0.0)
    for extra, where, values in ((0, points, data), (1, closed, closed_data)):
        lengths = np.concatenate([np.full(len(g), (n + extra) ** g.dim) for g, n in groups])
        weights = where.weights * np.exp(TILT[: len(where.x)] @ frame.local(where.x))
        for key in keys:
            density = np.atleast_2d(values.get(key, 0.0) * weights)
            sums = np.add.reduceat(density, np.cumsum(lengths) - lengths, axis=1)
            errors[key] = errors[key] + (1 - 2 * extra) * sums
            floor = typical.get(key, 0.0) * weights.sum() + np.finfo(float).tiny
            sizes[key] = max(sizes.get(key, 0.0), np.abs(density).sum(axis=1).max(), floor)
    return {key: e[np.abs(e).argmax(axis=0), np.arange(e.shape[1])] for key, e in errors.items()}


def _noisy(
    keys: list[Any], points: Points, data: Data, evaluate: Callable[[Points], Data]
) -> list[Any]:
    """Return the keys whose data cancel to rounding, which no rule can resolve."""
    if not keys:
        return []
    some = slice(None, None, len(points) // 200 + 1)
    moved = evaluate(
        replace(points[some], x=(points.x + 1e-7 * (np.roll(points.x, 1, 1) - points.x))[:, some])
    )
    own = {key: data[key][..., some] for key in keys if np.ndim(data.get(key, 0))}
    return [
        k for k, v in own.items() if np.abs(moved.get(k, 0) - v).sum() > NOISE * np.abs(v).sum()
    ]


def _varies(first: Any, second: Any) -> bool:
    return bool(np.ndim(first) or np.ndim(second) or first != second)
