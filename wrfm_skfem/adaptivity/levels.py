"""Solving a system twice: with all basis functions, and with the smoother ones alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..assembly.blocks import Load, Scheme
from ..assembly.discretization import DiscreteSystem
from ..linalg.least_squares import LeastSquares


class Levels:
    """The two factorisations of a system."""

    def __init__(self, system: DiscreteSystem, scheme: Scheme) -> None:
        self.system, self.problem, self.order = system, scheme.problem, scheme.order
        self.fine = system.factorised(is_coarse=False)

    @cached_property
    def coarse(self) -> LeastSquares:
        """Made when first needed: a step of Newton's method does without."""
        return self.system.factorised(is_coarse=True)

    def solve(self, loads: list[Load]) -> "Solutions":
        target = np.vstack([load.target for load in loads])
        target = np.vstack([target, np.zeros((self.system.gauge.height, target.shape[1]))])
        fine, residual = self.system.solve(self.fine, target)
        coarse, coarse_residual = self.system.solve(self.coarse, target)
        return Solutions(self, loads, fine, residual, coarse, coarse_residual)


@dataclass(frozen=True)
class Solutions:
    """The solution and its residual on each level, as columns."""

    levels: Levels
    loads: list[Load]
    fine: Array
    residual: Array
    coarse: Array
    coarse_residual: Array
