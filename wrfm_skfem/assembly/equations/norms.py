"""The norms of a subdomain, from the sizes of its coefficients, so that units do not matter."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array
from ...domain.points import Points
from ...linalg.dense import invert_lower
from ...linalg.inverse_cholesky import InverseCholesky
from ...problem.strong import MultiIndex, Operator
from ...spaces.basis import GRAM_SHIFT, Basis
from ...spaces.subdomain import WIDEST_RADIUS, Subdomain
from ..derivatives import indices, multiplicity, power
from ..norms import FAINT_BULK
from .survey import EquationSurvey
from .symbols import orders_across
from .variation import own_sizes

# A root of the symbol with less damping than this is a wave.
WAVE_DAMPING = 0.3


class SobolevNorms:
    """The energy of waves, for the tests of each equation and for each component.

    `sizes` holds the size of each factor of the scaled equations. `weights[a]` maps a derivative
    to its weight in the squared norm of the tests of equation a. `softest` (components,) is the
    energy of a wave as long as the domain, and `wave` the operator's wave number in the frame.
    `widths` are the frame's along x, and `finest` (dim, dim) the tests' last waves along its axes.
    `finest_energy` (components, dim) is their energy. `modes` and `mass` are as in `Scales`.
    """

    def __init__(
        self, survey: EquationSurvey, subdomain: Subdomain, operator: Operator, points: Points
    ) -> None:
        self.size, self.test_orders = survey.size, survey.test_orders
        self.extents, self.scales, self.units = survey.extents, survey.scales, survey.units
        self._degree, scaling = max(subdomain.degree, 4), subdomain.scaling
        self.widths = 2 * np.abs(np.linalg.inv(scaling)).sum(axis=1)
        sizes = own_sizes(survey.strong.operator, operator, points, self.widths)
        self.sizes = {key: self.scales[key[0]] * size for key, size in sizes.items()}
        self.finest = subdomain.tests.degree * scaling.T
        self.weights = [self._weights(a, self.widths) for a in range(self.size)]
        self.mass = np.array([own[(0,) * len(scaling)] for own in self.weights]) / self.scales**2
        self.modes = np.concatenate([*map(self._modes, range(self.size))])
        whole = [self._weights(a, self.extents) for a in range(self.size)]
        energies = self.energy(np.diag(1 / self.extents), whole)
        least = np.where(energies > 0, energies, np.inf).min(axis=1)
        self.softest = np.where(np.isfinite(least), least, self.units**-2.0)
        self.finest_energy = self.energy(self.finest) + self.softest[:, None]
        self.wave = _wave(operator, points.weights / points.weights.sum(), scaling.T)

    def energy(self, waves: Array, weights: list[dict[MultiIndex, float]] | None = None) -> Array:
        """Return the squared residual (components, n) of unit waves with vectors (dim, n)."""
        return (self.symbols(waves) ** 2 / self._tested(waves, weights)[:, None]).sum(axis=0)

    def symbols(self, waves: Array, sizes: Operator | None = None) -> Array:
        """Return the size (equations, components, n) of each term on unit waves."""
        found, waves = np.zeros((self.size, self.size, waves.shape[1])), np.abs(waves)
        for (a, b, index), size in (sizes or self.sizes).items():
            found[a, b] += size * power(waves, index)
        return found

    def across(self, normals: Array, depth: Array) -> Array:
        """Return the energy (components, n) per area of a unit jump that fades over a depth."""
        return depth * self.energy(np.maximum(np.abs(normals) / depth, 1 / self.extents[:, None]))

    def continuous(self, normals: Array) -> Array:
        """Return (components, n): how many normal derivatives have a trace, the value included."""
        orders = orders_across(self.sizes, normals, self.size)
        own = (np.einsum("aan->an", orders) + 1) // 2
        return np.maximum((orders - self.test_orders[:, None, None]).max(axis=0), own)

    @property
    def response(self) -> Array:
        """The load (equations,), too fine for the tests, that makes a unit error."""
        return self._strongest(self.finest) / (self.units * self.scales)

    def coefficient_oscillation(self, detail: Operator) -> tuple[Array, Array] | None:
        """Return `Space.coefficient_oscillation` for the detail of the coefficients that the tests
        miss.
        """
        if self.wave > WIDEST_RADIUS * self._degree:
            # A resonance may hide among waves that the features cannot hold.
            return np.eye(self.size)[:, :, None] * [1.0, 0.0], np.zeros(self.size)
        if not detail:
            return None
        detail = {key: self.scales[key[0]] * size for key, size in detail.items()}
        slow = 1 / self.extents[:, None]
        loads = self.symbols(slow, detail)[:, :, 0]
        local = loads * (self.units / self._strongest(self.finest))[:, None]
        # The ripple that the detail causes meets the detail again, and leaves a smooth load.
        ripples = (self.units @ self.symbols(self.finest, detail)).max(axis=1)
        shares = loads @ self.units / self._strongest(slow) * ripples / self._strongest(self.finest)
        return np.stack([local, np.zeros_like(local)], axis=2), shares

    def whiten(self, basis: Basis, scaling: Array) -> InverseCholesky:
        """Return the matrix that makes the tests of all equations orthonormal in the mean."""
        tests = basis.tests
        slopes = [tests.derivative(direction) for direction in scaling.T]
        jets = {(0,) * len(slopes): np.eye(len(tests))}
        for order in range(1, self.test_orders.max() + 1):
            for index in indices(len(slopes), order):
                axis = int(np.argmax(index))
                lower = tuple(count - (k == axis) for k, count in enumerate(index))
                jets[index] = slopes[axis] @ jets[lower]
        grams = {
            index: (jet if basis.gram is None else jet @ basis.gram) @ jet.T
            for index, jet in jets.items()
        }
        sums = [np.sum([w * grams[i] for i, w in own.items()], axis=0) for own in self.weights]
        scaled = [gram / scale**2 for gram, scale in zip(sums, self.scales, strict=True)]
        return InverseCholesky(block_diag(*scaled), GRAM_SHIFT)

    def _strongest(self, waves: Array) -> Array:
        """Return each equation's largest term on the waves, as a geometric mean over them."""
        symbols = (self.symbols(waves) * self.units[:, None]).max(axis=1)
        symbols = np.where(symbols > 0, symbols, np.maximum(symbols.max(axis=1)[:, None], 1e-100))
        return np.exp(np.log(symbols).mean(axis=1))

    def _tested(self, waves: Array, weights: list[dict[MultiIndex, float]] | None) -> Array:
        zero = np.zeros(waves.shape[1])
        return np.array(
            [
                sum((w * power(waves, index) ** 2 for index, w in own.items()), zero)
                for own in weights or self.weights
            ]
        )

    def _modes(self, a: int) -> Array:
        """Return the affine tests of an equation whose energy lies in its faint lower terms."""
        order, dim = int(self.test_orders[a]), len(self.widths)
        principal, lower = np.zeros(dim), 0.0
        for (equation, b, index), size in self.sizes.items():
            size *= self.units[b] * (equation == a) / self.widths.max() ** sum(index)
            if sum(index) < 2 * order:
                lower += size
            elif b == a and max(index) == sum(index) == 2 * order:
                principal[np.argmax(index)] += size
        count = (1 + dim * (order > 1)) * bool(
            order and lower < FAINT_BULK**order * principal.min()
        )
        return np.eye(self.size)[a, :, None] * np.eye(count, 1 + dim)[:, None]

    def _weights(self, a: int, widths: Array) -> dict[MultiIndex, float]:
        order, dim, units = int(self.test_orders[a]), len(widths), self.units
        # Per derivative and axis, its weight. A term of odd order counts with the domain's length.
        table = np.zeros((order + 1, dim))
        mass = 0.0
        for (equation, b, index), size in self.sizes.items():
            if equation == a and not any(index):
                mass += size * units[b]
            elif equation == a and max(index) == sum(index):
                axis, half = int(np.argmax(index)), min(sum(index) // 2, order)
                table[half, axis] += size * units[b] / self.extents[axis] ** (sum(index) - 2 * half)
        reach = np.minimum(self.extents, widths)
        for half in range(order, 0, -1):
            table[half - 1] += table[half] / reach**2
        used = table[0][table[0] > 0]
        weights = {(0,) * dim: mass + (used.min() if len(used) else 0.0) or 1.0}
        for half in range(1, order + 1):
            for index in indices(dim, half):
                weights[index] = (
                    multiplicity(index) * (table[half] ** np.divide(index, half)).prod()
                )
        return weights


def balanced(basis: Basis, stiffness: Array, order: int) -> Basis:
    """Return the same nested spaces, orthonormal in a Sobolev norm of the frame.

    `stiffness` (dim,) is the energy of a fine wave along each axis. Without this, smooth
    combinations of rough functions would be lost to rounding in the normal equations.
    """
    if not order:
        return basis
    steps = np.minimum(stiffness / stiffness.min(), 1e20) ** (0.5 / order)
    slopes = [basis.tests.derivative(row).T for row in np.diag(steps)]
    jets = [(basis.legendre(basis.modal), 0)]
    for _ in range(order):
        jets = [(slopes[k] @ jet, k) for jet, last in jets for k in range(last, len(slopes))]
    parts = [jet for jet, _ in jets]
    if basis.gram is not None and basis.whiten is not None:
        parts = [basis.whiten @ (basis.gram @ part) for part in parts]
    upper = np.asarray(np.linalg.qr(np.vstack([basis.modal, *parts]), mode="r"))
    change = invert_lower(np.ascontiguousarray(upper.T)).T
    return replace(basis, transform=basis.transform @ change, modal=basis.modal @ change)


def _wave(operator: Operator, weights: Array, waves: Array) -> float:
    """Return the largest real root of any equation's own symbol along an axis of the frame."""
    own = {key: v @ weights if np.ndim(v) else v for key, v in operator.items() if key[0] == key[1]}
    highest = max((sum(index) for _, _, index in own), default=0)
    symbols = np.zeros(
        (1 + max((key[0] for key in own), default=0), len(waves), highest + 1), complex
    )
    for (a, _, index), value in own.items():
        symbols[a, :, highest - sum(index)] += value * power(1j * waves, index)
    roots = np.concatenate([np.roots(symbol) for symbol in symbols.reshape(-1, highest + 1)])
    return float(np.abs(roots[np.abs(roots.imag) < WAVE_DAMPING * np.abs(roots)]).max(initial=0.0))
