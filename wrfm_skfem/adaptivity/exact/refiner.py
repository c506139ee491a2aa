"""Refinement where plain and exact subdomains meet."""

from ...arrays import Array
from ...assembly.balance import bends
from ...spaces.exact.operators import Lame
from ...spaces.exact.subdomain import ExactSubdomain
from ...spaces.subdomain import Subdomain
from ..estimator import Approximation
from ..refinement import Plan, Refiner
from ..rules import Step
from .enrichment import exact_steps
from .parameters import LIMITS
from .planner import Planner


class ExactRefiner(Refiner):
    """Enriches the exact subdomains, and lets plain ones become exact.

    A solid may be so flexible that exact features find no digit. It then starts again from the
    `plain` subdomains, which keep its balance exactly, and they stay plain.
    """

    def __init__(self, planner: Planner, plain: list[Subdomain]) -> None:
        super().__init__(planner.scheme, planner.degree)
        self.planner, self.plain, self._blind_rounds = planner, plain, 0

    def __call__(self, approximation: Approximation, indicators: Array, tol: float) -> Plan:
        spaces = approximation.system.spaces
        is_elastic = any(
            isinstance(own, ExactSubdomain) and isinstance(own.material.kind, Lame)
            for own in (space.subdomain for space in spaces)
        )
        if is_elastic and approximation.estimate > LIMITS.no_digit:
            self._blind_rounds += 1
            if self._blind_rounds == LIMITS.most_blind_rounds:
                return Plan(self.plain, [0] * len(self.plain), True)
        return super().__call__(approximation, indicators, tol)

    def _amended(
        self,
        steps: dict[int, Step],
        approximation: Approximation,
        indicators: Array,
        falls: dict[int, float],
    ) -> dict[int, Step]:
        spaces = approximation.system.spaces
        has_given_up = self._blind_rounds == LIMITS.most_blind_rounds
        may_promote = self.planner.tol > LIMITS.rounding and not has_given_up
        for number, step in steps.items() if may_promote else ():
            # Exact features keep no exact balance, which the layers of a bent solid rely on.
            is_layered = self.cuts.edges and bends(spaces[number])
            if not is_layered or approximation.system.has_source[number]:
                steps[number] = self.planner.promoted(spaces[number].subdomain, step) or step
        return {**steps, **exact_steps(self.planner, approximation, indicators, falls)}
