"""Smooth coefficients on a box, as Legendre series.

Reading a form costs far more than its few points on a face are worth, and each face is read several
times. Where the volume's rule has resolved the coefficients, their series answers instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..quadrature.adaptive import Data
from .region import Region

# A coefficient counts by its own size at each point, down to this share of its greatest.
SMALLEST = 1e-3
# The series is exact to rounding at this share.
ROUNDING = 1e-13


@dataclass(frozen=True)
class CoefficientSeries:
    """`terms` (series, degree + 1, ...) holds the distinct ones, and `rows` names that of each key
    that is not among the `constants`."""

    terms: Array
    rows: dict[Any, int]
    constants: Data

    @classmethod
    def of(
        cls, region: Region, data: Data, degree: int, accuracy: float
    ) -> "CoefficientSeries | None":
        """Return the series up to a degree per axis, if they meet the data to an accuracy.

        The rule has several more points per axis than that, so the check is no interpolation.
        """
        distinct: list[Array] = []
        rows: dict[Any, int] = {}
        for key, value in data.items():
            if np.ndim(value):
                alike = (n for n, other in enumerate(distinct) if np.array_equal(other, value))
                rows[key] = next(alike, len(distinct))
                distinct += [value] * (rows[key] == len(distinct))
        values = np.array(distinct)
        terms, sizes = region.moments(values, degree), np.abs(values)
        largest = sizes.max(axis=1, keepdims=True)
        allowed = accuracy * np.maximum(sizes, SMALLEST * largest) + ROUNDING * largest
        if (np.abs(region.sums(terms) - values) > allowed).any():
            return None
        return cls(terms, rows, {key: value for key, value in data.items() if key not in rows})

    def __call__(self, sums: Callable[[Array], Array]) -> Data:
        """Return the coefficients at the points where `sums` evaluates series."""
        values = sums(self.terms)
        return self.constants | {key: values[row] for key, row in self.rows.items()}
