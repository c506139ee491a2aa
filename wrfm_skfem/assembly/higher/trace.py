"""The features and tests of a space at points, with derivatives of any order."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.points import Points
from ...problem.strong import MultiIndex
from ..blocks import Space
from .symbols import Pairing

# Per (equation, component), a matrix (tests, features).
Rows = defaultdict[tuple[int, int], Any]


class Trace:
    """`order` is the highest derivative that will be asked for."""

    def __init__(self, space: Space, points: Points, order: int) -> None:
        self.basis, self.points, self.scaling = space.basis, points, space.subdomain.scaling
        self.xi = space.subdomain.patch.frame.local(points.x)
        self.series = self.basis.features.series(self.xi, order)
        self._tested: dict[MultiIndex, Array] = {}

    def applied(self, factors: dict[MultiIndex, Any]) -> Array:
        """Return the sum of the factors times the features' derivatives, (points, features)."""
        image: Any = 0.0
        for order in set(map(sum, factors)):
            own = [index for index in factors if sum(index) == order]
            values = np.array([np.broadcast_to(factors[index], len(self.points)) for index in own])
            chain = np.array([self.basis.features.factor(self.scaling, index) for index in own])
            image = image + (values.T @ chain) * self.series[order]
        return image

    def tested(self, index: MultiIndex) -> Array:
        """Return a derivative of the tests times the weights, (tests, points)."""
        if not any(index):
            return self._values
        if index not in self._tested:
            axis = int(np.argmax(index))
            lower = tuple(count - (k == axis) for k, count in enumerate(index))
            slope = self.basis.tests.derivative(self.scaling[:, axis])
            self._tested[index] = slope @ self.tested(lower)
        return self._tested[index]

    def add_to(self, rows: Rows, tests: "Trace", terms: Pairing, sign: float) -> None:
        """Add the integrals of the terms, with these features against the tests of a trace."""
        grouped: dict[Any, dict[MultiIndex, Any]] = defaultdict(dict)
        for (a, tested, b, index), value in terms.items():
            if np.any(value):
                grouped[a, tested, b][index] = sign * value
        for (a, tested, b), factors in grouped.items():
            rows[a, b] = rows[a, b] + tests.tested(tested) @ self.applied(factors)

    @cached_property
    def _values(self) -> Array:
        return self.basis.tests.values(self.xi) * self.points.weights
