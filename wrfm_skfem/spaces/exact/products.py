"""Features for diffusion whose coefficients vary smoothly: harmonic ones times polynomials.

At a corner such a solution begins like that of the operator frozen there, r^λ. Each further term of
the coefficients' series adds terms of the order r^(λ + 1), r^(λ + 2) and so on, which these hold.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.frame import Frame
from ..degrees import coarser
from .analytic import Poles, ShapedPowers
from .families import Harmonic
from .levels import members
from .polynomials import terms_up_to


@dataclass(frozen=True, eq=False)
class Products:
    """The number one and then each of the `factors`, times the Legendre products on a frame up to
    one of the `degrees`."""

    frame: Frame
    factors: Harmonic
    degrees: Array

    @classmethod
    def of(cls, frame: Frame, factors: Harmonic, degree: int, orders: list[Array]) -> "Products":
        """`degree` is that of the polynomials themselves. `orders` has for each of the potentials
        the order that products reach at each of its corners or poles."""
        degrees = np.concatenate([[degree], *map(_degrees, factors.potentials, orders)])
        return cls(frame, factors, np.floor(degrees).clip(0, degree).astype(int))

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        (owners, numbers), factors = self._members, self._factors_at(x, inward, gradient)
        polynomials = self._polynomials_at(x, gradient).take(numbers, axis=1)
        jets = factors.take(owners, axis=1) * polynomials[0]
        jets[1:] += factors[0, owners] * polynomials[1:]
        return jets.swapaxes(1, 2)[None]

    def applied(self, form: Array, x: Array, inward: Array) -> Array:
        """Return an operator's images (n, members). Its `form` (4, n) has the factors of the value,
        the gradient, and the Laplacian under which the `factors` are harmonic."""
        (owners, numbers), factors = self._members, self._factors_at(x, inward, True)
        polynomials = self._polynomials_at(x, True)
        fluxes = np.tensordot(self.factors.metric, polynomials[1:], 1)
        laplacians = sum(map(np.matmul, self._derivatives, fluxes))
        images = np.einsum("kn,ktn->tn", form[:3], polynomials) + form[3] * laplacians
        beside_slopes = form[1:3, None] * polynomials[0] + 2 * form[3] * fluxes
        pairs = zip(factors, [images, *beside_slopes], strict=True)
        return np.transpose(sum(first[owners] * second[numbers] for first, second in pairs))

    def beside_last_factors(self, x: Array) -> Array:
        """Return the polynomials (n, members) that multiply each of the last n factors, at a point
        of x (2, n) each."""
        owners, numbers = self._members
        last = len(self.degrees) - np.arange(x.shape[1], 0, -1)
        return self._polynomials_at(x, False)[0, numbers].T * (owners == last[:, None])

    def coarse(self) -> Array:
        owners, numbers = self._members
        highest = np.append(coarser((self.degrees[0],)), np.maximum(self.degrees[1:] - 1, 0))
        is_low = terms_up_to(self.degrees[0], 2).total_degrees[numbers] <= highest[owners]
        return np.append(True, self.factors.coarse())[owners] & is_low

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The number of each member's factor, and that of its polynomial."""
        owners, places = members((self.degrees + 1) * (self.degrees + 2) // 2)
        return owners, places - 1

    @cached_property
    def _derivatives(self) -> list[Array]:
        return [terms_up_to(self.degrees[0], 2).derivative(row) for row in self.frame.scaling.T]

    def _polynomials_at(self, x: Array, gradient: bool) -> Array:
        values = terms_up_to(self.degrees[0], 2).values(self.frame.local(x))
        return np.array([values, *(own @ values for own in self._derivatives if gradient)])

    def _factors_at(self, x: Array, inward: Array, gradient: bool) -> Array:
        jets = self.factors.jets(x, inward, gradient)[0].swapaxes(1, 2)
        one = np.zeros((len(jets), 1, x.shape[1]))
        one[0] = 1
        return np.ascontiguousarray(np.concatenate([one, jets], axis=1))


def _degrees(potentials: Any, orders: Array) -> Array:
    """Return the degree for each harmonic feature that the potentials make."""
    if isinstance(potentials, Poles):
        owners, places = members(potentials.orders)
        return np.append(orders, np.repeat(orders[owners] - places, 2))
    degrees = orders[potentials.owners] - potentials.exponents.real
    return degrees if isinstance(potentials, ShapedPowers) else np.repeat(degrees, 2)
