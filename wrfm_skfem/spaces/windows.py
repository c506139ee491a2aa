"""The paper's smooth partitions of unity, and its windowed sine tests."""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import comb, prod

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from .activations import ACTIVATIONS
from .features import Features

# The α of ψc. At twice this, neighbours overlap so far that long rows of them are dependent.
PARTITION_ALPHA = 0.025
# A logistic step is zero to rounding at this many α before its middle.
VANISHED = 38


def logistic_step(z: Array, order: int, alpha: float = PARTITION_ALPHA) -> list[Array]:
    """Return 1 / (1 + exp(-z / α)) and its derivatives up to an order."""
    series = ACTIVATIONS["tanh"].derivatives(z / (2 * alpha), order)
    return [((n == 0) + term) / 2 / (2 * alpha) ** n for n, term in enumerate(series)]


def sine_step(z: Array, order: int) -> list[Array]:
    """Return the step of ψb, which rises from -1/4 to 1/4, and its derivatives."""
    series = ACTIVATIONS["sin"].derivatives(2 * np.pi * z, order)[: order + 1]
    rising = np.abs(z) < 0.25
    slopes = [rising * term * (2 * np.pi) ** n / 2 for n, term in enumerate(series)]
    return [np.where(rising, 0.5 + slopes[0], z > 0), *slopes[1:]]


STEPS = {"b": sine_step, "c": logistic_step}


def leibniz(first: list[Array], second: list[Array]) -> list[Array]:
    """Return the derivatives of a product from those of its factors."""
    return [
        reduce(np.add, (comb(n, k) * first[k] * second[n - k] for k in range(n + 1)))
        for n in range(min(len(first), len(second)))
    ]


def _mirrored(series: list[Array]) -> list[Array]:
    return [(-1) ** n * term for n, term in enumerate(series)]


@dataclass(frozen=True, eq=False)
class Partition:
    """ψb or ψc on a grid of `counts` boxes from `lo` to `hi`, numbered with the last axis fastest.

    A function stays at one toward an outer side of the grid, so that the sum is one there too.
    """

    kind: str
    lo: Array
    hi: Array
    counts: tuple[int, ...]

    def __len__(self) -> int:
        return prod(self.counts)

    def corners(self, box: int) -> tuple[Array, Array]:
        place = np.array(np.unravel_index(box, self.counts))
        widths = (self.hi - self.lo) / self.counts
        return self.lo + place * widths, self.hi - (self.counts - place - 1) * widths

    def frame(self, box: int) -> Frame:
        return Frame.of_box(*self.corners(box), np.eye(len(self.counts)))

    def around(self, x: Array) -> list[int]:
        """Return the box of a point (dim,) and its neighbours."""
        place = ((x - self.lo) / (self.hi - self.lo) * self.counts).astype(int)
        spans = [
            range(max(p - 1, 0), min(p + 2, n)) for p, n in zip(place, self.counts, strict=True)
        ]
        return [int(np.ravel_multi_index(near, self.counts)) for near in product(*spans)]

    def profiles(self, box: int, x: Array, order: int) -> list[list[Array]]:
        """Return per axis the derivatives in x of the box's factor on that axis."""
        frame, step, found = self.frame(box), STEPS[self.kind], []
        place = np.unravel_index(box, self.counts)
        for axis, xi in enumerate(frame.local(x)):
            series = [np.full(len(xi), float(n == 0)) for n in range(order + 1)]
            if place[axis] > 0:
                series = leibniz(series, step(1 + xi, order))
            if place[axis] < self.counts[axis] - 1:
                series = leibniz(series, _mirrored(step(1 - xi, order)))
            found.append([term * frame.scaling[axis, axis] ** n for n, term in enumerate(series)])
        return found

    def derivatives(
        self, box: int, features: Features, x: Array, orders: list[tuple[int, ...]]
    ) -> list[Array]:
        """Return (points, n) for each multi-index of derivatives of ψ times the features."""
        frame, highest = self.frame(box), max(map(sum, orders))
        profiles = self.profiles(box, x, highest)
        near = np.flatnonzero(prod(profile[0] for profile in profiles))
        series = features.series(frame.local(x[:, near]), highest)
        found = [np.zeros((x.shape[1], len(features))) for _ in orders]
        for total, order in zip(found, orders, strict=True):
            for kept in product(*(range(n + 1) for n in order)):
                parts = zip(profiles, order, kept, strict=True)
                psi = prod(comb(n, k) * profile[n - k][near, None] for profile, n, k in parts)
                total[near] += psi * series[sum(kept)] * features.factor(frame.scaling, kept)
        return found


@dataclass(frozen=True)
class SineTests:
    """Products of w(ξ) sin(πk(ξ + 1) / 2) on [-1, 1]^dim, for k up to `counts` per axis.

    The window w is ψc with the width `alpha`, shrunk until it vanishes at both ends.
    """

    counts: tuple[int, ...]
    alpha: float

    def __len__(self) -> int:
        return prod(self.counts)

    def window(self, xi: Array, order: int = 0) -> list[Array]:
        middle = 1 - VANISHED * self.alpha
        rise, fall = (logistic_step(middle + z, order, self.alpha) for z in (xi, -xi))
        return leibniz(rise, _mirrored(fall))

    def along(self, axis: int, xi: Array, order: int = 0) -> list[Array]:
        """Return the derivatives (count, points) of the factors on one axis."""
        waves = np.pi / 2 * np.arange(1, self.counts[axis] + 1)[:, None]
        sines = ACTIVATIONS["sin"].derivatives(waves * (xi + 1), order)
        return leibniz(self.window(xi, order), [term * waves**n for n, term in enumerate(sines)])

    def at(self, xi: Array) -> Array:
        """Return the values (tests, points), with the last axis fastest."""
        values = np.ones((1, xi.shape[1]))
        for axis, row in enumerate(xi):
            values = (values[:, None] * self.along(axis, row)[0]).reshape(-1, len(row))
        return values
