"""Deflections of thin plates: biharmonic functions Re(z̄ φ + χ) with analytic φ and χ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .analytic import angle_beside_cut, away_from


@dataclass(frozen=True, eq=False)
class Deflections:
    """t^λ and t̄ t^(λ - 1) for the `exponents`, each with t = (z - vertex) / scale for one of the
    `vertices` and `scales`. The branch cut is at t < 0. Real and imaginary parts make four members.
    The exponent zero has only the first.

    `is_coarse` marks the exponents of the coarser level.
    """

    vertices: Array
    scales: Array
    exponents: Array
    is_coarse: Array

    def derivatives(self, x: Array, inward: Array, indices: Sequence[tuple[int, ...]]) -> Array:
        """Return (indices, n, members): so many derivatives by x and by y for each index."""
        way = ([1, 1j] @ inward)[:, None] / self.scales
        arms = away_from([1, 1j] @ x, self.vertices, [1, 1j] @ inward)
        t = arms / self.scales
        power = np.exp(self.exponents * (np.log(np.abs(t)) + 1j * angle_beside_cut(t, way)))
        plain, lower = [power], [power / arms * (self.exponents > 0)]
        for n in range(max(map(sum, indices))):
            plain.append(plain[n] * (self.exponents - n) / arms)
            lower.append(lower[n] * (self.exponents - 1 - n) / arms)
        found = []
        for a, b in indices:
            mixed = arms.conj() * lower[a + b] + (a - b) * lower[a + b - 1]
            found.append(np.stack([plain[a + b], mixed], axis=2) * 1j**b)
        return np.array(found).view(float).reshape(len(indices), len(t), -1)

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        return self.derivatives(x, inward, [(0, 0), (1, 0), (0, 1)][: 1 + 2 * gradient])[None]

    def coarse(self) -> Array:
        return np.repeat(self.is_coarse, 4)


@dataclass(frozen=True, eq=False)
class LoadedPlate:
    """One member, whose bi-Laplacian is a uniform `pressure` and the `forces` at some `points`:
    r⁴ / 64 about a `centre`, and r² log(r / `radius`) / 8π about each point."""

    centre: complex
    radius: float
    pressure: float
    points: Array
    forces: Array

    def derivatives(self, x: Array, inward: Array, indices: Sequence[tuple[int, ...]]) -> Array:
        """As for `Deflections`, up to the third order."""
        z = [1, 1j] @ x
        w, arms = z - self.centre, away_from(z, self.points, [1, 1j] @ inward)
        logarithm = np.log(arms / self.radius)
        slopes = [arms * logarithm, logarithm + 1, 1 / arms, -1 / arms**2]
        squares = [w**2, 2 * w, 2 + 0 * w, 0 * w]
        found = []
        for a, b in indices:
            near = arms.conj() * slopes[a + b] + (a - b) * slopes[a + b - 1]
            # The factors of ∂ⁿ⁻ᵏ ∂̄ᵏ in the derivative, for k = 0, 1, 2.
            shares = [1, a - b, ((a - b) ** 2 - a - b) / 2][: a + b + 1]
            uniform = sum(c * squares[a + b - k] * squares[k].conj() for k, c in enumerate(shares))
            total = near @ self.forces / (8 * np.pi) + uniform * self.pressure / 64
            found.append((total * 1j**b).real)
        return np.array(found)[:, :, None]

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        return self.derivatives(x, inward, [(0, 0), (1, 0), (0, 1)][: 1 + 2 * gradient])[None]

    def coarse(self) -> Array:
        return np.ones(1, bool)
