"""Finding out whether a problem is singular, or nearly so."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..linalg.dense import ratio, squares_of
from .levels import Levels

# The least singular value, in units of the coefficients, below which a problem is singular.
SINGULAR = 1e-7
# Below this it must also have settled between the two levels before a solution is trusted.
SUSPECT, SETTLED = 0.03, 0.4


@dataclass(frozen=True)
class Conditioning:
    """What inverse iteration finds: the least singular value, on the fine and the coarse level,
    and each subdomain's share of the residual of that mode.

    A mode's size is that of its part in the coarse level. An equation's own modes are smooth. Rough
    ones, such as a pressure in a sharp corner, say nothing about the problem.
    """

    fine: float
    coarse: float
    indicators: Array

    @classmethod
    def of(cls, levels: Levels) -> "Conditioning":
        system, rng = levels.system, np.random.default_rng(0)
        is_smooth = np.zeros((system.matrix.shape[1], 1), bool)
        for part, space in zip(system.parts(is_smooth), system.spaces, strict=True):
            part[: space.coarse_columns] = True
        noise = [
            rng.normal(size=part.shape) for part in system.modal(np.zeros(system.matrix.shape[1]))
        ]
        start = system.pull(noise, np.sqrt(system.softest))
        start = is_smooth * start.astype(system.matrix.dtype)
        modes = np.hstack([level.precondition(start) for level in (levels.fine, levels.coarse)])
        modal = system.modal(is_smooth * modes)
        for column, level in enumerate((levels.fine, levels.coarse)):
            pulled = is_smooth * system.pull([part[:, column::2] for part in modal], system.softest)
            modes[:, column] = level.precondition(pulled)[:, 0]
        squares = np.array(
            [squares_of(part).reshape(-1, 2) for part in system.modal(is_smooth * modes)]
        )
        sizes = np.sqrt(np.einsum("sc,sck->k", system.softest, squares))
        images = system.matrix.times(modes)
        fine, coarse = np.sqrt(squares_of(images)) / sizes
        indicators = system.by_block(images[:, :1]) ** 2
        return cls(fine, coarse, ratio(indicators, indicators.sum()))

    @property
    def singular(self) -> bool:
        return self.fine < SINGULAR * (1.0 if self.suspect else 1e-2)

    @property
    def suspect(self) -> bool:
        return self.fine < min(SUSPECT, SETTLED * self.coarse)
