"""The rows that are held exactly: the residual and the jumps on the modes of no energy."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..problem.description import Description
from .blocks import Space


@dataclass(frozen=True)
class Balance:
    """`tests` (modes, components * tests) combines the weak rows into the subdomain's balance."""

    tests: Array

    @classmethod
    def of(cls, problem: Description, space: Space) -> "Balance":
        return cls(np.zeros((0, problem.size * len(space.basis.tests))))

    def on_facets(
        self, x: Array, weights: Array, order: int = 0, normals: Array | None = None
    ) -> Array:
        """Return the functionals (modes, components, n) of a jump at x that must vanish.

        `weights` (components, n) are those of the jump's own rows, and zero where it is free.
        """
        return np.zeros((0, *weights.shape))
