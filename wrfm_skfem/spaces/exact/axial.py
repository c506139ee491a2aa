"""Harmonic functions in 3D that go as a power of z = x + iy about a straight line, the axis of s.

Each is Re(phase z^λ) times a profile H(s, q), with q = |z|².
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array
from .analytic import angle_beside_cut


@dataclass(frozen=True, eq=False)
class Axial(ABC):
    """A family in the coordinates (x, y, s) = `axes` @ (point - `origin`), with the branch cut at
    z < 0. Each of the `exponents` has one of the `phases`. Where that is zero, it has 1 and i."""

    origin: Array
    axes: Array
    exponents: Array
    phases: Array

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        (xi, eta, s), way = self.axes @ (x - self.origin[:, None]), [1, 1j] @ self.axes[:2] @ inward
        z, rounding = (
            xi + 1j * eta,
            8 * np.spacing(np.abs(self.axes).max() * np.abs(self.origin).max() + 1),
        )
        is_on = np.abs(z) < rounding
        z[is_on] = rounding * np.exp(1j * np.angle(way[is_on]))
        owners, phases = self._shapes
        logarithm = np.log(np.abs(z)) + 1j * angle_beside_cut(z, way)
        powers = np.exp(logarithm[:, None] * self.exponents)[:, owners] * phases
        shapes, (profile, *slopes) = self._members, self._profiles(s, np.abs(z) ** 2, gradient)
        across, jets = (
            powers.real.take(shapes, axis=1),
            np.empty((1 + 3 * gradient, *profile.shape)),
        )
        np.multiply(across, profile, out=jets[0])
        if gradient:
            rates, (by_s, by_q) = (
                powers * self.exponents[owners] / z[:, None],
                (across * own for own in slopes),
            )
            for jet, (first, second, third) in zip(jets[1:], self.axes.T, strict=True):
                np.multiply(
                    (rates * complex(first, second)).real.take(shapes, axis=1), profile, out=jet
                )
                jet += by_q * (2 * (first * z.real + second * z.imag))[:, None] + third * by_s
        return jets[None]

    @cached_property
    def _shapes(self) -> tuple[Array, Array]:
        """The number of the exponent, and the phase, of each function of z."""
        owners = np.repeat(np.arange(len(self.phases)), 1 + (self.phases == 0))
        both = np.where(np.diff(owners, prepend=-1) == 0, 1j, 1)
        return owners, np.where(self.phases[owners] == 0, both, self.phases[owners])

    @abstractmethod
    def coarse(self) -> Array:
        """Mark the members that make the coarser level."""

    @property
    @abstractmethod
    def _members(self) -> Array:
        """The number of each member's function of z."""

    @abstractmethod
    def _profiles(self, s: Array, q: Array, gradient: bool) -> list[Array]:
        """Return H (n, members), and with a `gradient` its slopes by s and by q."""


@dataclass(frozen=True, eq=False)
class EdgePowers(Axial):
    """H is the polynomial that starts on the axis as a Legendre polynomial in s. Each exponent has
    those up to one of the `degrees`, and in the coarser level up to one of the `coarse_degrees`.

    Whole exponents about any line give the harmonic polynomials.
    """

    degrees: Array
    coarse_degrees: Array

    def coarse(self) -> Array:
        owners = self._shapes[0]
        return np.concatenate(
            [np.arange(self.degrees[n] + 1) <= self.coarse_degrees[n] for n in owners]
        )

    @cached_property
    def _members(self) -> Array:
        owners = self._shapes[0]
        return np.repeat(np.arange(len(owners)), self.degrees[owners] + 1)

    def _profiles(self, s: Array, q: Array, gradient: bool) -> list[Array]:
        (by_q, by_s), series = self._series
        terms = (
            np.vander(q, by_q.max() + 1, True)[:, by_q]
            * np.vander(s, by_s.max() + 1, True)[:, by_s]
        )
        return [terms @ own for own in series[: 1 + 2 * gradient]]

    @cached_property
    def _series(self) -> tuple[tuple[Array, ...], Array]:
        """The powers of q and s that occur, and their factors (3, terms, members) in H and its
        slopes."""
        highest = int(self.degrees.max())
        tables = [
            _continued(self.exponents[n], highest)[..., : self.degrees[n] + 1]
            for n in self._shapes[0]
        ]
        table = np.concatenate(tables, axis=2)
        by_q, by_s = np.indices(table.shape[:2])[..., None]
        used = np.nonzero(2 * by_q[..., 0] + by_s[..., 0] <= highest)
        series = np.array(
            [table, np.roll(by_s * table, -1, axis=1), np.roll(by_q * table, -1, axis=0)]
        )
        return used, series[:, used[0], used[1]]


@dataclass(frozen=True, eq=False)
class AxialPoles(Axial):
    """H = ρ^(-2λ - 1), for the distance ρ from each of the `stations` along s.

    Whole exponents give multipoles, and those of an edge its powers near a vertex. `is_coarse`
    (stations, exponents) marks the coarser level.
    """

    stations: Array
    is_coarse: Array

    @property
    def places(self) -> Array:
        """The stations (n, 3) along the mesh's axes."""
        return self.origin + np.outer(self.stations, np.linalg.inv(self.axes)[:, 2])

    def coarse(self) -> Array:
        return self.is_coarse[:, self._shapes[0]].ravel()

    @cached_property
    def _members(self) -> Array:
        return np.tile(np.arange(len(self._shapes[0])), len(self.stations))

    def _profiles(self, s: Array, q: Array, gradient: bool) -> list[Array]:
        heights, decays = (s[:, None] - self.stations)[:, :, None], -self.exponents - 0.5
        squares, owners = q[:, None, None] + heights**2, self._shapes[0]
        profiles = [np.exp(np.log(squares) * decays).take(owners, axis=2)]
        if gradient:
            by_q = profiles[0] * decays[owners] / squares
            profiles += [by_q * (2 * heights), by_q]
        return [own.reshape(len(s), -1) for own in profiles]


@lru_cache(maxsize=256)
def _continued(exponent: float, degree: int) -> Array:
    """Return the factors (k, c, n) of q^k s^c with which z^λ Pₙ(s) goes on to be harmonic."""
    table, powers = np.zeros((degree // 2 + 1, degree + 1, degree + 1)), np.arange(degree + 1)
    legendre = np.eye(degree + 1)
    for n in range(1, degree):
        legendre[:, n + 1] = ((2 * n + 1) * np.roll(legendre[:, n], 1) - n * legendre[:, n - 1]) / (
            n + 1
        )
    table[0] = legendre
    for k in range(1, len(table)):
        table[k, :-2] = (
            -(powers * (powers - 1))[2:, None] * table[k - 1, 2:] / (4 * k * (exponent + k))
        )
    return table
