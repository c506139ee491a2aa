"""The box around a subdomain, in whose coordinates features and tests are written."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array

# A slanted box must be this much smaller than the upright one to be preferred.
WORTH_SLANTING = 0.75


@dataclass(frozen=True)
class Frame:
    """Maps x to xi = `scaling` @ (x - `centre`), which lies in [-1, 1] on every axis."""

    centre: Array
    scaling: Array

    def local(self, x: Array) -> Array:
        return self.scaling @ (x - self.centre[:, None])

    @cached_property
    def half_widths(self) -> Array:
        return 1 / np.sqrt((self.scaling**2).sum(axis=1))

    @cached_property
    def axes(self) -> Array:
        """The inverse of the scaling, whose rows are at right angles."""
        return self.scaling.T * self.half_widths**2

    @property
    def volume(self) -> float:
        return float((2 * self.half_widths).prod())

    @classmethod
    def of_box(cls, lo: Array, hi: Array, rotation: Array) -> "Frame":
        """Return the frame of a box in the coordinates x @ `rotation`."""
        return cls(rotation @ (lo + hi) / 2, (rotation * 2 / (hi - lo)).T)

    @classmethod
    def around(cls, x: Array, rotation: Array, margin: float = 0.0) -> "Frame":
        """Return a tight frame around points (dim, n), along `rotation` unless slanting pays."""
        middle = x.mean(axis=1)
        offsets = x - middle[:, None]
        frames = []
        for axes in (rotation, np.linalg.eigh(offsets @ offsets.T)[1]):
            y = axes.T @ offsets
            lo, hi = y.min(axis=1), y.max(axis=1)
            box = cls.of_box(lo - margin * (hi - lo), hi + margin * (hi - lo), axes)
            frames.append(cls(box.centre + middle, box.scaling))
        return frames[frames[1].volume < WORTH_SLANTING * frames[0].volume]
