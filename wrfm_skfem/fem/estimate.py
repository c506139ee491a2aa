"""The error of a solution, from its difference to the one of another degree on the same grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..solution.elements import ElementField
from .batches import ElementBatch
from .space import ElementSpace
from .system import SparseSystem

# At a corner the next degree removes only about half of the error, elsewhere nearly all of it.
SATURATION = 1.5


@dataclass(frozen=True)
class Attempt:
    """A solve on one grid. `sources()` tells how much each element adds to the error.

    `trouble` says why the estimate cannot be trusted.
    """

    field: ElementField
    unknowns: int
    estimate: float
    sources: Callable[[], Array]
    steps: int | None = None
    trouble: str = ""


class Pair:
    """Two spaces on one grid. Functions of either are compared in the higher one."""

    def __init__(self, space: ElementSpace, check: ElementSpace) -> None:
        self.spaces = space, check
        self.low, self.high = sorted(self.spaces, key=lambda each: each.degree)
        self._embedding = self.high.interpolation(self.low)

    def lift(self, u: Array) -> Array:
        return u if len(u) == self.high.size else self._embedding @ u

    def squares(self, u: Array) -> Array:
        """Return the integral of |u|^2 over each element."""
        return np.concatenate(
            [
                batch.per_element((np.abs(self.high.values(u, batch)) ** 2).sum(axis=0))
                for batch in self.high.cells
            ]
        )

    def sources(
        self, systems: list[SparseSystem], u: Array, error: Array, t: float | None
    ) -> Array:
        """Return each element's part in the squared L2 norm of `error`.

        An error made at a corner spreads over the whole domain. The adjoint problem with the
        error as its load traces it back to where it arose.
        """
        high, problem = self.high, self.high.problem
        load = high.moments((p, high.values(error, p).conj()) for p in high.cells)
        duals = [
            self.lift(system.solve_transposed(load if space is high else self._embedding.T @ load))
            for space, system in zip(self.spaces, systems, strict=True)
        ]
        # What the lower degree cannot hold arose on the spot, as from rough Dirichlet data.
        parts = self.squares(error - self._embedding @ (self.low.interpolation(high) @ error))
        terms = problem.operator + problem.facet_operator
        for batch, coefficients in high.coefficients(terms, t):
            trial, test = high.jet(error, batch), high.jet(duals[0] - duals[1], batch)
            density = sum(c * test[a, i] * trial[b, j] for (a, i, b, j), c in coefficients.items())
            parts[batch.elements] += batch.per_element(np.abs(density))
        rough = [self._residuals(space, u, duals[0], t) for space in self.spaces]
        return parts + np.abs(rough[0] - rough[1])

    def _residuals(self, rules: ElementSpace, u: Array, z: Array, t: float | None) -> Array:
        """Return l(z) - a(u, z) per element by the rules of one space, for terms that vary."""
        problem = rules.problem
        terms = problem.operator + problem.facet_operator + problem.load + problem.facet_load
        residuals = np.zeros(len(rules.grid), dtype=complex)
        for batch, found in rules.coefficients([k for k in terms if k.varies_in_space], t):
            residuals[batch.elements] += self._work(batch, found, u, z)
        return residuals

    def _work(self, batch: ElementBatch, coefficients: dict, u: Array, z: Array) -> Array:
        trial, test = self.high.jet(u, batch), self.high.jet(z, batch)
        density = sum(
            value * test[key[:2]] * (-trial[key[2:]] if key[2:] else 1)
            for key, value in coefficients.items()
        )
        return batch.per_element(np.asarray(density))


def shares(squares: Array, estimate: float) -> Array:
    """Split an estimate among the elements, so that the squares of the shares add up to its."""
    return estimate * np.sqrt(relative_to(squares, squares.sum()))


def relative_to(part: Array | float, whole: Array | float) -> Array:
    """Divide. The error of a solution that is exactly zero stays an absolute one."""
    return part / np.where(np.greater(whole, 0), whole, 1)
