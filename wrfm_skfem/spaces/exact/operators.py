"""Recognising a constant operator from its coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array

# Coefficients that differ by less than this share of their size are equal but for rounding.
ALIKE = 1e-12
# An operator of no known kind may be so many times stiffer one way than another.
MOST_UNEVEN = 100.0


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The operator -`conductivity` (Δ + `wave_squared`) in the coordinates `stretch` @ x."""

    stretch: Array
    conductivity: Any
    wave_squared: Any

    @cached_property
    def plane(self) -> Array:
        """In 2D, the vector whose product with x is the complex coordinate z."""
        return self.stretch[0] + 1j * self.stretch[1]

    @property
    def stiffness(self) -> float:
        return abs(self.conductivity)

    @property
    def is_isotropic(self) -> bool:
        return bool(np.abs(self.stretch - np.eye(len(self.stretch))).max() < ALIKE)

    def units(self, length: float, size: int) -> Array:
        """Return the size of each component in a solution of size one that varies over a length."""
        return np.ones(1)


@dataclass(frozen=True, eq=False)
class Lame:
    """Isotropic elasticity or Stokes flow, with the `shear` modulus or viscosity.

    In 2D the solutions are u + iv = `kolosov` φ - z conj(φ') - conj(ψ) for analytic φ and ψ. Where
    there is a pressure it is `pressure` Re φ'; elsewhere that number is zero.
    """

    shear: Any
    kolosov: float
    pressure: Any
    stretch: Array

    wave_squared = 0.0
    plane = np.array([1, 1j])
    is_isotropic = True

    @property
    def stiffness(self) -> float:
        return 2 * abs(self.shear)

    def units(self, length: float, size: int) -> Array:
        return np.where(np.arange(size) < len(self.stretch), 1.0, abs(self.pressure) / (2 * length))


@dataclass(frozen=True, eq=False)
class General:
    """Any other elliptic operator. `wave_squared` measures its lower terms against its
    `stiffness`."""

    stiffness: float
    wave_squared: float
    stretch: Array

    plane = np.array([1, 1j])
    is_isotropic = False

    def units(self, length: float, size: int) -> Array:
        return np.ones(size)


Kind = Diffusion | Lame | General


def as_tensor(coefficients: dict[Any, Any], size: int, dim: int) -> Array:
    """Return the factors [a, i, b, j] of ∂_i v_a ∂_j u_b, where index 0 is the value."""
    tensor = np.zeros((size, dim + 1) * 2, np.result_type(float, *coefficients.values()))
    for key, value in coefficients.items():
        tensor[key] = value
    return tensor if tensor.imag.any() else tensor.real


def recognise(tensor: Array, has_trace: Array) -> Kind | None:
    """Return the kind of operator, if exact features can be made for it."""
    size, dim = tensor.shape[0], tensor.shape[1] - 1
    second = (tensor[:, 1:, :, 1:] + tensor[:, 1:, :, 1:].swapaxes(1, 3)) / 2
    first = tensor[:, 0, :, 1:] - tensor[:, 1:, :, 0].swapaxes(1, 2)
    kind: Kind | None = None
    if size == 1 and not first.any():
        kind = _diffusion(second[0, :, 0], tensor[0, 0, 0, 0])
    elif dim > 1 and size in (dim, dim + 1) and (has_trace == (np.arange(size) < dim)).all():
        kind = _lame(second, first, tensor[:, 0, :, 0])
    return kind or (_general(second, tensor[:, 0, :, 0]) if has_trace.all() else None)


def _general(second: Array, zeroth: Array) -> General | None:
    """The rows of all components share one weight, so the symbol must be of one size all round."""
    dim = second.shape[1]
    directions = np.vstack([np.eye(dim), np.ones(dim), np.eye(dim) - 2 / 3])
    symbols = np.einsum("ki,aibj,kj->kab", directions, second, directions)
    sizes = np.linalg.svd(symbols, compute_uv=False) / (directions**2).sum(axis=1)[:, None]
    if sizes.min() <= sizes.max() / MOST_UNEVEN:
        return None
    stiffness = float(np.exp(np.log(sizes).mean()))
    return General(stiffness, -float(np.abs(zeroth).max()) / stiffness, np.eye(dim))


def _diffusion(conduction: Array, reaction: Any) -> Diffusion | None:
    unit = np.trace(conduction)
    if not unit or np.abs((conduction / unit).imag).max() > ALIKE:
        return None
    stiffness, axes = np.linalg.eigh((conduction / unit).real)
    if stiffness[0] < ALIKE:
        return None
    mean = np.exp(np.log(stiffness).mean())
    wave_squared = np.real_if_close(-reaction / (unit * mean), tol=ALIKE * abs(reaction / unit))
    return Diffusion(axes * np.sqrt(mean / stiffness) @ axes.T, unit * mean, wave_squared.item())


def _lame(second: Array, first: Array, zeroth: Array) -> Lame | None:
    """Match -μ Δu - γ ∇div u + s ∇p = 0 and t div u + d p = 0."""
    dim, shear = second.shape[1], second[0, 1, 0, 1]
    bulk, units = 2 * second[0, 0, 1, 1], np.eye(dim)
    expected = [np.zeros_like(part) for part in (second, first, zeroth)]
    mixed = np.einsum("ai,bj->aibj", units, units)
    expected[0][:dim, :, :dim] = shear * mixed.swapaxes(1, 2)
    expected[0][:dim, :, :dim] += bulk * (mixed + mixed.swapaxes(1, 3)) / 2
    push: Any = 0.0
    squeeze = give = push
    if len(second) > dim:
        push, squeeze, give = first[0, dim, 0], first[dim, 0, 0], zeroth[dim, dim]
        expected[1][:dim, dim], expected[1][dim, :dim] = push * units, squeeze * units
        expected[2][dim, dim] = give
    pairs = zip((second, first, zeroth), expected, strict=True)
    if not shear or any(np.abs(a - b).max() > ALIKE * np.abs(b).max() for a, b in pairs):
        return None
    if len(second) > dim and not push * squeeze:
        return None
    top, bottom = (give, bulk * give + push * squeeze) if push else (1.0, bulk)
    if not bottom:
        return None
    kolosov = 1 + 2 * shear * top / bottom
    if abs(np.imag(kolosov)) > ALIKE or not 1 <= np.real(kolosov) < 1 / ALIKE:
        return None
    pressure = (2 * bulk * (kolosov - 1) - 4 * shear) / push if push else 0.0
    return Lame(shear, float(np.real(kolosov)), pressure, units)
