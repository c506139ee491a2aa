"""Test functions of the weak method: Legendre products on the reference box.

They are what sines on an enlarged box tend to as the box grows. They hold the constant, which
makes each subdomain conservative, and Gauss rules integrate them exactly.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..domain.rules import gauss
from .degrees import multi_indices

# With more tests than this, their derivatives are applied sooner as sparse matrices.
WORTH_SPARSE = 200


def legendre(xi: Array, degree: int) -> Array:
    """Return the polynomials of mean square one on [-1, 1], shape (degree + 1, *xi.shape)."""
    table = np.empty((degree + 1, *xi.shape))
    table[0] = 1
    if degree:
        np.multiply(xi, np.sqrt(3), out=table[1])
    steps = _recurrence(degree)
    for n in range(1, degree):
        row = np.multiply(xi, table[n], out=table[n + 1])
        row -= steps[n] * table[n - 1]
        row *= 1 / steps[n + 1]
    return table


@cache
def _recurrence(degree: int) -> list[float]:
    return [0.0] + [n / (4 * n * n - 1) ** 0.5 for n in range(1, degree + 1)]


@cache
def legendre_at_gauss(count: int, degree: int) -> Array:
    return legendre(gauss(count)[0], degree)


class Tests:
    """The Legendre products up to the `limits` per axis, as `multi_indices` chooses them.

    `indices` (dim, n) holds their degrees per axis, in order of total degree.
    """

    def __init__(self, limits: tuple[int, ...]) -> None:
        self.limits, self.degree = limits, max(limits)
        self.indices = multi_indices(limits)

    def __len__(self) -> int:
        return self.indices.shape[1]

    def __reduce__(self) -> tuple[object, ...]:
        return tests_up_to, (self.limits,)

    def values(self, xi: Array) -> Array:
        """Return (n, points) at xi (dim, points)."""
        return self.products(legendre(xi, self.degree))

    def products(self, table: Array) -> Array:
        """Return (n, points) from the polynomials (degrees, dim, points) along each axis."""
        values = table[self.indices[0], 0]
        for axis in range(1, table.shape[1]):
            values *= table[self.indices[axis], axis]
        return values

    @cached_property
    def total_degrees(self) -> Array:
        return self.indices.sum(axis=0)

    @cached_property
    def affine(self) -> Array:
        """The matrix (1 + dim, n) that writes 1 and each xi in the tests, if they hold it."""
        powers = np.eye(len(self.limits) + 1)
        picks = (self.indices[:, None] == powers[1:, :, None]).all(axis=0)
        return picks / np.where(powers[0], 1, np.sqrt(3))[:, None]

    @cached_property
    def parities(self) -> Array:
        """A number for each test, the same for those that are even along the same axes."""
        return 2 ** np.arange(len(self.limits)) @ (self.indices % 2)

    @cached_property
    def partial_products(self) -> list[Array]:
        """As one axis after the other joins the last, which products of its degrees with those
        kept so far are part of a test. The last pick gives the tests in order."""
        picks, place, kept = [], self.indices[-1], self.degree + 1
        for own in self.indices[-2::-1]:
            needed, place = np.unique(own * kept + place, return_inverse=True)
            picks.append(needed)
            kept = len(needed)
        return [*picks[:-1], picks[-1][place]] if picks else []

    def derivative(self, direction: Array) -> Array:
        """Return the matrix (n, n) that takes the tests to their derivatives along a direction."""
        return sum(step * self._derivatives[axis] for axis, step in enumerate(direction) if step)  # type: ignore[return-value]

    def stiffness(self, factors: Array, gram: Array | None) -> Array:
        """Return the means of factors[k, l] times the derivatives of two tests along k and l.

        `gram` holds the means of their plain products, or None where they are orthonormal.
        """
        total = np.zeros((len(self), len(self)))
        for axis, row in enumerate(factors):
            if gram is None and np.count_nonzero(row) == (row[axis] != 0):
                total[self._lines[axis]] += row[axis] * self._bendings[axis]
            elif row.any():
                slopes = self._sparse_derivatives if len(self) > WORTH_SPARSE else self._derivatives
                along: Any = sum(step * slopes[other] for other, step in enumerate(row) if step)
                images = self.derivative(row) if gram is None else along @ gram
                total += slopes[axis] @ np.ascontiguousarray(images.T)
        return total

    @cached_property
    def times_axis(self) -> list[Array]:
        """Per axis the matrix (n, n) that multiplies the tests by xi, less the highest degree."""
        steps = np.diag(_recurrence(self.degree)[1:], 1)
        return self._along_axes(steps + steps.T)

    @cached_property
    def _derivatives(self) -> list[Array]:
        return self._along_axes(self._derivative_on_a_line())

    @cached_property
    def _sparse_derivatives(self) -> list[Any]:
        return [csr_array(matrix) for matrix in self._derivatives]

    @cached_property
    def _bendings(self) -> list[Array]:
        """The entries on the `_lines` of each axis."""
        line = self._derivative_on_a_line()
        return self._on_lines(line @ line.T)

    def _derivative_on_a_line(self) -> Array:
        degrees = np.arange(self.degree + 1)
        gaps = degrees[:, None] - degrees
        return np.sqrt(np.outer(2 * degrees + 1, 2 * degrees + 1)) * ((gaps > 0) & (gaps % 2 == 1))

    def _along_axes(self, line: Array) -> list[Array]:
        matrices = [np.zeros((len(self), len(self))) for _ in self.limits]
        for matrix, places, entries in zip(
            matrices, self._lines, self._on_lines(line), strict=True
        ):
            matrix[places] = entries
        return matrices

    def _on_lines(self, line: Array) -> list[Array]:
        pairs = zip(self.indices, self._lines, strict=True)
        return [line[own[rows], own[columns]] for own, (rows, columns) in pairs]

    @cached_property
    def _lines(self) -> list[tuple[Array, ...]]:
        """Per axis, the pairs of tests that differ along it alone."""
        places = (self.degree + 1) ** np.arange(len(self.limits))
        codes = (places @ self.indices - places[:, None] * self.indices).astype(np.int32)
        return [divmod(np.flatnonzero(code[:, None] == code), len(self)) for code in codes]


@cache
def tests_up_to(limits: tuple[int, ...]) -> Tests:
    return Tests(limits)
