"""The response of the whole space to point sources, in 3D."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from .operators import Diffusion, Lame


@dataclass(frozen=True, eq=False)
class Monopoles:
    """exp(ikr) / r about each of the `points` (n, 3), where r = |`stretch` (x - point)|.

    A real k gives the cosine, and an imaginary one decay.
    """

    points: Array
    stretch: Array
    wave_squared: Any

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        arms = np.tensordot(self.stretch, _away_from(x, self.points), 1)
        r, k = np.linalg.norm(arms, axis=0), np.sqrt(self.wave_squared + 0j)
        rate = 1j * (k if k.imag >= 0 else -k)
        jets = (np.exp(rate * r) / r)[None]
        if gradient:
            slopes = jets * (rate - 1 / r) / r * np.tensordot(self.stretch.T, arms, 1)
            jets = np.concatenate([jets, slopes])
        return (jets if np.iscomplexobj(self.wave_squared) else jets.real)[None]

    def coarse(self) -> Array:
        return np.ones(len(self.points), dtype=bool)


@dataclass(frozen=True, eq=False)
class PointForces:
    """Kelvin's solution (1 + `give`) F / r + (1 - `give`) (F·x) x / r³, for a unit force F along
    each axis at each of the `points`. A `pressure` factor that is not zero adds that times F·x / r³
    as a fourth component."""

    points: Array
    give: float
    pressure: Any

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        arms, units = np.repeat(_away_from(x, self.points), 3, axis=2), np.eye(3)
        r, forces = np.linalg.norm(arms, axis=0), np.tile(units, len(self.points))[:, None]
        along = (forces * arms).sum(axis=0) / r**3
        values = (1 + self.give) * forces / r + (1 - self.give) * along * arms
        jets = np.concatenate([values, self.pressure * along[None]])[:, None]
        if gradient:
            slopes = forces / r**3 - 3 * along * arms / r**2
            spread = arms[:, None] * slopes + along * units[:, :, None, None]
            shear = (1 - self.give) * spread - (1 + self.give) * forces[:, None] * arms / r**3
            jets = np.concatenate([jets, np.concatenate([shear, self.pressure * slopes[None]])], 1)
        return jets[: 3 + bool(self.pressure)]

    def coarse(self) -> Array:
        return np.ones(3 * len(self.points), dtype=bool)


def poles_at(kind: Diffusion | Lame, points: Array) -> Monopoles | PointForces:
    if isinstance(kind, Diffusion):
        return Monopoles(points, kind.stretch, kind.wave_squared)
    return PointForces(
        points, (kind.kolosov - 1) / (kind.kolosov + 1), -kind.pressure / (kind.kolosov + 1)
    )


def source_weights(kind: Diffusion | Lame, strengths: Array) -> Array:
    """Return the factors of those members for sources (n, components)."""
    if isinstance(kind, Diffusion):
        return strengths[:, 0] / (4 * np.pi * kind.conductivity)
    return strengths[:, :3].ravel() / (8 * np.pi * kind.shear)


def _away_from(x: Array, points: Array) -> Array:
    """Return x - points (3, n, m), with an x that is on a point moved off by a rounding error."""
    arms = x[:, :, None] - points.T[:, None]
    arms[0] += ~arms.any(axis=0) * np.spacing(np.abs(points).max() + 1e-30)
    return arms
