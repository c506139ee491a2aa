"""The adaptive integrator: refine the panels with the largest errors until their sum is allowed."""

from math import inf
from typing import Protocol, Self, TypeVar

import numpy as np

from ..arrays import Array
from ..clock import check_deadline

# Enough bisections to follow a singular point down to rounding.
MOST_ROUNDS = 120
# A round leaves alone the panels whose errors sum to this share of all, or of what is allowed.
UNMARKED_SHARE, UNMARKED_ALLOWED = 0.05, 0.5
# A round that works leaves less than this share of the error: by more points, and by cutting.
RAISING_GAIN, CUTTING_GAIN = 0.5, 0.9
# Refinement that doubles the cost must lower the error by this factor.
LEAST_PROGRESS = 1.2


class Panels(Protocol):
    """Parts of a region, each with a rule and an estimate of its error."""

    def indicators(self) -> Array:
        """Return the errors (n,) in units of what is allowed; zero where nothing would help."""
        ...

    def costs(self, marked: Array) -> Array:
        """Return the points that refining each of some panels takes."""
        ...

    def are_raised(self, marked: Array) -> Array:
        """Return which of some panels would get more points. The others would be cut."""
        ...

    def refined(self, marked: Array) -> Self: ...


P = TypeVar("P", bound=Panels)


def adapt(
    panels: P, budget: float, noise: float = 1.0, patience: float = inf, may_settle: bool = True
) -> P:
    """Refine until the indicators sum to one at most, or `budget` points are spent.

    A sum below `noise` is accepted once a round fails to cut it. Beyond `patience` points, so is
    any sum that has stalled. If it `may_settle`, refinement also ends at the solve's deadline.
    """
    spent, expected, checked_at, checked_excess = 0.0, inf, patience / 2, inf
    for _ in range(MOST_ROUNDS):
        indicators = panels.indicators()
        excess = indicators.sum()
        if not excess > 1 or spent >= budget or expected < excess < noise:
            break
        if check_deadline() and may_settle:
            break
        worst = np.argsort(-indicators, kind="stable")
        treated = excess - max(UNMARKED_SHARE * excess, UNMARKED_ALLOWED)
        worst = worst[: np.searchsorted(indicators[worst].cumsum(), treated) + 1]
        costs = np.cumsum(panels.costs(worst))
        worst = worst[: np.searchsorted(costs, budget - spent) + 1]
        are_raised = panels.are_raised(worst)
        if spent > 2 * checked_at and not are_raised.all():
            if checked_excess < LEAST_PROGRESS * excess:
                break
            checked_at, checked_excess = spent, excess
        spent += costs[len(worst) - 1]
        expected = excess * (RAISING_GAIN if are_raised.mean() > 0.5 else CUTTING_GAIN)
        panels = panels.refined(worst)
    return panels
