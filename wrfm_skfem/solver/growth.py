"""The driver of the strong and the ultraweak method: one solve, or rounds of growing size.

A small residual says nothing about the error of these methods. It is measured instead against
a solution by the weak method, which is made as accurate as the comparison needs.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import isfinite, nan, prod
from numbers import Real
from typing import Any

import numpy as np

from ..clock import Clock
from ..errors import WRFMError, WRFMWarning
from ..linalg.pool import Pool
from ..memory import available_memory
from ..methods.boxes.equations import Equations
from ..methods.boxes.layout import Layout, grid_counts
from ..methods.boxes.rows import BoxScheme
from ..methods.boxes.trial import Draw
from ..methods.request import Request, whole_number
from ..problem.balance import require_balance
from ..problem.nullspace import free_modes
from ..problem.problem import Problem
from ..solution.compare import compare
from ..solution.report import Report
from ..solution.solution import Solution
from ..spaces.features import count_of_degree
from ..spaces.subdomain import Subdomain
from . import sizes
from .boxes import solve_rows
from .rounds import Rounds
from .steady import Outcome
from .weak import Weak

# By the dimension: the degrees that the rounds go through, and that of a single solve.
DEGREES = ((), (10, 16, 24), (8, 12, 16, 20), (6, 8, 10, 12))
DEFAULT_DEGREE = (0, 16, 16, 10)
# Features beyond the polynomials of a degree, which fill the gaps that a random draw leaves.
SPARE_FEATURES = 1.1
# No round after the first has more unknowns, since the cost grows faster than the weak method's.
MOST_UNKNOWNS = 8000
# Copies of the rows that a solve holds at once.
COPIES_HELD = 5
# The reference is this much more accurate than the error that it measures.
MARGIN = 10
# Its tolerance at first, and the least that rounding allows.
FIRST_TOL, LEAST_TOL = 1e-3, 1e-12

Build = Callable[[Equations, Layout, Draw, int], BoxScheme]


def solve_on_boxes(
    build: Build,
    reach: float | None,
    splits: bool,
    problem: Problem,
    request: Request,
    pool: Pool,
    rounds: Rounds,
) -> Outcome:
    """`build` makes a scheme for a degree, and `splits` lets the rounds add subdomains."""
    equations, modes = Equations(problem), free_modes(problem)
    require_balance(problem, modes)
    reference, best, layout = _Reference(problem, request, pool, rounds), None, None
    for counts, features in _sizes(equations, request, splits):
        sizes.require_memory(problem, prod(counts), features)
        if layout is None or layout.counts != counts:
            layout = Layout(equations.chart, equations.walls, counts)
        subdomain = Subdomain(layout.patches[0], features)
        wave = equations.wave((equations.chart.hi - equations.chart.lo) / counts / 2)
        radius = reach or subdomain.radius(request.activation, wave)
        draw = Draw(features, problem._dim, radius, request.activation, request.seed)
        scheme = build(equations, layout, draw, subdomain.degree)
        rounds.clock.charge("prepare")
        field, count = solve_rows(scheme, modes, pool, rounds.clock), len(scheme.trial.features)
        outcome = Outcome(
            field, count * features * problem._size, count, nan, " ".join(scheme.doubts)
        )
        if request.tol is None:
            return outcome
        estimate, obstacle = reference.measure(outcome, request.tol)
        rounds.record(outcome.unknowns, count, estimate)
        if estimate <= request.tol and not obstacle:
            if outcome.trouble:
                warnings.warn(outcome.trouble, WRFMWarning, stacklevel=4)
            return replace(outcome, estimate=estimate, trouble="")
        if best is None or not estimate >= best.estimate:
            best = replace(outcome, estimate=estimate)
        if obstacle:
            break
    assert best is not None
    advice = obstacle or best.trouble or 'No larger size is worth trying. Use method="weak".'
    return replace(best, trouble=advice)


def _sizes(
    equations: Equations, request: Request, splits: bool
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield the boxes per axis and the features of each round: more features, then more boxes."""
    dim, widths = equations.dim, equations.chart.hi - equations.chart.lo
    counts = request.subdomains or 1
    counts = counts if isinstance(counts, tuple) else grid_counts(widths, counts)
    degrees = (DEFAULT_DEGREE[dim],) if request.tol is None else DEGREES[dim]
    steps = [round(SPARE_FEATURES * count_of_degree(degree, dim)) for degree in degrees]
    if request.features is not None:
        steps = [request.features, *(step for step in steps if step > 1.2 * request.features)]
    yield counts, steps[0]
    for features in steps[1:]:
        if prod(counts) * features * equations.size <= MOST_UNKNOWNS:
            yield counts, features
    while splits:
        halved = widths / counts > (widths / counts).max() / 1.5
        counts = tuple((counts * (1 + halved)).tolist())
        if prod(counts) * steps[-1] * equations.size > MOST_UNKNOWNS:
            return
        yield counts, steps[-1]


