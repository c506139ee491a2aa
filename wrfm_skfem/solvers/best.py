"""Which of the rounds' solutions to return, and when further rounds are in vain."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..domain.triangulation import Triangulation
from ..solution.field import Field

# The error has stalled once this many rounds have not lowered it by a fifth. A thin layer may
# take that long to be found; near rounding there is nothing to wait for.
STALLED_ROUNDS, STALLED_NEAR_ROUNDING, NEAR_ROUNDING = 12, 3, 1e-9
# Nor is there once it has digits, and the unknowns grow by this factor in vain. Sizes below
# FEW_UNKNOWNS cost too little to count.
FUTILE_GROWTH, FEW_UNKNOWNS, HAS_DIGITS = 6.0, 2500, 1e-2
# The points at which two solutions are compared.
SAMPLES = 1000


def has_stalled(estimates: list[float], unknowns: Sequence[int] = ()) -> bool:
    wait = STALLED_NEAR_ROUNDING if min(estimates) < NEAR_ROUNDING else STALLED_ROUNDS
    reached = next(n for n, estimate in enumerate(estimates) if not 0.8 * estimate > min(estimates))
    waited = len(estimates) - 1 - reached
    if unknowns and min(estimates) < HAS_DIGITS and waited >= STALLED_NEAR_ROUNDING:
        growth = unknowns[-1] / max(unknowns[reached], FEW_UNKNOWNS)
        return waited >= wait or growth > FUTILE_GROWTH
    return waited >= wait


def distance(first: Field, second: Field, triangulation: Triangulation, weights: Array) -> float:
    """Return about the L2 norm of the difference, with `weights` for the components."""
    step = -(-len(triangulation) // SAMPLES)
    roots = np.arange(0, len(triangulation), step)
    count = int((SAMPLES / len(roots)) ** (1 / triangulation.dim))
    points = triangulation.quadrature.rule(triangulation.simplices(roots), min(max(count, 1), 20))
    gaps = (first.evaluate(points, None, False) - second.evaluate(points, None, False))[:, 0]
    return float(np.sqrt(step * weights**2 @ np.abs(gaps) ** 2 @ points.weights))
