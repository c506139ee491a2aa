"""Adaptive integration over simplices: more Gauss points first, then bisection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..domain.points import Points, Quadrature, Simplices
from ..quadrature.integrator import adapt
from .tiles import bisect, join

# Points per call of the integrand, which bounds its temporary arrays.
CHUNK = 2**16
# Bisection pays only with a rule of at least this many points per axis.
MIN_CEILING = 6
# Below this size in reference coordinates the points of a rule would run together.
SMALLEST_SIMPLEX = 1e-12
# Refinement that doubles a cost above this many points must cut the error, or it chases noise.
PATIENCE = 30_000

SimplexIntegrand = Callable[[Simplices, int, Points], Array]
"""Maps simplices, the points per axis and the points of that rule to values (quantities, n)."""


@dataclass(frozen=True)
class Cubature:
    """Integrates until the errors are below `allowed(integrals)`, or `budget` points are spent.

    Errors within `noise` times the allowed ones are accepted once a round fails to cut them.
    """

    quadrature: Quadrature
    integrand: SimplexIntegrand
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
        panels = _SimplexPanels.of(
            self, simplices, counts, np.maximum(ceilings, MIN_CEILING), weights
        )
        patience = max(2.0 * (counts**order).sum(), PATIENCE)
        budget = self.budget if order else 0.0
        return adapt(panels, budget, self.noise, patience, may_settle=False).values.sum(axis=1)


@dataclass(frozen=True)
class _SimplexPanels:
    """Simplices with their `values` (quantities, n), and the `errors` of a lower rule."""

    cubature: Cubature
    simplices: Simplices
    counts: Array
    ceilings: Array
    weights: Array
    values: Array
    errors: Array

    @classmethod
    def of(
        cls,
        cubature: Cubature,
        simplices: Simplices,
        counts: Array,
        ceilings: Array,
        weights: Array,
    ) -> "_SimplexPanels":
        values, lower = (cubature.each(simplices, counts - less) * weights for less in (0, 1))
        return cls(cubature, simplices, counts, ceilings, weights, values, np.abs(values - lower))

    def indicators(self) -> Array:
        allowed = np.maximum(self.cubature.allowed(self.values.sum(axis=1)), np.finfo(float).tiny)
        is_tiny = np.ptp(self.simplices.vertices, axis=1).max(axis=1) < SMALLEST_SIMPLEX
        return np.where(is_tiny, 0.0, (self.errors / allowed[:, None]).max(axis=0))

    def costs(self, marked: Array) -> Array:
        return 2.0 * (self.counts[marked] + 1) ** (self.simplices.vertices.shape[1] - 1)

    def are_raised(self, marked: Array) -> Array:
        return self.counts[marked] < self.ceilings[marked]

    def refined(self, marked: Array) -> "_SimplexPanels":
        is_raised = self.are_raised(marked)
        raised, cut = marked[is_raised], marked[~is_raised]
        simplices = self.simplices[raised]
        if len(cut):
            simplices = join(simplices, bisect(self.cubature.quadrature, self.simplices[cut]))
        parents = np.concatenate([raised, cut, cut])
        counts, ceilings = self.counts[parents], self.ceilings[parents]
        counts = np.minimum(counts + np.maximum(counts // 3, 2), ceilings)
        fresh = self.of(self.cubature, simplices, counts, ceilings, self.weights[parents])
        kept = np.setdiff1d(np.arange(len(self.counts)), marked, assume_unique=True)
        arrays = (
            np.concatenate([getattr(self, name)[..., kept], getattr(fresh, name)], axis=-1)
            for name in ("counts", "ceilings", "weights", "values", "errors")
        )
        return _SimplexPanels(self.cubature, join(self.simplices[kept], simplices), *arrays)