class _Reference:
    """Solutions by the weak method, with features of their own."""

    def __init__(self, problem: Problem, request: Request, pool: Pool, rounds: Rounds) -> None:
        self.problem, self.pool, self.clock = problem, pool, rounds.clock
        self.request = Request.of(problem._dim, None, None, None, None, "sin", request.seed + 1)
        self.outcome: Outcome | None = None

    def measure(self, outcome: Outcome, tol: float) -> tuple[float, str]:
        """Return a bound on the error, and why no later round could do better, if that is so."""
        aim = max(FIRST_TOL, tol / MARGIN)
        try:
            while True:
                truth = self._solved(aim)
                if not isfinite(truth.estimate):
                    return truth.estimate, truth.trouble
                distance = compare(self._solution(outcome), self._solution(truth)).l2
                if truth.trouble:
                    trouble = (
                        f"The weak method, which checks the error, fell short. {truth.trouble}"
                    )
                    return distance + truth.estimate, trouble
                needed = max(max(distance, tol) / MARGIN, LEAST_TOL)
                if truth.estimate <= needed:
                    return distance + truth.estimate, ""
                aim = needed / 2
        except WRFMError as error:
            return nan, f"The error cannot be estimated, since that takes the weak method. {error}"
        finally:
            self.clock.charge("estimate")

    def _solved(self, tol: float) -> Outcome:
        if self.outcome is None or self.outcome.estimate > tol:
            request, rounds = replace(self.request, tol=tol), Rounds(Clock(), False)
            self.outcome = Weak()._solve(self.problem, request, self.pool, rounds)
        return self.outcome

    def _solution(self, outcome: Outcome) -> Solution:
        report = Report(method="", unknowns=0, subdomains=0, estimated_error=nan, converged=False)
        return Solution(self.problem._triangulation, outcome.field, self.problem._layout, report)


def per_axis(points: Any, dim: int) -> Any:
    """Return the setting `points` as an array with one count per axis."""
    if isinstance(points, tuple) and len(points) != dim:
        raise WRFMError(f"points={points!r} needs one count for each of the mesh's {dim} axes.")
    return np.broadcast_to(points, dim)


def require_room(equations: Equations, layout: Layout, rows: float, features: int) -> None:
    """Refuse this many rows per patch and equation, over this many features, if they cannot fit."""
    entries = len(layout.patches) * rows * features * equations.size**2
    needed = COPIES_HELD * entries * np.dtype(equations.dtype).itemsize
    if needed > available_memory():
        raise WRFMError(
            f"The rows need about {needed / 1e9:.2g} GB of memory, and this machine has "
            f"{available_memory() / 1e9:.2g} GB. Lower features=, subdomains=, tests= or points=."
        )


def check_shared(points: Any, feature_range: Any) -> None:
    """Refuse bad values of the settings that both methods have."""
    if points is not None:
        for count in points if isinstance(points, tuple) else [points]:
            whole_number("points", count)
    if feature_range is not None and not is_between(feature_range, 0, 100):
        raise WRFMError(f"feature_range must be a number between 0 and 100, not {feature_range!r}.")


def is_between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) <= high
