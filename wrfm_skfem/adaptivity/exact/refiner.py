"""Refinement where plain and exact subdomains meet."""

from ...arrays import Array
from ...assembly.balance import bends
from ..estimator import Approximation
from ..refinement import Refiner
from ..rules import Step
from .enrichment import exact_steps
from .parameters import LIMITS
from .planner import Planner


class ExactRefiner(Refiner):
    """Enriches the exact subdomains, and lets plain ones become exact."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner.scheme, planner.degree)
        self.planner = planner

    def _amended(
        self,
        steps: dict[int, Step],
        approximation: Approximation,
        indicators: Array,
        falls: dict[int, float],
    ) -> dict[int, Step]:
        spaces = approximation.system.spaces
        for number, step in steps.items() if self.planner.tol > LIMITS.rounding else ():
            # Exact features keep no exact balance, which the layers of a bent solid rely on.
            is_layered = self.cuts.edges and bends(spaces[number])
            if not is_layered or approximation.system.has_source[number]:
                steps[number] = self.planner.promoted(spaces[number].subdomain, step) or step
        return {**steps, **exact_steps(self.planner, approximation, indicators, falls)}
