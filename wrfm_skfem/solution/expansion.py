"""A sum of sine features as a Chebyshev series, which is exact to rounding and far cheaper.

It is smooth too. Features cancel by many digits, which leaves noise from point to point in their
plain sum, while here they cancel once, in the coefficients.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import Array
from ..spaces.activations import ACTIVATIONS
from ..spaces.features import Features, exact_degree

# One sine costs about as much as this many terms of a series.
TERMS_PER_FEATURE = 100
# The series holds this far from the middle of the box, which a curved side may bulge out of.
REACH = 1.1
# Entries per temporary array, and points per table of polynomials, that stay in the cache.
CACHED_ENTRIES, TABULATED_POINTS = 2**16, 2**12
# Terms below this share of the largest coefficient are far below the rounding of the others.
NEGLIGIBLE = 1e-17
# The recurrence for Bessel functions forgets its arbitrary start within this many orders.
RUN_UP = 8


@dataclass(frozen=True, eq=False)
class Expansion:
    """`terms` (components, n_0, n_1, ...) multiply the products of T_k(xi / `REACH`) by axis."""

    terms: Array

    @classmethod
    def of(cls, features: Features, coefficients: Array) -> "Expansion | None":
        """Expand the sum with coefficients (features, components), or return None if none pays."""
        shift = ACTIVATIONS[features.activation].phase
        frequencies = REACH * features.frequencies
        counts = [1 + exact_degree(max(top, 1e-3)) for top in np.abs(frequencies).max(axis=1)]
        if shift is None or prod(counts) > TERMS_PER_FEATURE * len(features):
            return None
        # Jacobi and Anger: exp(i w xi) is the sum over k of i^k (2 - [k = 0]) J_k(w) T_k(xi).
        tables = _bessel(frequencies, max(counts))
        tables[1:] *= 2
        phases = features.phases + shift
        parts = np.array([np.sin(phases), np.cos(phases)])[:, None] * coefficients.T
        for axis, count in enumerate(counts[:-1]):
            parts = parts[..., None, :] * tables[:count, axis]
        sums = parts.reshape(-1, len(features)) @ tables[: counts[-1], -1].T
        sines, cosines = sums.reshape(2, -1, *counts)
        turns = np.indices(counts).sum(axis=0)
        terms = np.where(turns % 2, cosines, sines) * (1 - 2 * (turns // 2 % 2))
        return cls(_trimmed(terms, NEGLIGIBLE * np.abs(coefficients).max(axis=0).min()))

    def sums(self, xi: Array, scaling: Array | None = None) -> Array:
        """Return what `Features.sums` does, for points within `REACH`."""
        size, *counts = self.terms.shape
        dim, total = xi.shape
        jets = np.empty((size, 1 + dim * (scaling is not None), total), self.terms.dtype)
        step = max(CACHED_ENTRIES * counts[-1] // self.terms.size, 128)
        for start in range(0, total, TABULATED_POINTS):
            block = slice(start, start + TABULATED_POINTS)
            tables = [chebyshev.chebvander(xi[:, block] / REACH, max(counts)).transpose(2, 0, 1)]
            if scaling is not None:
                slopes = chebyshev.chebder(np.eye(len(tables[0])), scl=1 / REACH)
                tables.append(np.tensordot(slopes.T, tables[0][:-1], 1))
            for first in range(0, tables[0].shape[2], step):
                some = np.s_[..., first : first + step]
                jets[..., block][some] = self._contract([table[some] for table in tables])
        if scaling is not None:
            jets[:, 1:] = np.ascontiguousarray(scaling.T) @ jets[:, 1:]
        return jets

    def _contract(self, tables: list[Array]) -> Array:
        """Sum against the polynomials (k, dim, points) and, if given, their slopes."""
        counts = self.terms.shape[1:]
        parts = [self.terms.reshape(-1, counts[-1]) @ table[: counts[-1], -1] for table in tables]
        for axis in reversed(range(len(counts) - 1)):
            own = [table[: counts[axis], axis] for table in tables]
            parts = [_fold(parts[0], t) for t in own] + [_fold(p, own[0]) for p in parts[1:]]
        return np.stack(parts, axis=1)


def _trimmed(terms: Array, floor: float) -> Array:
    kept = np.argwhere(~(np.abs(terms).max(axis=0) <= floor)).max(axis=0, initial=0)
    return terms[(slice(None), *(slice(last + 1) for last in kept))].copy()


def _fold(part: Array, table: Array) -> Array:
    return np.einsum("akn,kn->an", part.reshape(-1, *table.shape), table)


def _bessel(w: Array, count: int) -> Array:
    """Return J_0 to J_(count - 1) along a new first axis, by Miller's recurrence for their ratios.

    `scipy.special.jv` takes four times as long.
    """
    ratios = np.zeros((count + RUN_UP + 1, *w.shape))
    for k in range(count + RUN_UP - 1, 0, -1):
        ratios[k] = w / (2 * k - w * ratios[k + 1])
    ratios[0] = 1
    table = ratios.cumprod(axis=0)
    return table[:count] / (2 * table[::2].sum(axis=0) - 1)
