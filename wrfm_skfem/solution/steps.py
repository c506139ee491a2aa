"""A field in time: a few shapes in space, with amplitudes that are polynomials on each step."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial.legendre import legvander

from ..arrays import Array
from ..domain.points import Points
from ..domain.triangulation import Triangulation
from .features import Cover, FeatureField
from .field import Pieces

_OWN = ("shapes", "times", "amplitudes", "errors")


@dataclass(frozen=True, eq=False)
class StepField:
    """Step k runs from `times[k]` to `times[k + 1]`, and holds its end but not its start.

    `shapes` (features, components, n) are coefficients of the cover's features. `amplitudes`
    (steps, n, degrees) give their factors, as Legendre series over each step.
    """

    kind: ClassVar[str] = "steps"
    cover: Cover
    shapes: Array
    times: Array
    amplitudes: Array
    errors: Array

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        assert t is not None
        return self.at(t).evaluate(points, None, gradient)

    def pieces(self, t: float | None) -> Pieces:
        return self.at(self.times[0]).pieces(None)

    def at(self, t: float) -> FeatureField:
        if (known := self._last.get(t)) is not None:
            return known
        step = int(np.clip(np.searchsorted(self.times, t) - 1, 0, len(self.amplitudes) - 1))
        start, end = self.times[step : step + 2]
        moment, degree = 2 * (t - start) / (end - start) - 1, self.amplitudes.shape[2] - 1
        # One layout in memory, so that a saved solution rounds as the original did.
        factors = np.ascontiguousarray(self.amplitudes[step]) @ legvander(moment, degree)[0]
        field = FeatureField(self.cover, np.ascontiguousarray(self.shapes) @ factors, self.errors)
        self._last.clear()
        return self._last.setdefault(t, field)

    @cached_property
    def _last(self) -> dict[float, FeatureField]:
        return {}

    def to_arrays(self) -> dict[str, Array]:
        return self.cover.to_arrays() | {name: getattr(self, name) for name in _OWN}

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        return cls(Cover.from_arrays(triangulation, arrays), *(arrays[name] for name in _OWN))
