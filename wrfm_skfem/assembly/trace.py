"""The features and tests of a space on facets, with derivatives of any order."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import qr

from ..arrays import Array
from ..domain.points import Points
from ..spaces.tests import Tests
from .blocks import Moment, Reader, Space
from .derivatives import Derivative, axes_of, chain
from .faces import tables_at

# Factors by (equation, derivative of the test, component, derivative of the solution). The keys
# of a load end after the test.
Pairing = dict[Any, Any]
# Per (equation, component), a matrix (tests, features).
Rows = defaultdict[tuple[int, int], Any]

# From this many points on, products cost more than the search for factors that repeat.
MANY_POINTS = 300
# A factor is a combination of others if they meet it to this share.
DEPENDENT = 1e-14


class Trace:
    """A space at the points of a rule."""

    def __init__(self, space: Space, points: Points) -> None:
        self.space, self.points, self.basis = space, points, space.basis
        self.tables = tables_at(space, points)
        self._gradients = space.subdomain.scaling.T @ self.basis.features.frequencies
        self._tested: dict[tuple[int, ...], Array] = {}

    @property
    def values(self) -> Array:
        """The basis functions, (points, basis functions)."""
        return self.tables.values

    def image(self, factors: dict[Derivative, Any]) -> Array:
        """Return the sum of the factors times the features' derivatives, (points, features)."""
        by_order: dict[int, list[tuple[Array, Array]]] = defaultdict(list)
        zeros = np.zeros(len(self.points))
        for derivative, value in factors.items():
            axes = axes_of(derivative)
            by_order[len(axes)].append((value + zeros, chain(self._gradients, axes)))
        parts = []
        for order, pairs in by_order.items():
            values, chains = map(np.array, zip(*pairs, strict=True))
            parts.append(values.T.dot(chains))
            parts[-1] *= self.tables.series(order)
        return sum(parts[1:], parts[0])

    def images(self, terms: Pairing, equation: int) -> dict[int, Array]:
        """Return per component what an equation's terms make of the basis, (points, functions)."""
        grouped: dict[int, dict[Derivative, Any]] = defaultdict(dict)
        for (a, _, b, derivative), value in terms.items():
            if a == equation:
                grouped[b][derivative] = value
        return {b: self.image(factors) @ self.basis.transform for b, factors in grouped.items()}

    def tested(self, axes: tuple[int, ...] = ()) -> Array:
        """Return a derivative of the tests times the weights, (tests, points)."""
        if axes not in self._tested:
            tests, scaling = self.basis.tests, self.space.subdomain.scaling
            self._tested[axes] = (
                tests.derivative(scaling[:, axes[0]]) @ self.tested(axes[1:])
                if axes
                else self.tables.tests * self.points.weights
            )
        return self._tested[axes]

    def add_to(
        self, rows: Rows, terms: Pairing, tests: "Trace | None" = None, sign: complex = 1.0
    ) -> None:
        """Add the integrals of the terms, with these features against the tests of a trace."""
        grouped, tests = _by_test(terms, sign), tests or self
        if (
            len(self.points) >= MANY_POINTS
            and len(grouped) > 2
            and self._share(rows, grouped, tests)
        ):
            return
        for (a, tested, b), factors in grouped.items():
            rows[a, b] = rows[a, b] + tests.tested(axes_of(tested)) @ self.image(factors)

    def _share(self, rows: Rows, grouped: dict[Any, dict[Derivative, Any]], tests: "Trace") -> bool:
        """Integrate only the independent ones among the terms' factors, if they are few. The
        tractions of an elastic body are all made of the normal's components."""
        kinds: dict[Any, list[tuple[int, int, Array, Any]]] = defaultdict(list)
        for (a, tested, b), factors in grouped.items():
            for derivative, value in factors.items():
                axes = axes_of(derivative)
                kinds[axes_of(tested), len(axes)].append(
                    (a, b, chain(self._gradients, axes), value)
                )
        zeros = np.zeros(len(self.points))
        spans = {k: _spanned(np.array([t[3] + zeros for t in own])) for k, own in kinds.items()}
        if sum(len(span) for _, span in spans.values()) >= len(grouped):
            return False
        for (tested, order), (shares, span) in spans.items():
            series = self.tables.series(order)
            integrals = [tests.tested(tested) @ (f[:, None] * series) for f in span]
            for (a, b, chained, _), own in zip(kinds[tested, order], shares, strict=True):
                rows[a, b] = rows[a, b] + np.tensordot(own, integrals, 1) * chained
        return True

    def add_forces(self, rows: Rows, terms: Pairing, sign: float = 1.0) -> None:
        """As `add_to`, for the first tests alone, which are affine. The terms test values."""
        if grouped := _by_test(terms, sign):
            affine = self.tables.affine * self.points.weights
        for (a, _, b), factors in grouped.items():
            for derivative, value in factors.items():
                axes = axes_of(derivative)
                moments = (affine * value) @ self.tables.series(len(axes))
                rows[a, b] = rows[a, b] + moments * chain(self._gradients, axes)

    def load(self, read: Callable[[Moment], Pairing]) -> Reader:
        """Return the reader of a load's integrals (equations, tests, times)."""

        def load(moment: Moment) -> Any:
            terms = read(moment)
            if not terms:
                return 0.0
            dtype = np.result_type(float, *terms.values())
            count = max(len(value) if np.ndim(value) == 2 else 1 for value in terms.values())
            total = np.zeros((self.space.size, len(self.basis.tests), count), dtype)
            zeros = np.zeros((1, len(self.points)))
            for (a, tested), value in terms.items():
                total[a] += self.tested(axes_of(tested)) @ (value + zeros).T
            return total

        return load


def affine_count(tests: Tests) -> int:
    """Return the number of tests up to the first degree, which come first."""
    return 1 + sum(limit > 0 for limit in tests.limits)


def _spanned(factors: Array) -> tuple[Array, Array]:
    """Write the rows of a matrix as combinations of as few of them as possible."""
    sizes = np.linalg.norm(factors, axis=1, keepdims=True)
    upper, order = qr((factors / sizes).T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(upper.diagonal()) > DEPENDENT).sum())
    shares = np.empty((len(factors), rank), upper.dtype)
    shares[order] = np.linalg.solve(upper[:rank, :rank], upper[:rank]).T
    return sizes * shares, (factors / sizes)[order[:rank]]


def _by_test(terms: Pairing, sign: complex) -> dict[Any, dict[Derivative, Any]]:
    grouped: dict[Any, dict[Derivative, Any]] = defaultdict(dict)
    for (a, tested, b, derivative), value in terms.items():
        if np.count_nonzero(value):
            grouped[a, tested, b][derivative] = value if sign == 1 else sign * value
    return grouped


def in_basis(rows: Rows, space: Space, tests: int) -> Array:
    """Return the matrix (equations * tests, columns) of rows over the features."""
    transform, size = space.basis.transform, space.size
    if size == 1 and rows:
        return rows[0, 0] @ transform
    dtype = np.result_type(float, *rows.values())
    matrix = np.zeros((size, tests, transform.shape[1], size), dtype)
    for (a, b), part in rows.items():
        matrix[a, :, :, b] = part @ transform
    return matrix.reshape(size * tests, -1)
