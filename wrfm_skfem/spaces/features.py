"""Random features on the reference box [-1, 1]^dim."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from math import comb, exp, lgamma, log, prod

import numpy as np

from ..arrays import Array
from .activations import ACTIVATIONS, CACHED_ENTRIES, sine_and_cosine

# Size of the highest mode that a feature set adds. Lower frequencies fit smooth functions better,
# until the features become dependent to rounding.
FAINTEST_MODE = 1e-9
# Below this wave number, low frequencies do better than matching ones.
OSCILLATORY = 4.0
# With a degree per axis, the last mixed power may be this much fainter than the last pure one.
# That keeps frequencies across a thin part low, whose stray high powers would lock its bending.
MIXED_MODES = 300.0
# Random frequencies that are drawn along an axis for each one that is kept.
CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class Features:
    """The functions activation(`frequencies`.T @ xi + `phases`), with shapes (dim, n) and (n,)."""

    frequencies: Array
    phases: Array
    activation: str

    def __len__(self) -> int:
        return len(self.phases)

    def __getitem__(self, index: Array) -> "Features":
        return Features(self.frequencies[:, index], self.phases[index], self.activation)

    @classmethod
    def draw(cls, count: int, dim: int, radius: float, activation: str, seed: int) -> "Features":
        """Draw frequencies from a ball. The first is zero, so that constants are exact."""
        rng = np.random.default_rng([seed, count, dim])
        directions = rng.normal(size=(dim, count))
        # One radius from each shell of equal volume, so that no draw leaves a wide gap.
        shells = (rng.permutation(count) + rng.random(count)) / count
        frequencies = directions * shells ** (1 / dim) / np.linalg.norm(directions, axis=0)
        spread = np.pi if ACTIVATIONS[activation].phase is not None else 1.0
        phases = rng.uniform(-spread, spread, count)
        frequencies[:, 0], phases[0] = 0.0, np.pi / 4
        return cls(radius * frequencies, phases, activation)

    @classmethod
    def draw_on_grid(cls, indices: Array, radius: float, activation: str, seed: int) -> "Features":
        """Draw frequencies per axis, and combine them as the multi-indices (dim, n) say.

        Divided differences in the frequency turn the feature of index a into xi^a, plus higher
        powers that vanish with the radius. So the features resolve each axis to its own degree,
        and the leading ones span the leading powers.
        """
        degrees, rows = indices.max(axis=1).tolist(), []
        for axis, degree in enumerate(degrees):
            rng = np.random.default_rng([seed, degree, axis])
            room = comb(max(degrees), degree) * (MIXED_MODES if degree < max(degrees) else 1)
            share = room ** (-1 / max(degree, 1))
            rows.append(share * radius * _spread_out(degree + 1, rng)[indices[axis]])
        return cls(np.array(rows), np.full(indices.shape[1], np.pi / 4), activation)

    def series(self, xi: Array, order: int) -> list[Array]:
        """Return the activation's derivatives up to an order, each (points, n)."""
        arguments = xi.T @ self.frequencies
        arguments += self.phases
        return ACTIVATIONS[self.activation].derivatives(arguments, order)

    def series_on_grids(self, grids: Sequence[list[Array]], order: int) -> list[Array]:
        """The same on tensor grids with the given nodes per axis, or nothing unless the features
        factor by axis. A product costs far less than a sine."""
        sizes = [prod(map(len, nodes)) for nodes in grids]
        series = [np.empty((sum(sizes), len(self))) for _ in range(2)]
        for nodes, size, end in zip(grids, sizes, accumulate(sizes), strict=True):
            if (waves := self.waves(nodes)) is None:
                return []
            product = reduce(lambda a, b: (a[:, None] * b).reshape(-1, len(self)), waves)
            series[0][end - size : end], series[1][end - size : end] = product.imag, product.real
        while len(series) <= order:
            series.append(-series[-2])
        return series

    def at_last(self, value: float) -> "Features":
        """Return the features of one axis less, with the last held at a value."""
        phases = self.phases + value * self.frequencies[-1]
        return Features(self.frequencies[:-1], phases, self.activation)

    def sums(self, xi: Array, coefficients: Array, scaling: Array | None = None) -> Array:
        """Return (k, 1, points) for coefficients (n, k), and with a scaling the gradient too."""
        dim, count = xi.shape
        # One layout in memory, so that a saved solution rounds as the original did.
        lines = np.ascontiguousarray(np.vstack([self.frequencies, self.phases]).T)
        weights = np.ascontiguousarray(coefficients.T)
        jets = np.empty((len(weights), 1 + dim * (scaling is not None), count), weights.dtype)
        padded, step = np.vstack([xi, np.ones(count)]), max(CACHED_ENTRIES // len(self), 16)
        if scaling is not None:
            slopes = weights[:, None] * (lines[:, :-1] @ np.ascontiguousarray(scaling)).T
        for start in range(0, count, step):
            some = slice(start, start + step)
            series = ACTIVATIONS[self.activation].derivatives(lines @ padded[:, some], 1)
            jets[:, 0, some] = weights @ series[0]
            if scaling is not None:
                jets[:, 1:, some] = slopes @ series[1]
        return jets

    def derivatives(self, xi: Array, scaling: Array, orders: list[tuple[int, ...]]) -> list[Array]:
        """Return (points, n) for each multi-index of derivatives in x, where xi = scaling @ x."""
        series = self.series(xi, max(map(sum, orders)))
        return [series[sum(order)] * self.factor(scaling, order) for order in orders]

    def factor(self, scaling: Array, order: tuple[int, ...]) -> Array:
        """Return what the chain rule puts before each feature for a multi-index."""
        return ((scaling.T @ self.frequencies) ** np.array(order)[:, None]).prod(axis=0)

    def waves(self, nodes: list[Array]) -> list[Array] | None:
        """Return per axis a complex (nodes, n). The features are their product's imaginary part."""
        shift = ACTIVATIONS[self.activation].phase
        if shift is None:
            return None
        counts = [*map(len, nodes)]
        arguments = np.concatenate(nodes)[:, None] * self.frequencies.repeat(counts, axis=0)
        arguments[: counts[0]] += self.phases + shift
        table = np.empty(arguments.shape, dtype=complex)
        table.imag, table.real = sine_and_cosine(arguments)
        return [table[end - n : end] for n, end in zip(counts, accumulate(counts), strict=True)]


def _spread_out(count: int, rng: np.random.Generator) -> Array:
    """Return zero and then random points of [-1, 1], each far from those before it (Leja)."""
    candidates, chosen = rng.uniform(-1, 1, CANDIDATES * count), [0.0]
    distances = np.ones(len(candidates))
    while len(chosen) < count:
        distances *= 2 * np.abs(candidates - chosen[-1])
        chosen.append(candidates[distances.argmax()])
    return np.array(chosen)


def count_of_degree(degree: int, dim: int) -> int:
    """Return the number of polynomials up to a total degree: as many features match their power."""
    return comb(degree + dim, dim)


def degree_of_count(count: int, dim: int) -> int:
    """Return the lowest degree that has at least `count` polynomials."""
    degree = max(int(exp((log(count) + lgamma(dim + 1)) / dim)) - dim, 0)
    while count_of_degree(degree, dim) < count:
        degree += 1
    return degree


def smooth_radius(degree: int, activation: str) -> float:
    """Return the lowest frequency radius at which features of this degree stay independent."""
    degree = max(degree, 2)
    if ACTIVATIONS[activation].phase is None:
        # Coefficients of tanh fall geometrically, at a rate set by its poles at +-i pi / 2.
        return float(np.pi / 2 / np.sinh(-log(FAINTEST_MODE) / degree))
    return min(2 * exp((log(FAINTEST_MODE) + lgamma(degree + 1)) / degree), 0.7 * degree)


def wave_number(energy: Array) -> float:
    """Return the frequency that suits a function with these squares per degree, or 0.

    A wave's degrees stay level up to its wave number, and then drop.
    """
    level = float(np.flatnonzero(energy[1:] >= 0.1 * energy[1:].max())[-1] + 1.5)
    return level if level > OSCILLATORY else 0.0


def exact_degree(radius: float) -> int:
    """Return the polynomial degree that holds sines up to this frequency to rounding."""
    degree = int(radius) + 1
    while degree * log(radius / 2) - lgamma(degree + 1) > log(1e-16):
        degree += 1
    return degree
