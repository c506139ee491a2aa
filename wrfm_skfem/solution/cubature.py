"""Adaptive integration over simplices: more Gauss points first, then bisection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..domain.points import Points, Quadrature, Simplices
from .tiles import bisect, join

# Points per call of the integrand, which bounds its temporary arrays.
CHUNK = 2**16
# Enough bisections to follow a singular point down to rounding.
MAX_ROUNDS = 120
# Each round treats the simplices that hold this share of the error.
MARKED_SHARE = 0.9
# Bisection pays only with a rule of at least this many points per axis.
MIN_CEILING = 6
# Below this size in reference coordinates the points of a rule would run together.
SMALLEST_SIMPLEX = 1e-12
# Refinement that doubles a cost above this many points must cut the error, or it chases noise.
PATIENCE = 30_000
# A round that works leaves less than this share of the error: by more points, and by bisection.
RAISING_GAIN, BISECTION_GAIN = 0.5, 0.9

Integrand = Callable[[Simplices, int, Points], Array]
"""Maps simplices, the points per axis and the points of that rule to values (quantities, n)."""


@dataclass(frozen=True)
class Cubature:
    """Integrates until the errors are below `allowed(integrals)`, or `budget` points are spent.

    Errors within `noise` times the allowed ones are accepted once a round fails to cut them.
    """

    quadrature: Quadrature
    integrand: Integrand
    allowed: Callable[[Array], Array]
    budget: float
    noise: float = 1.0

    def each(self, simplices: Simplices, counts: Array) -> Array:
        """Return the integrals (quantities, n) over each simplex, by one rule for each."""
        order, parts, rows = simplices.vertices.shape[1] - 1, [], []
        for count in np.unique(counts).tolist():
            group, step = np.flatnonzero(counts == count), max(CHUNK // count**order, 1)
            rows.append(group)
            for start in range(0, len(group), step):
                chunk = simplices[group[start : start + step]]
                points = self.quadrature.rule(chunk, count)
                values = self.integrand(chunk, count, points) * points.weights
                parts.append(values.reshape(len(values), len(chunk), -1).sum(axis=2))
        return np.hstack(parts)[:, np.argsort(np.concatenate(rows))]

    def total(self, simplices: Simplices, counts: Array, ceilings: Array, weights: Array) -> Array:
        """Return the sum of the integrals times `weights`, (quantities,).

        Rules start with `counts` points per axis and rise to `ceilings` before a simplex is cut.
        """
        order = simplices.vertices.shape[1] - 1
        ceilings = np.maximum(ceilings, MIN_CEILING)
        values, errors = self._estimate(simplices, counts, weights)
        spent, checked_at, checked_excess = 0.0, float((counts**order).sum()), np.inf
        expected = np.inf
        for _ in range(MAX_ROUNDS if order else 0):
            allowed = np.maximum(self.allowed(values.sum(axis=1)), np.finfo(float).tiny)
            scores = (errors / allowed[:, None]).max(axis=0)
            scores[np.ptp(simplices.vertices, axis=1).max(axis=1) < SMALLEST_SIMPLEX] = 0
            excess = scores.sum()
            if not excess > 1 or spent >= self.budget:
                break
            if expected < excess < self.noise:
                break
            worst = np.argsort(-scores)
            worst = worst[: np.searchsorted(scores[worst].cumsum(), MARKED_SHARE * excess) + 1]
            costs = np.cumsum(2.0 * (counts[worst] + 1) ** order)
            worst = worst[: np.searchsorted(costs, self.budget - spent) + 1]
            is_low = counts[worst] < ceilings[worst]
            if spent > max(2 * checked_at, PATIENCE) and not is_low.all():
                if checked_excess < 1.2 * excess:
                    break
                checked_at, checked_excess = spent, excess
            spent += costs[len(worst) - 1]

            raised, cut = worst[is_low], worst[~is_low]
            expected = excess * (RAISING_GAIN if len(raised) > len(cut) else BISECTION_GAIN)
            kept = np.setdiff1d(np.arange(len(counts)), worst, assume_unique=True)
            fresh = simplices[raised]
            if len(cut):
                fresh = join(fresh, bisect(self.quadrature, simplices[cut]))
            parents = np.concatenate([kept, raised, cut, cut])
            ceilings, weights, counts = ceilings[parents], weights[parents], counts[parents]
            new = slice(len(kept), None)
            counts[new] = np.minimum(counts[new] + np.maximum(counts[new] // 3, 2), ceilings[new])
            found, missed = self._estimate(fresh, counts[new], weights[new])
            simplices = join(simplices[kept], fresh)
            values = np.hstack([values[:, kept], found])
            errors = np.hstack([errors[:, kept], missed])
        return values.sum(axis=1)

    def _estimate(self, simplices: Simplices, counts: Array, weights: Array) -> tuple[Array, Array]:
        values = self.each(simplices, counts) * weights
        return values, np.abs(values - self.each(simplices, counts - 1) * weights)
