"""The norms of a subdomain, from the sizes of its coefficients, so that units do not matter."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Array
from ..linalg.inverse_cholesky import InverseCholesky
from ..quadrature.adaptive import Data
from ..spaces.basis import GRAM_SHIFT, Basis
from ..spaces.subdomain import Subdomain
from .slenderness import LONGEST, slenderness

# The weight of jumps and Dirichlet data beside the weak rows. Ten times more locks at corners.
JUMP_WEIGHT = 3.0
# Reaction or advection gives the modes an energy of their own once it is this many times the
# diffusion across a subdomain.
FAINT_BULK = 4.0


@dataclass(frozen=True)
class Scales:
    """Sizes per component, from the means of the coefficients.

    `energy` (components, dim, components, dim) and `test_mass` define the norm of the tests, and
    `mass` is the energy of a smooth function per unit of its mean square.
    `conduction` (components, dim, dim), `layer` and `drift` (components, dim) weigh the jumps.
    `along` (components, dim) is the stiffness along each axis of the frame. `bulk` is `mass`
    without the part from diffusion, and `wave` the wave number of an indefinite operator.
    `signs` holds the sign of each equation's diffusion. `modes` (modes, components, 1 + dim) holds
    the value and the gradient of the affine tests that carry no energy to speak of.
    """

    energy: Array
    mass: Array
    test_mass: Array
    bulk: Array
    conduction: Array
    layer: Array
    drift: Array
    along: Array
    least: Array
    signs: Array
    wave: float
    modes: Array

    @classmethod
    def of(
        cls,
        subdomain: Subdomain,
        operator: Data,
        weights: Array,
        size: int,
        diameter: float,
        thickness: float,
    ) -> "Scales":
        """`weights` take means. `diameter` and `thickness` are those of the whole body."""
        dim, scaling = len(subdomain.patch.lo), subdomain.patch.frame.scaling
        means = np.zeros((size, dim + 1, size, dim + 1), dtype=complex)
        sizes = np.zeros(means.shape)
        for key, value in operator.items():
            varies = np.ndim(value) > 0
            means[key] = (value * weights).sum() if varies else value
            sizes[key] = np.sqrt((np.abs(value) ** 2 * weights).sum()) if varies else abs(value)
        space = slice(1, dim + 1)
        energy, conduction, least, most, modes = _principal(means[:, space, :, space])
        first = sizes[:, 0, :, space] + sizes[:, space, :, 0].transpose(0, 2, 1)
        reaction = sizes[:, 0, :, 0].diagonal()
        width = 2 * subdomain.patch.frame.half_widths.max()
        carried = np.sqrt(first**2 @ (scaling**2).sum(axis=0)) / 2
        bulk = reaction + carried.diagonal()
        # A constraint, such as div u = 0, takes its scale from the fields that it acts on.
        support = least + reaction * (width / 4) ** 2
        borrowed = (first**2).sum(axis=2) / np.where(support > 0, support, np.inf)
        bulk = bulk + (most == 0) * (borrowed.sum(axis=1) - borrowed.diagonal())
        rest = most / diameter**2 + (carried + sizes[:, 0, :, 0]).sum(axis=1)
        bulk = np.where(bulk + least > 0, bulk, np.where(rest > 0, rest, 1.0))
        mass = bulk + least / min(diameter, width) ** 2
        # A slender part bends with little energy, which the tests' mass must not drown.
        slender = min(slenderness(subdomain.patch, thickness), LONGEST)
        slender = slender if modes[:, :, 1:].any() else 1.0
        is_held = bulk * width**2 > FAINT_BULK * least
        # Least squares would let an incompressible flow leak, so its mass is balanced as well. That
        # takes the mean jumps of the velocity, whatever carries it.
        is_constraint = (most + reaction + carried.diagonal() == 0) & (carried @ least > 0)
        levels = np.eye(size)[is_constraint, :, None] * np.eye(1, 1 + dim)
        is_held &= is_constraint @ carried == 0
        along = np.einsum("ki,aij,kj->ak", scaling, conduction, scaling)
        principal = np.einsum("aiai->a", means[:, space, :, space])
        turning = -(means[:, 0, :, 0].diagonal() * principal.conj()).real
        squares = turning / np.where(least > 0, np.abs(principal) * least + 1e-300, np.inf)
        wave = np.sqrt(max(squares.max(), 0.0)) * width / 2
        drift = np.einsum("abi,a->bi", first**2, 1 / mass)
        return cls(
            energy,
            mass,
            bulk + (mass - bulk) / slender**2,
            bulk,
            conduction,
            reaction,
            drift,
            along,
            least,
            np.sign(principal),
            float(wave),
            np.concatenate([modes[~modes[:, is_held].any(axis=(1, 2))], levels]),
        )

    def whiten(
        self, basis: Basis, scaling: Array, measure: float, known: dict[Any, InverseCholesky]
    ) -> tuple[InverseCholesky, float]:
        """Return a matrix and a factor that together make the tests of all components
        orthonormal. Boxes of like shape share the matrices that are `known`."""
        tests, size = basis.tests, len(self.along)
        energy = np.einsum("ki,aibj,lj->akbl", scaling, self.energy, scaling)
        unit = np.abs(energy).max() or self.mass.max()
        energy, mass = energy / unit, self.test_mass / unit
        key = None
        if basis.gram is None:
            # It is only a norm, so powers of two are near enough for the mass.
            mass = 2.0 ** np.round(np.log2(mass))
            diagonal = np.sqrt(np.einsum("akak->ak", energy))
            energy *= np.abs(energy) > 1e-12 * np.multiply.outer(diagonal, diagonal)
            key = tests.limits, energy.astype(np.float32).tobytes(), mass.tobytes()
        if key in known:
            return known[key], (measure * unit) ** -0.5
        gram = np.zeros((size, len(tests), size, len(tests)))
        for a, b in zip(*np.nonzero(np.tril(energy.any(axis=(1, 3)))), strict=True):
            gram[a, :, b] = tests.stiffness(energy[a, :, b], basis.gram)
        for a in range(size):
            gram[a, :, a] += mass[a] * (np.eye(len(tests)) if basis.gram is None else basis.gram)
        is_separable = key is not None and size == 1 and not np.triu(energy[0, :, 0], 1).any()
        labels = tests.parities if is_separable else None
        whitener = InverseCholesky(gram.reshape(size * len(tests), -1), GRAM_SHIFT, labels)
        if key is not None:
            known[key] = whitener
        return whitener, (measure * unit) ** -0.5

    def penalty(self, normals: Array, depth: Array, outflow: Array | bool = False) -> Array:
        """Return the squared weight (components, n) of a jump that fades over a depth (n,).

        At an `outflow` a mismatch stays in a thin layer, and must not bend the flow upstream.
        """
        across = np.maximum((normals * (self.conduction @ normals)).sum(axis=1), 0)
        penalty = across * (JUMP_WEIGHT**2 / depth)
        if np.count_nonzero(self.layer):
            penalty += JUMP_WEIGHT**2 * np.sqrt(across * self.layer[:, None])
        if np.count_nonzero(self.drift):
            penalty += ~(outflow & (across > 0)) * (self.drift @ normals**2) / depth
        return penalty


def _principal(factors: Array) -> tuple[Array, ...]:
    """Return the absolute value of the principal part for the tests, the conduction for the
    jumps, the least and greatest stiffness of each equation, and the modes of no energy."""
    # Subdomains mostly differ by a factor alone.
    unit = np.abs(factors).max() or 1.0
    packed = (np.ascontiguousarray(factors).view(float) / unit).tobytes()
    *sizes, modes = _of_unit_size(packed, *factors.shape[:2])
    return *(unit * own for own in sizes), modes


@lru_cache(maxsize=64)
def _of_unit_size(packed: bytes, size: int, dim: int) -> tuple[Array, ...]:
    matrix = np.frombuffer(packed, dtype=complex).reshape(size * dim, -1)
    blocks = matrix.reshape(size, dim, size, dim)
    # Each field is balanced first, or a stiff one would drown a soft one in rounding.
    units = np.sqrt(np.abs(blocks).max(axis=(1, 2, 3)) + np.abs(blocks).max(axis=(0, 1, 3)))
    outer = np.outer(*[np.repeat(np.where(units > 0, units, 1.0), dim)] * 2)
    left, singular, right = np.linalg.svd(matrix / outer)
    sides = [((side * singular) @ side.conj().T).real for side in (left, right.conj().T)]
    energy, trial = (
        (np.where(np.abs(side) > 1e-14 * singular[0], side, 0) * outer).reshape(blocks.shape)
        for side in sides
    )
    own, conduction = (np.einsum("aiaj->aij", side).copy() for side in (energy, trial))
    spectrum = np.linalg.eigvalsh(own)
    least = np.where(spectrum[:, 0] > 1e-14 * spectrum[:, -1], spectrum[:, 0], 0.0)
    modes = _modes(energy / outer.reshape(blocks.shape), np.sqrt(outer.diagonal()), least > 0)
    for a in range(size):
        if np.delete(energy[a], a, axis=1).any() and least[a] > 0:
            # In elasticity the stiff modulus would lock the jumps.
            conduction[a] = 2 * np.linalg.eigvalsh(conduction[a])[0] * np.eye(dim)
    return energy, conduction, least, spectrum[:, -1], modes


def _modes(energy: Array, units: Array, diffuses: Array) -> Array:
    """Return the constants of the components that diffuse, and their gradients without energy."""
    size, dim = energy.shape[:2]
    chosen = np.repeat(diffuses, dim)
    values, vectors = np.linalg.eigh(energy.reshape(size * dim, -1)[np.ix_(chosen, chosen)])
    null = vectors[:, values < 1e-13 * values.max(initial=0.0)].T
    gradients = np.zeros((len(null), size * dim))
    gradients[:, chosen] = np.where(np.abs(null) > 1e-13, null, 0.0) / units[chosen]
    constants = np.eye(size)[diffuses]
    modes = np.zeros((len(constants) + len(null), size, 1 + dim))
    modes[: len(constants), :, 0] = constants
    modes[len(constants) :, :, 1:] = gradients.reshape(-1, size, dim)
    return modes
