"""Integrals of tests against features, by way of a small Gauss grid on the subdomain's box.

The mesh's quadrature, times a coefficient, is folded into weights on that grid. The features
are then evaluated on the grid alone, one axis at a time, however fine the mesh is.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ..arrays import Array
from ..domain.rules import gauss, tensor_points
from .features import Features
from .tests import Tests, legendre, legendre_at_gauss

# Entries per temporary array: small enough to stay in the processor's cache.
CHUNK = 2**17


def legendre_moments(xi: Array, weights: Array, degree: int) -> Array:
    """Return the sums of weights (..., points) times every Legendre product up to a degree.

    The result has shape (..., degree + 1, ..., degree + 1), with one such axis per axis of xi.
    """
    dim, count = xi.shape
    rows = weights.reshape(-1, count)
    width = len(rows) * (degree + 1) ** (dim - 1)
    total = np.zeros((width, degree + 1), dtype=weights.dtype)
    step = max(CHUNK // max(width, dim * (degree + 1)), 256)
    for start in range(0, count, step):
        table = legendre(xi[:, start : start + step], degree)
        partial = rows[:, start : start + step]
        for axis in range(dim - 1):
            partial = (partial[:, None] * table[:, axis]).reshape(-1, table.shape[2])
        total += partial @ table[:, -1].T
    return total.reshape(*weights.shape[:-1], *(degree + 1,) * dim)


def legendre_sums(xi: Array, coefficients: Array) -> Array:
    """Return the values (rows, points) of series (rows, degree + 1, ..., degree + 1)."""
    dim, count = xi.shape
    length = coefficients.shape[-1]
    flat = coefficients.reshape(-1, length)
    values = np.empty((len(coefficients), count), dtype=coefficients.dtype)
    step = max(CHUNK // max(len(flat), dim * length), 256)
    for start in range(0, count, step):
        table = legendre(xi[:, start : start + step], length - 1)
        partial = flat @ table[:, -1]
        for axis in range(dim - 2, -1, -1):
            partial = partial.reshape(-1, length, table.shape[2])
            partial = np.einsum("rkn,kn->rn", partial, table[:, axis])
        values[:, start : start + step] = partial
    return values


def fold(xi: Array, weights: Array, count: int) -> Array:
    """Return weights on a Gauss grid that sum polynomials below `count` as the points do."""
    return to_grid(legendre_moments(xi, weights, count - 1), len(xi))


def to_grid(moments: Array, dim: int) -> Array:
    """Return the weights on a Gauss grid that have these Legendre moments."""
    count = moments.shape[-1]
    return along_axes(moments, legendre_at_gauss(count, count - 1) * gauss(count)[1] / 2, dim)


def along_axes(array: Array, matrix: Array, dim: int) -> Array:
    """Multiply each of the last `dim` axes by a matrix (old, new)."""
    array, (old, new) = array @ matrix, matrix.shape
    for done in range(1, dim):
        shape = array.shape[: -done - 1] + (new,) * (done + 1)
        array = (matrix.T @ array.reshape(-1, old, new**done)).reshape(shape)
    return array


@dataclass(frozen=True)
class GaussGrid:
    """A rule with `nodes` per axis. Its `weights` are one array, or a list of one per axis."""

    nodes: list[Array]
    weights: Array | list[Array]

    def gram(self, tests: Tests) -> Array:
        """Return the integrals of tests times tests."""
        tables = self._tables(tests)
        pairs = zip(tables, tests.indices, strict=True)
        return self._contract(tests, tables, [table[own].T for table, own in pairs])

    def series(self, tests: Tests, features: Features, order: int) -> list[Array]:
        """Return the integrals (tests, features) of the activation's derivatives up to an order."""
        if isinstance(self.weights, np.ndarray) and np.iscomplexobj(self.weights):
            real, imaginary = (
                GaussGrid(self.nodes, part).series(tests, features, order)
                for part in (self.weights.real, self.weights.imag)
            )
            return [a + 1j * b for a, b in zip(real, imaginary, strict=True)]
        tables, waves = self._tables(tests), _waves(features, tuple(map(len, self.nodes)))
        if waves is None:
            return self._sampled_series(tests, features, order, tables)
        product = self._contract(tests, tables, waves)
        series = [np.ascontiguousarray(product.imag), np.ascontiguousarray(product.real)]
        while len(series) <= order:
            series.append(-series[-2])
        return series

    def _tables(self, tests: Tests) -> list[Array]:
        return [legendre_at_gauss(len(nodes), tests.degree) for nodes in self.nodes]

    def _contract(self, tests: Tests, tables: list[Array], factors: list[Array]) -> Array:
        """Integrate the tests against functions that are products of one factor per axis."""
        if isinstance(self.weights, list):
            axes = zip(tables, self.weights, factors, tests.indices, strict=True)
            return reduce(np.multiply, (((t * w) @ f)[own] for t, w, f, own in axes))
        step = max(4 * CHUNK // self.weights.size, 8)
        parts = [
            _contract_grid(self.weights, tests, tables, [f[:, at : at + step] for f in factors])
            for at in range(0, factors[0].shape[1], step)
        ]
        return np.concatenate(parts, axis=1)

    def _sampled_series(
        self, tests: Tests, features: Features, order: int, tables: list[Array]
    ) -> list[Array]:
        weights = self.weights
        weights = reduce(np.multiply.outer, weights) if isinstance(weights, list) else weights
        points, step = tensor_points(self.nodes), max(4 * CHUNK // weights.size, 1)
        parts = []
        for start in range(0, len(features), step):
            some = features[np.arange(start, min(start + step, len(features)))]
            values = np.array(some.series(points, order)).reshape(-1, *weights.shape, len(some))
            values *= weights[..., None]
            for table in tables:
                values = np.tensordot(values, table, (1, 1))
            parts.append(values[(..., *tests.indices)].transpose(0, 2, 1))
        return list(np.concatenate(parts, axis=2))


@lru_cache(maxsize=32)
def _waves(features: Features, counts: tuple[int, ...]) -> list[Array] | None:
    """Like boxes have the same features and grids."""
    return features.waves([gauss(count)[0] for count in counts])


def _contract_grid(
    weights: Array, tests: Tests, tables: list[Array], factors: list[Array]
) -> Array:
    count, dtype = factors[0].shape[1], factors[0].dtype
    last = np.ascontiguousarray(tables[-1].T[:, :, None] * factors[-1][:, None, :])
    # Real matrices act on the real and imaginary parts alike, at half the cost.
    partial = weights.reshape(-1, len(last)) @ last.reshape(len(last), -1).view(float)
    partial = partial.view(dtype).reshape(-1, tests.degree + 1, count)
    for axis, needed in zip(range(len(tables) - 2, -1, -1), tests.partial_products, strict=True):
        nodes, done = len(factors[axis]), partial.shape[1]
        partial = partial.reshape(-1, nodes, done, count)
        partial *= factors[axis][:, None, :]
        partial = tables[axis] @ partial.reshape(len(partial), nodes, -1).view(float)
        partial = np.take(partial.view(dtype).reshape(len(partial), -1, count), needed, axis=1)
    return partial[0]
