"""A basis and its tests at some points. Like boxes share these tables for like faces."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from .features import Features
from .tests import Tests, legendre

# Entries of feature values that are kept for one basis, which is about 50 MB of tables.
KEPT_ENTRIES = 2**21


class Tables:
    """At the points `xi` (dim, n) of the frame. Each table is made when it is first asked for.

    If the points are tensor `grids`, one after the other, those hold their nodes per axis.
    """

    def __init__(
        self,
        features: Features,
        transform: Array,
        tests: Tests,
        xi: Array,
        grids: Sequence[list[Array]] = (),
    ) -> None:
        self._features, self._transform, self._tests, self.xi = features, transform, tests, xi
        self._grids = grids
        self._series: list[Array] = []

    def series(self, order: int) -> Array:
        """Return a derivative of the activation, (points, features)."""
        series, features = self._series, self._features
        if order >= len(series):
            series = features.series_on_grids(self._grids, order) if self._grids else []
            series = self._series = series or features.series(self.xi, max(order, 1))
        return series[order]

    @cached_property
    def values(self) -> Array:
        """The basis functions, (points, basis functions)."""
        return self.series(0) @ self._transform

    @cached_property
    def legendre(self) -> Array:
        """The polynomials along each axis, (degrees, dim, points)."""
        return legendre(self.xi, self._tests.degree)

    @cached_property
    def tests(self) -> Array:
        """The tests, (tests, points)."""
        return self._tests.products(self.legendre)

    @cached_property
    def affine(self) -> Array:
        """The tests up to the first degree, which come first."""
        picks, scaled = self._tests.affine != 0, np.sqrt(3) * self.xi
        return picks[:, picks.any(axis=0)].T @ np.vstack([np.ones(scaled.shape[1]), scaled])

    def sums(self, coefficients: Array) -> Array:
        """Return the values (rows, points) of Legendre series up to the tests' degree per axis."""
        table = self.legendre
        partial = coefficients @ table[:, -1]
        for axis in range(len(self.xi) - 2, -1, -1):
            partial = np.einsum("...kn,kn->...n", partial, table[:, axis])
        return partial


class SharedTables(dict[Any, Tables]):
    """The tables of one basis by their place in the box. They do not travel with it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedTables, ()

    def kept(self, place: Any, tables: Tables, features: int) -> Tables:
        if (len(self) + 1) * tables.xi.shape[1] * features > KEPT_ENTRIES:
            return tables
        return self.setdefault(place, tables)
