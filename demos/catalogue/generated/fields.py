"""Fields with their derivatives in closed form, as functions of points z = x + iy of shape (n,).

A smooth scalar returns its value (n,), gradient (2, n) and Hessian (2, 2, n). A mode solves the
equation with no load, and returns its value (components, n) and gradient (components, 2, n).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special


def wave(amplitude, k):
    """Re(amplitude exp(i k·x))."""
    k = np.asarray(k, dtype=float)

    def jet(z):
        value = amplitude * np.exp(1j * (k[0] * z.real + k[1] * z.imag))
        return value.real, np.outer(-k, value.imag), np.multiply.outer(-np.outer(k, k), value.real)

    return jet


def linear(constant, slope=0j):
    """constant + Re(slope) x + Im(slope) y."""

    def jet(z):
        gradient = np.outer([slope.real, slope.imag], np.ones(len(z)))
        return constant + (z * np.conj(slope)).real, gradient, np.zeros((2, 2, len(z)))

    return jet


def total(*scalars):
    return lambda z: tuple(map(sum, zip(*(scalar(z) for scalar in scalars), strict=True)))


def product(first, *others):
    def jet(z):
        f, df, ddf = first(z)
        for g, dg, ddg in (other(z) for other in others):
            mixed = df[:, None] * dg + dg[:, None] * df
            f, df, ddf = f * g, df * g + f * dg, ddf * g + mixed + f * ddg
        return f, df, ddf

    return jet


def _polar(z, outward):
    """Return r and θ in (-π, π) about 0, with the cut along `outward`."""
    return np.maximum(np.abs(z), 1e-300), np.angle(-z / outward)


def _cartesian(z, r, radial, angular):
    """Return the gradient (2, ...) from ∂/∂r and ∂/∂θ."""
    gradient = (radial + 1j * angular / r) * z / r
    return np.array([gradient.real, gradient.imag])


@dataclass(frozen=True)
class Diffusion:
    """The operator -div(K grad u) + rate u, with K = stretch stretchᵀ."""

    stretch: np.ndarray
    rate: float = 0.0

    @property
    def tensor(self):
        return (self.stretch @ self.stretch.T)[None, :, None, :]

    def _isotropic(self, z):
        return [1, 1j] @ np.linalg.solve(self.stretch, [z.real, z.imag])

    def _radial(self, power, r):
        """Return R and dR/dr, where R cos(power θ) is a mode. It has a pole if power ≤ 0."""
        if self.rate == 0:
            return (r**power, power * r ** (power - 1)) if power else (np.log(r), 1 / r)
        k = np.sqrt(abs(self.rate))
        if self.rate > 0:
            pair = (special.iv, special.ivp) if power > 0 else (special.kv, special.kvp)
        else:
            pair = (special.jv, special.jvp) if power > 0 else (special.yv, special.yvp)
        return pair[0](abs(power), k * r), k * pair[1](abs(power), k * r)

    def _mode(self, centre, outward, power, phase):
        def jet(z):
            offset = self._isotropic(z - centre)
            r, theta = _polar(offset, self._isotropic(outward))
            (radial, slope), angle = self._radial(power, r), power * theta - phase
            gradient = _cartesian(offset, r, slope * np.cos(angle), -power * radial * np.sin(angle))
            return (radial * np.cos(angle))[None], np.linalg.solve(self.stretch.T, gradient)[None]

        return jet

    def multipole(self, rng, centre, power):
        return self._mode(centre, 1 + 0j, power, rng.uniform(-1, 1))

    def corner_mode(self, corner, outward, sides, held):
        """Return the strongest mode that has no value on `held` sides, and no flux on others."""
        first, last = (_polar(self._isotropic(s), self._isotropic(outward))[1] for s in sides)
        power = np.pi / (last - first) / (1 if held[0] == held[1] else 2)
        return self._mode(corner, outward, power, power * first + held[0] * np.pi / 2), power


@dataclass(frozen=True)
class PlaneStrain:
    """Navier's operator with a unit shear modulus."""

    poisson: float
    rate = 0.0

    @property
    def lam(self):
        return 2 * self.poisson / (1 - 2 * self.poisson)

    @property
    def tensor(self):
        pairs = np.multiply.outer(np.eye(2), np.eye(2))
        return self.lam * pairs + pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 2, 3, 1)

    @staticmethod
    def _profiles(power, theta, kappa):
        """Return u + iv and u - iv over r^power for Kolosov's four powers, and their rates in θ.

        With kappa = -1 they are the resultant force on the ray instead.
        """
        one, other = np.exp(1j * power * theta), np.exp(1j * (2 - power) * theta)
        rows = [
            [kappa * one, 0 * one, -power * other, -1 / one],
            [-power / other, -one, kappa / one, 0 * one],
        ]
        rates = 1j * np.array([[power, 0, 2 - power, -power], [power - 2, power, -power, 0]])
        return np.array(rows), rates

    def _mode(self, centre, outward, power, amplitudes):
        turn = np.array([[1, 1], [-1j, 1j]]) * [-outward, -np.conj(outward)]

        def jet(z):
            r, theta = _polar(z - centre, outward)
            rows, rates = self._profiles(power, theta, 3 - 4 * self.poisson)
            value = turn @ np.einsum("ikn,k->in", rows, amplitudes) * r**power
            angular = turn @ np.einsum("ikn,ik,k->in", rows, rates, amplitudes) * r**power
            gradient = _cartesian(z - centre, r, (power * value / r).real, angular.real)
            return value.real, gradient.swapaxes(0, 1)

        return jet

    def multipole(self, rng, centre, power):
        return self._mode(centre, 1 + 0j, power or -1, [1, 1j] @ rng.normal(size=(2, 4)))

    def corner_mode(self, corner, outward, sides, held):
        """Return Williams's strongest mode between clamped or free sides."""

        def conditions(power):
            kappas = np.where(held, 3 - 4 * self.poisson, -1)
            pairs = zip(_polar(np.array(sides), outward)[1], kappas, strict=True)
            return np.vstack([self._profiles(power, *pair)[0] for pair in pairs])

        def determinant(power):
            return np.linalg.det(conditions(power))

        starts = [a + 1j * b for a in np.arange(0.25, 4, 0.25) for b in (0.01, 0.4)]
        with np.errstate(all="ignore"):
            found = [
                optimize.root_scalar(determinant, x0=s, x1=s + 0.01, xtol=1e-14) for s in starts
            ]
        # Zero and one belong to the rigid motions.
        roots = [f.root for f in found if f.converged and abs(determinant(f.root)) < 1e-12]
        roots = [root for root in roots if root.real > 0.05 and abs(root - 1) > 1e-3]
        if not roots:
            return None, np.inf
        power = min(roots, key=np.real)
        amplitudes = np.linalg.svd(conditions(power))[2][-1].conj()
        # Only the real part is kept, and for a real power it vanishes with one of these phases.
        modes = [self._mode(corner, outward, power, phase * amplitudes) for phase in (1, 1j)]
        probes = corner - outward * np.exp(1j * np.linspace(-1, 1, 5))
        return max(modes, key=lambda mode: np.abs(mode(probes)[0]).max()), power.real
