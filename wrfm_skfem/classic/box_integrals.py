"""The equations against windowed sines, with every derivative on the test."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ..arrays import Array
from ..domain.rules import gauss
from ..spaces.windows import VANISHED, SineTests

# Gauss points on a panel, which spans two α of the window or less than a wave of any integrand.
PANEL_POINTS = 14
# Data whose last Legendre terms on a grid are below this share of them are resolved by it.
RESOLVED = 1e-10


class BoxIntegrals:
    """Integrals over [-1, 1]^dim of derivatives of the tests against smooth functions.

    A function is known on a Gauss grid of `nodes` per axis. Its interpolant is integrated axis by
    axis, on panels that resolve the window, so a steep window costs no further points.
    """

    def __init__(self, tests: SineTests, nodes: int, order: int) -> None:
        self.tests, self.nodes, self.dim = tests, nodes, len(tests.counts)
        xi, weights = _panels(tests.alpha, max(tests.counts) + nodes)
        interpolate = weights[:, None] * legvander(xi, nodes - 1) @ _to_legendre(nodes)
        self._tables = [
            [table @ interpolate for table in tests.along(axis, xi, order)]
            for axis in range(self.dim)
        ]

    def __call__(self, index: tuple[int, ...], values: Array) -> Array:
        """Return (tests, ...) for a multi-index of derivatives and values (grid, ...)."""
        rest = values.shape[1:]
        for axis, order in enumerate(index):
            done = int(np.prod(self.tests.counts[:axis]))
            values = self._tables[axis][order] @ values.reshape(done, self.nodes, -1)
        return values.reshape(len(self.tests), *rest)

    def resolves(self, values: Array) -> bool:
        """Tell whether values (grid,) are those of a function that the grid interpolates."""
        grid, last = values.reshape((self.nodes,) * self.dim), _to_legendre(self.nodes)[-2:]
        tails = (np.abs(np.tensordot(last, grid, (1, axis))).max() for axis in range(self.dim))
        return bool(max(tails) <= RESOLVED * np.abs(values).max())


@cache
def _to_legendre(count: int) -> Array:
    """Return the matrix from values at the Gauss nodes to a Legendre series."""
    return np.linalg.inv(legvander(gauss(count)[0], count - 1))


def _panels(alpha: float, waves: int) -> tuple[Array, Array]:
    rise = 1 - 2 * alpha * np.arange(VANISHED + 1)
    edges = np.unique(np.concatenate([-rise, rise, np.linspace(-1, 1, waves // 2 + 2)]))
    nodes, weights = gauss(PANEL_POINTS)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
