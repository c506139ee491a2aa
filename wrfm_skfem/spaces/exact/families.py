"""Families of exact features, as the solvers see them: fields with gradients at points."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...arrays import Array
from .analytic import Exponentials, Poles, Potentials, Powers, ShapedPowers
from .waves import BesselPoles, BesselPowers, PlaneWaves


class FeatureFamily(Protocol):
    """A frozen dataclass of arrays, numbers and other such classes, which is its saved form."""

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        """Return (components, 1 or 1 + dim, n, members) at x (dim, n).

        `inward` (dim, n) points from each point into its cell, for the two faces of a crack.
        """
        ...

    def coarse(self) -> Array:
        """Mark the members that make the coarser level."""
        ...


@dataclass(frozen=True, eq=False)
class Harmonic:
    """The real and imaginary parts of analytic functions of z = `plane` @ (x - `origin`)."""

    origin: Array
    plane: Array
    potentials: tuple[Exponentials | Powers | Poles, ...]

    @property
    def metric(self) -> Array:
        """The factors of the second derivatives by x in the Laplacian by z."""
        return np.linalg.inv(np.outer(self.plane, self.plane.conj()).real)

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        z, order = self.plane @ (x - self.origin[:, None]), int(gradient)
        groups = [group for own in self.potentials for group in own(z, self.plane @ inward, order)]
        widths = [group.derivatives[0].shape[1] * (2 - group.is_partial) for group in groups]
        jets = np.empty((1, 1 + 2 * order, len(z), sum(widths)))
        for (derivatives, _, is_partial, _), end, width in zip(
            groups, np.cumsum(widths), widths, strict=True
        ):
            parts = [derivatives[0], *(derivatives[1] * step for step in self.plane[: 2 * order])]
            for jet, part in zip(jets[0], parts, strict=True):
                jet[:, end - width : end] = part.real if is_partial else _in_pairs(part)
        return jets

    def coarse(self) -> Array:
        return _repeated(self.potentials, 2)


@dataclass(frozen=True, eq=False)
class Elastic:
    """u + iv = `kolosov` φ - z conj(φ') - conj(ψ), with z = x + iy from the `origin`.

    φ or ψ is one of the potentials, times 1 or i. A logarithm is both at once, in the proportion
    that leaves u single-valued. A `pressure` factor that is not zero adds that times Re φ' as a
    third component.
    """

    origin: Array
    kolosov: float
    pressure: Any
    potentials: tuple[Exponentials | Powers | Poles, ...]

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        plane = np.array([1, 1j])
        z, order = plane @ (x - self.origin[:, None]), 1 + gradient
        groups = [group for own in self.potentials for group in own(z, plane @ inward, order)]
        widths = [group.derivatives[0].shape[1] * (4 - 2 * group.is_partial) for group in groups]
        shape = 2 + bool(self.pressure), 1 + 2 * gradient, len(z), sum(widths)
        jets = np.zeros(shape, np.result_type(float, self.pressure))
        start = 0
        for group, width in zip(groups, widths, strict=True):
            self._fill(jets[..., start : (start := start + width)], group)
        return jets

    def coarse(self) -> Array:
        return _repeated(self.potentials, 4)

    def _fill(self, jets: Array, group: Potentials) -> None:
        (value, slope, *bends), arms, is_logarithm, (along, across) = group
        # Each field is A f + conj(A) g for the factor A = 1 or i.
        f: list[Any]
        f, g, others = [self.kolosov * value], [-arms * slope.conj()], [value]
        if bends:
            twist = arms * bends[0].conj()
            f += [self.kolosov * slope, self.kolosov * 1j * slope]
            g += [-along * slope.conj() - twist, -across * slope.conj() + 1j * twist]
            others += [slope, 1j * slope]
        if is_logarithm:
            f = [2 * part.real for part in f]
        step = 2 if is_logarithm else 4
        for k, (plain, mirrored, other) in enumerate(zip(f, g, others, strict=True)):
            first, second = plain + mirrored, plain - mirrored
            jets[0, k, :, 0::step], jets[1, k, :, 0::step] = first.real, first.imag
            jets[0, k, :, 1::step], jets[1, k, :, 1::step] = -second.imag, second.real
            if not is_logarithm:
                jets[0, k, :, 2::4], jets[1, k, :, 2::4] = other.real, -other.imag
                jets[0, k, :, 3::4], jets[1, k, :, 3::4] = other.imag, other.real
        if self.pressure:
            for jet, part in zip(jets[2], [slope, *bends, *(1j * b for b in bends)], strict=True):
                jet[:, 0::step], jet[:, 1::step] = (
                    self.pressure * part.real,
                    -self.pressure * part.imag,
                )


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """Solutions of Δu + k²u = 0 in z = `plane` @ (x - `origin`)."""

    origin: Array
    plane: Array
    waves: tuple[PlaneWaves | BesselPowers | BesselPoles, ...]

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        z = self.plane @ (x - self.origin[:, None])
        parts = [own(z, self.plane @ inward, int(gradient)) for own in self.waves]
        jets = np.array([np.hstack(own) for own in zip(*parts, strict=True)])
        if gradient and (self.plane != [1, 1j]).any():
            jets[1:] = np.tensordot(
                np.column_stack([self.plane.real, self.plane.imag]), jets[1:], 1
            )
        return jets[None]

    def coarse(self) -> Array:
        return np.concatenate([mask for own in self.waves for mask in own.coarse()])


def _in_pairs(values: Array) -> Array:
    return np.ascontiguousarray(values).view(float)


def _repeated(potentials: tuple[Exponentials | Powers | Poles, ...], count: int) -> Array:
    """Spread the potentials' marks over their features. Logarithms have half as many."""
    masks = [own.coarse() for own in potentials]
    counts = [
        [1] if isinstance(own, ShapedPowers) else [count // 2, count][-len(mask) :]
        for own, mask in zip(potentials, masks, strict=True)
    ]
    pairs = (pair for own in zip(masks, counts, strict=True) for pair in zip(*own, strict=True))
    return np.concatenate([np.zeros(0, bool), *(np.repeat(*pair) for pair in pairs)])
