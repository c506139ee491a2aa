"""Degrees and budgets: how large a finite element solve is, may be, and is by default."""

from math import comb, factorial, log2

import numpy as np

from ..errors import WRFMError
from ..memory import available_memory
from ..problem.description import Description

# All tables are by dimension. The error estimate goes one degree above the highest.
HIGHEST_DEGREE = {1: 8, 2: 4, 3: 4}
DEFAULT_DEGREE = 4
# The unknowns at which `tol=` gives up: one such round takes up to a few minutes.
MOST_UNKNOWNS = {1: 200_000, 2: 300_000, 3: 100_000}
# The unknowns at which a solve without settings stops refining: a second or two per round.
DEFAULT_UNKNOWNS = {1: 20_000, 2: 25_000, 3: 8_000}
# In time every unknown costs hundreds of solves, so both budgets are this much smaller.
TIME_DIVISOR = 5
# No further round starts after this time, and none is planned to end long after it.
MOST_SECONDS = 120.0
# SuperLU indexes its factors with 32 bits.
MOST_FACTOR_ENTRIES = 2**31


def unknowns(problem: Description, elements: float, degree: int) -> float:
    """Return about how many unknowns a grid of that many elements has."""
    return (
        problem.size
        * (degree * (elements / factorial(problem.dim)) ** (1 / problem.dim) + 1) ** problem.dim
    )


def budget(problem: Description, tol: float | None) -> int:
    most = (DEFAULT_UNKNOWNS if tol is None else MOST_UNKNOWNS)[problem.dim]
    return most if problem.time is None else most // TIME_DIVISOR


def default_degree(problem: Description, elements: float, lowest: int, tol: float | None) -> int:
    """Return the highest degree that leaves room to refine, and 1 only on a very large mesh."""
    room = budget(problem, tol) * (2 if tol is None else 0.25)
    for degree in range(DEFAULT_DEGREE, 2, -1):
        if unknowns(problem, elements, degree) <= room:
            return degree
    return 2 if unknowns(problem, elements, 2) <= MOST_UNKNOWNS[problem.dim] else lowest


def check_degree(
    problem: Description, elements: int, degree: int, lowest: int, tol: float | None
) -> int | None:
    """Return the degree to compare with: the next where that is affordable, else the previous."""
    above = unknowns(problem, elements, degree + 1)
    spare = tol is None and degree > lowest
    if above <= (4 * DEFAULT_UNKNOWNS[problem.dim] if spare else 2 * MOST_UNKNOWNS[problem.dim]):
        return degree + 1
    return degree - 1 if degree > lowest else None


def require_memory(problem: Description, elements: float, degree: int) -> None:
    dim, count = problem.dim, unknowns(problem, elements, degree)
    entries = elements * (problem.size * comb(degree + dim, dim)) ** 2
    # The fill of nested dissection, with factors fitted to Poisson's equation.
    nodes = count / problem.size
    fill = problem.size * count * (4, 6 * log2(nodes), 15 * nodes ** (1 / 3))[dim - 1]
    needed = (64 * entries + 16 * fill + 1000 * elements) * np.dtype(problem.dtype).itemsize / 8
    if needed > available_memory() or fill > MOST_FACTOR_ENTRIES:
        usable = min(available_memory(), 16 * MOST_FACTOR_ENTRIES)
        raise WRFMError(
            f"About {count:.2g} unknowns of degree {degree} on {elements:.2g} elements cannot fit "
            f"in memory: they need {needed / 1e9:.2g} GB, and a direct solver can use "
            f"{usable / 1e9:.2g} GB here. Lower refine= or "
            "degree=, or give tol= to refine only where it helps."
        )
