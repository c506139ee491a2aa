"""Integration over one subdomain: its tiles, and their weights folded onto a Gauss grid."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.patch import Patch
from ..domain.points import Points
from ..domain.rules import gauss
from ..linalg.dense import whitening
from ..quadrature.tiles import BoxTiles, SimplexTiles, Tiles
from ..spaces.basis import GRAM_SHIFT, Basis
from ..spaces.moments import GaussGrid, fold, legendre_moments, legendre_sums
from ..spaces.tests import Tests


def volume_tiles(chart: Chart, patch: Patch, by_cells: bool) -> tuple[Tiles, Array | None]:
    """Return tiles of the patch, and the centres of the cells that those pass over."""
    if by_cells or not patch.is_box:
        return SimplexTiles.of(chart, patch.inside, patch.frame), None
    cell = int(chart.triangulation.cells[patch.roots[0]])
    starts, ends = (bound.take(patch.roots, axis=1) for bound in chart.root_bounds)
    return BoxTiles.volume(chart, patch.lo, patch.hi, cell), (starts + ends).T / 2


class Region:
    """Means over a patch by a rule, and in time over the `times` nodes with their `lapses`."""

    def __init__(self, patch: Patch, points: Points, times: list[Array], lapses: Array) -> None:
        self.points, self.times, self.lapses, self.is_box = points, times, lapses, patch.is_box
        self.xi = patch.frame.local(points.x)
        self.volume = float(points.weights.sum())
        self.weights = points.weights / self.volume
        self._folded: dict[int, Array] = {}

    def grid(self, count: int, factor: Any = None, at_start: bool = False) -> GaussGrid:
        """Return a grid for means of `factor`, (points,) or (times, points), times a polynomial
        of degree below `count`. `at_start` takes the slab's first moment in place of a mean."""
        dim = len(self.xi)
        times, lapses = ([-np.ones(1)], np.ones(1)) if at_start else (self.times, self.lapses)
        if factor is None and self.is_box:
            nodes, weights = gauss(count // 2 + 1)
            return GaussGrid([nodes] * dim + times, [weights / 2] * dim + [lapses] * len(times))
        if factor is None and count not in self._folded:
            self._folded[count] = fold(self.xi, self.weights, count)
        folded = (
            self._folded[count] if factor is None else fold(self.xi, factor * self.weights, count)
        )
        if times:
            folded = (
                folded[..., None] if folded.ndim == dim else np.moveaxis(folded, 0, -1)
            ) * lapses
        return GaussGrid([gauss(count)[0]] * dim + times, np.ascontiguousarray(folded))

    def means(self, basis: Basis, count: int, highest: int) -> Callable[[Any, int], Array]:
        """Return a function of a coefficient and an order up to `highest`, which gives their
        means (tests, features). Equal coefficients are integrated once."""
        known: list[tuple[Array, list[Array]]] = []

        def means(value: Any, order: int) -> Array:
            if not np.ndim(value):
                return value * basis.means[order]
            series = next((s for other, s in known if np.array_equal(other, value)), None)
            if series is None:
                series = self.grid(count, value).series(basis.tests, basis.features, highest)
                known.append((value, series))
            return series[order]

        return means

    def moments(self, values: Array, degree: int) -> Array:
        """Return the means of values (..., points) times the Legendre products in space."""
        return legendre_moments(self.xi, values * self.weights, degree)


class Projector:
    """Measures what the tests cannot see of data in space."""

    def __init__(self, region: Region, basis: Basis) -> None:
        self.region, self.basis, self.tests = region, basis, basis.tests
        dim = len(region.xi)
        self._steady = np.flatnonzero(~self.tests.indices[dim:].any(axis=0))
        self._indices = (slice(None), *self.tests.indices[:dim, self._steady])

    @cached_property
    def _whiten(self) -> Array | None:
        gram = self.basis.gram
        if gram is None or len(self._steady) == len(gram):
            return self.basis.whiten
        return whitening(gram[np.ix_(self._steady, self._steady)], GRAM_SHIFT)

    def oscillation(
        self, values: Array, moments: Array | None = None, spikes: bool = True
    ) -> Array:
        """Return the root mean square of what is left of each row of values (rows, points).

        A tail that goes on falling from the last degrees is left to the residual. With `spikes`,
        a narrow one counts by its integral rather than by its square.
        """
        if moments is None:
            moments = self.region.moments(values, self.tests.degree)
        series = np.zeros_like(moments)
        own, whiten = moments[self._indices], self._whiten
        own = own if whiten is None else own @ whiten.T
        series[self._indices] = own if whiten is None else own @ whiten
        rest = np.abs(values - legendre_sums(self.region.xi, series))
        weights = self.region.weights
        left = np.sqrt(rest**2 @ weights)
        if spikes:
            left = np.minimum(left, rest @ weights * np.sqrt(len(self._steady)))
        degrees = self.tests.total_degrees[self._steady]
        last = np.linalg.norm(own[:, degrees > degrees.max() - 2], axis=1)
        # The shift in the Gram matrix leaves a trace of the data too.
        trace = (1e-14 if whiten is None else GRAM_SHIFT**0.5) * np.linalg.norm(own, axis=1)
        return np.maximum(left - last - trace, 0.0)


def in_time(tests: Tests, moments: Array, table: Array | None) -> Array:
    """Pick the tests' entries from moments in space (times, ...). `table` (degrees, times)
    integrates in time; it is None without time."""
    if table is None:
        return moments[0][tuple(tests.indices)]
    if len(moments) == 1:
        table = table.sum(axis=1, keepdims=True)
    return np.tensordot(moments, table, (0, 1))[tuple(tests.indices)]
