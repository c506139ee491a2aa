"""A vector of the weak method, as the state at which a nonlinear term is read."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.discretization import DiscreteSystem
from ..domain.points import Points
from ..problem.linearisation import State
from ..solution.features import FeatureField
from ..spaces.subdomain import Subdomain


class Iterate:
    """A function on the subdomains of a system. It can be read on their parts too."""

    def __init__(self, system: DiscreteSystem, vector: Array) -> None:
        self.field = system.field(vector, np.zeros(len(system.spaces)))
        self._numbers = {space.subdomain.patch: n for n, space in enumerate(system.spaces)}
        self._sides: dict[int, _OnPatch] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"field": self.field, "_numbers": {}, "_sides": {}}

    def __call__(self, points: Points) -> Array:
        return self.field.evaluate(points, None, True)

    def on(self, subdomain: Subdomain) -> State:
        patch = subdomain.patch
        if patch not in self._numbers:
            self._numbers[patch] = self.field.cover.finder.holder(patch)
        number = self._numbers[patch]
        return self._sides.setdefault(number, _OnPatch(self.field, number))


class _OnPatch:
    """It remembers its values, since each term and each chord step reads the same rules."""

    def __init__(self, field: FeatureField, number: int) -> None:
        self.field, self.number = field, number
        self._known: dict[int, tuple[Points, Array]] = {}

    def __call__(self, points: Points) -> Array:
        if id(points) not in self._known:
            self._known[id(points)] = points, self.field.on_patch(self.number, points.x, None, True)
        return self._known[id(points)][1]
