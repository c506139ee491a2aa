"""Integration over one subdomain: its tiles, and their weights folded onto a Gauss grid."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.patch import Patch
from ..domain.points import Points
from ..domain.rules import gauss
from ..quadrature.adaptive import Sample
from ..quadrature.boxes import BoxRule
from ..quadrature.tiles import BoxTiles, SimplexTiles, Tiles
from ..spaces.basis import GRAM_SHIFT, Basis
from ..spaces.moments import GaussGrid, along_axes, fold, legendre_moments, legendre_sums, to_grid
from ..spaces.tests import legendre


def volume_tiles(chart: Chart, patch: Patch, by_cells: bool) -> tuple[Tiles, Array | None]:
    """Return tiles of the patch, and the centres of the cells that those pass over."""
    if by_cells or not patch.is_box:
        return SimplexTiles.of(chart, patch.inside, patch.frame), None
    cell = int(chart.triangulation.cells[patch.roots[0]])
    starts, ends = (bound.take(patch.roots, axis=1) for bound in chart.root_bounds)
    return BoxTiles.volume(chart, patch.lo, patch.hi, cell), (starts + ends).T / 2


class Region:
    """Means over a patch by a rule."""

    def __init__(self, patch: Patch, points: Points) -> None:
        self.points, self.is_box = points, patch.is_box
        self.xi = patch.frame.local(points.x)
        self.volume = float(points.weights.sum())
        self.weights = points.weights / self.volume
        self._folded: dict[int, Array] = {}

    def grid(self, count: int, factor: Any = None) -> GaussGrid:
        """Return a grid for means of `factor` (points,) times polynomials below degree `count`."""
        dim = len(self.xi)
        if factor is not None:
            return GaussGrid([gauss(count)[0]] * dim, to_grid(self.moments(factor, count - 1), dim))
        if self.is_box:
            nodes, weights = gauss(count // 2 + 1)
            return GaussGrid([nodes] * dim, [weights / 2] * dim)
        if count not in self._folded:
            self._folded[count] = fold(self.xi, self.weights, count)
        return GaussGrid([gauss(count)[0]] * dim, self._folded[count])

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
        """Return the means of values (..., points) times the Legendre products."""
        return legendre_moments(self.xi, values * self.weights, degree)

    def sums(self, series: Array) -> Array:
        """Return the values (rows, points) of Legendre series."""
        return legendre_sums(self.xi, series)


class BoxRegion(Region):
    """The same for a tensor rule, on which all sums go axis by axis."""

    def __init__(self, patch: Patch, points: Points, rule: BoxRule) -> None:
        super().__init__(patch, points)
        self._rule, self._shape = rule, (rule.parts * rule.count,) * rule.dim

    def grid(self, count: int, factor: Any = None) -> GaussGrid:
        if factor is None or self._rule.parts > 1:
            return super().grid(count, factor)
        nodes = [gauss(self._rule.count)[0]] * self._rule.dim
        return GaussGrid(nodes, (factor * self.weights).reshape(self._shape))

    def moments(self, values: Array, degree: int) -> Array:
        weighted = (values * self.weights).reshape(*values.shape[:-1], *self._shape)
        return along_axes(weighted, _legendre_on(self._rule, degree).T, self._rule.dim)

    def sums(self, series: Array) -> Array:
        table = _legendre_on(self._rule, series.shape[-1] - 1)
        return along_axes(series, table, self._rule.dim).reshape(len(series), -1)


def region_of(patch: Patch, sample: Sample) -> Region:
    if sample.grid is None:
        return Region(patch, sample.points)
    return BoxRegion(patch, sample.points, sample.grid)


@lru_cache(maxsize=256)
def _legendre_on(rule: BoxRule, degree: int) -> Array:
    return legendre(2 * rule.line[0] - 1, degree)


class Projector:
    """Measures what the tests cannot see of data."""

    def __init__(self, region: Region, basis: Basis) -> None:
        self.region, self.basis, self.tests = region, basis, basis.tests
        self._indices = (slice(None), *self.tests.indices)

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
        own, whiten = moments[self._indices], self.basis.whiten
        own = own if whiten is None else own @ whiten.T
        series[self._indices] = own if whiten is None else own @ whiten
        rest = np.abs(values - self.region.sums(series))
        weights = self.region.weights
        left = np.sqrt(rest**2 @ weights)
        if spikes:
            left = np.minimum(left, rest @ weights * np.sqrt(len(self.tests)))
        degrees = self.tests.total_degrees
        last = np.linalg.norm(own[:, degrees > degrees.max() - 2], axis=1)
        # The shift in the Gram matrix leaves a trace of the data too.
        trace = (1e-14 if whiten is None else GRAM_SHIFT**0.5) * np.linalg.norm(own, axis=1)
        return np.maximum(left - last - trace, 0.0)
