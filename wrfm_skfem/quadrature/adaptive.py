"""Quadrature rules that follow the data: narrow peaks, jumps inside cells, singular points."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..clock import check_deadline
from ..domain.frame import Frame
from ..domain.points import Points
from ..errors import WRFMError
from .integrator import adapt
from .panels import TILT, DataPanels, DataTable, Reading, together
from .scan import Data, grouped, outliers, points_of, scanned, scattered
from .singular import divergent_rows, extrapolated
from .tiles import Order, Tiles

# Points that cutting may add to one rule, by the tiles' dimension.
MOST_POINTS = (0, 4_000, 40_000, 130_000)
# Cut tiles keep this many points per axis, or smooth peaks would need many more levels.
FEWEST_WHEN_CUT = 5
# Data that change by this share over a tiny step are rounding errors.
NOISE = 0.05
# Data without an integral are left to the first rule, and this share of its sum counts as error.
# Beside Dirichlet data that moves the solution ever less as subdomains shrink, and elsewhere not.
DIVERGENT_ERROR = 0.25


@dataclass(frozen=True)
class Sample:
    """A rule, the data on it, and per key the signed error left in their integrals.

    The `divergent` keys have no integral. The rule makes no attempt on them. If the rule is a
    tensor product on a box, `grid` describes it, and `excesses` has those errors in units of what
    is allowed.
    """

    points: Points
    data: Data
    quadrature_errors: dict[Any, float] = field(default_factory=dict)
    is_refined: bool = False
    divergent: frozenset[Any] = frozenset()
    grid: Any = None
    excesses: dict[Any, float] = field(default_factory=dict)


Slack = Callable[[Sample], Mapping[Any, float]]
"""Maps the first sample to factors on the tolerance, by key."""


def plain_rule(tiles: Tiles, order: Order) -> Points:
    return points_of(list(grouped(tiles, order)))


def resolve(
    tiles: Tiles,
    order: Order,
    frame: Frame,
    evaluate: Callable[[Points], Data],
    tolerance: float,
    typical: Mapping[Any, float],
    centres: Array | None = None,
    may_spoil: bool = True,
    slack: Slack | None = None,
) -> Sample:
    """Cut tiles until an open and a closed rule agree on the integrals of the data.

    The tolerance is relative to each key's own size, or its `typical` size in the whole domain.
    Boxes get at least one point for each of the cells' `centres` (n, dim). If it `may_spoil` the
    rule, a detail that only scattered points have met is added to it. If the first rule does
    not serve, `slack` may widen the tolerance of some keys.
    """
    if tiles.dim == 0:
        points = tiles.rule(1)
        return Sample(points, evaluate(points))
    integrand = DataTable(evaluate, frame, typical)
    first, missed = _first_reading(integrand, tiles, order, centres)
    found, count = _refined(integrand, first, order, tolerance, True, slack), first.ends[0]
    found = replace(
        found, data=evaluate(found.points) if found.is_refined else _leading(first.data, count)
    )
    if found.is_refined:
        # Cut tiles may all miss a thin layer that their parent had met.
        known = integrand.table(found.data, len(found.points))[: len(first.table), None]
        seen = np.r_[:count, first.ends[1] : len(first.points)]
        lost = outliers(first.table[:, None, seen], known, integrand.per_row(typical))[0]
        missed = first.points[seen[lost]] if lost.any() else missed
    if missed is not None and may_spoil:
        # That shows in the residual and so brings a smaller patch.
        points = Points.join([found.points, missed])
        return replace(found, points=points, data=evaluate(points), is_refined=True)
    return found


def leanest(
    tiles: Tiles,
    order: Order,
    frame: Frame,
    evaluate: Callable[[Points], Data],
    tolerance: float,
    plain: Points | None = None,
) -> Sample:
    """Return the `plain` rule if a scan finds nothing that it misses, or else a resolved one.
    The sample holds no data."""
    plain = plain_rule(tiles, order) if plain is None else plain
    if tiles.dim == 0:
        return Sample(plain, {})
    scan = scanned(tiles, Order(order.most + 2, 1e-2 * order.error))
    both = Points.join([plain, points_of(scan, closed=True)])
    # The data must agree under a flat weight, and under one as wavy as the tests.
    xi = np.clip(frame.local(both.x), -1, 1)
    lower, upper = _chebyshev_pair(xi, max(order.most - 4, 0))
    tilt = TILT[: len(xi)]
    weights = np.array([np.exp(tilt @ xi), tilt @ upper + 0.7 * (tilt @ lower)])
    weights *= both.weights
    weights[:, len(plain) :] *= -1
    with suppress(WRFMError):
        data = [value for value in evaluate(both).values() if np.ndim(value)]
        limits = [10 * order.error * (np.abs(value) @ both.weights).max() for value in data]
        if all(np.abs(v @ weights.T).max() <= limit for v, limit in zip(data, limits, strict=True)):
            return Sample(plain, {})
    integrand = DataTable(evaluate, frame, {})
    # Not every error on facets reaches the estimate, so a late rule must be as good as any.
    first = integrand.read(scanned(tiles, order), [])
    return _refined(integrand, first, order, tolerance, may_settle=False)


def _chebyshev_pair(xi: Array, degree: int) -> tuple[Array, Array]:
    """Return the polynomials of a degree and the next. Doubling costs far less than cosines."""
    if degree == 0:
        return np.ones(xi.shape), xi
    lower, upper = _chebyshev_pair(xi, degree // 2)
    middle = 2 * lower * upper - xi
    return (middle, 2 * upper**2 - 1) if degree % 2 else (2 * lower**2 - 1, middle)


def _first_reading(
    integrand: DataTable, tiles: Tiles, order: Order, centres: Array | None
) -> tuple[Reading, Points | None]:
    """Halve all tiles until no scattered point has data far outside the range of its tile's own.

    Return those points too, if some remain. Each weighs as much as it stands for.
    """
    groups = scanned(tiles, order, centres)
    while True:
        between = scattered(groups)
        reading = integrand.read(groups, between)
        table, typical = reading.table, integrand.per_row(integrand.typical)
        starts, found = [0, *reading.ends], []
        for (own, count), points in zip(groups, between if len(table) else [], strict=False):
            lengths = len(own) * count**own.dim, len(own) * (count + 1) ** own.dim, len(points)
            *known, seen = (
                table[:, start : start + length].reshape(len(table), len(own), -1)
                for start, length in zip(starts, lengths, strict=True)
            )
            starts = [start + length for start, length in zip(starts, lengths, strict=True)]
            odd = outliers(seen, np.concatenate(known, axis=2), typical).ravel()
            found += [points[odd]] if odd.any() else []
        if not found:
            return reading, None
        if reading.ends[0] * 2**tiles.dim > 2 * MOST_POINTS[tiles.dim] or check_deadline():
            return reading, Points.join(found)
        groups = [(own.halved()[0], count) for own, count in groups]


def _refined(
    integrand: DataTable,
    first: Reading,
    order: Order,
    tolerance: float,
    may_settle: bool,
    slack: Slack | None = None,
) -> Sample:
    """Return a rule and the errors that it leaves, without the data."""
    start = DataPanels.of(integrand, replace(order, least=FEWEST_WHEN_CUT), tolerance, first)
    plain, panels, factors = first.points[: first.ends[0]], start, np.ones(1)
    divergent: frozenset[Any] = frozenset()
    if start.excesses().max(axis=0, initial=0.0).sum() > 1:
        factors_by_key = slack(Sample(plain, _leading(first.data, len(plain)))) if slack else {}
        for key in factors_by_key.keys() & integrand.sizes.keys():
            integrand.sizes[key] *= factors_by_key[key]
        rows = divergent_rows(start)
        divergent = frozenset(key for key, own in integrand.rows.items() if rows[own].any())
        integrand.sizes |= dict.fromkeys([*divergent, *_noisy(start, plain, first.table)], np.inf)
        panels, factors = extrapolated(
            adapt(start, MOST_POINTS[start.tiles.dim], may_settle=may_settle)
        )
    totals, errors = together(panels.errors), {}
    for key, at in integrand.rows.items():
        own = totals[at]
        if key in divergent:
            own = DIVERGENT_ERROR * np.abs(first.table[at, : len(plain)]) @ plain.weights
        errors[key] = float(own[np.abs(own).argmax()]) if len(own) else 0.0
    if len(panels.counts) == len(start.counts):
        return Sample(plain, {}, errors, False, divergent)
    points, order_of_groups = points_of(panels.groups), np.argsort(panels.counts, kind="stable")
    factors = np.repeat(factors[order_of_groups], np.sort(panels.counts) ** panels.tiles.dim)
    return Sample(replace(points, weights=factors * points.weights), {}, errors, True, divergent)


def _noisy(panels: DataPanels, points: Points, table: Array) -> list[Any]:
    """Return the keys whose data cancel to rounding, which no rule can resolve."""
    integrand, some = panels.integrand, slice(0, len(points), len(points) // 200 + 1)
    x = points.x + 1e-7 * (np.roll(points.x, 1, 1) - points.x)
    near = points[some].moved(x[:, some])
    moved = integrand.table(integrand.evaluate(near), len(near))[: len(table)]
    changes, sizes = (np.abs(v).sum(axis=1) for v in (moved - table[:, some], table[:, some]))
    return [k for k, at in integrand.rows.items() if changes[at].sum() > NOISE * sizes[at].sum()]


def _leading(data: Data, count: int) -> Data:
    """Return the data at the first points. Those that are constant there become numbers."""
    found = {}
    for key, value in data.items():
        if np.ndim(value):
            value = value[..., :count].copy()
            value = value[0].item() if value.ndim == 1 and (value == value[0]).all() else value
        if np.ndim(value) or value != 0:
            found[key] = value
    return found
