"""A scalar equation in the plane whose coefficients and load are polynomials on a subdomain."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...domain.frame import Frame
from .polynomials import terms_up_to


@dataclass(frozen=True, eq=False)
class VaryingEquation:
    """Series (..., terms) in the Legendre products up to a `degree` on a frame.

    `tensor` (3, 3, terms) is as from `as_tensor`. Its principal part is the `conductivity` times a
    constant metric. `rate` is one over the shortest length that its lower terms make.
    """

    frame: Frame
    degree: int
    tensor: Array
    conductivity: Array
    load: Array
    rate: float

    def tensor_at(self, x: Array) -> Array:
        """Return (1, 3, 1, 3, n)."""
        return self._sums(self.tensor, x)[None, :, None]

    def conductivity_at(self, x: Array) -> Array:
        """Return its value and its gradient, (3, n)."""
        return self._sums(np.vstack([self.conductivity, *self._slopes(self.conductivity)]), x)

    def stiffness_at(self, x: Array, lengths: Array) -> Array:
        """Return the size of the conductivity within some lengths of x. On the axis of a body of
        revolution it is zero itself."""
        sizes = np.abs(self.conductivity_at(x))
        return np.maximum(sizes[0], lengths * np.hypot(*sizes[1:]))

    def strong_form_at(self, x: Array) -> Array:
        """Return the factors of u, its gradient and its Laplacian in the metric, and then the load:
        (5, n)."""
        along_x, along_y = self._slopes(self.tensor)
        lower = self.tensor[0] - along_x[1] - along_y[2]
        lower[1:] -= self.tensor[1:, 0]
        return self._sums(np.vstack([lower, -self.conductivity, self.load]), x)

    def _slopes(self, series: Array) -> list[Array]:
        terms = terms_up_to(self.degree, 2)
        return [series @ terms.derivative(row) for row in self.frame.scaling.T]

    def _sums(self, series: Array, x: Array) -> Array:
        return series @ terms_up_to(self.degree, 2).values(self.frame.local(x))
