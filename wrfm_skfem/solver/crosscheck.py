"""The error of the strong and the ultraweak method, of which a small residual says nothing.

It is measured against a solution by the weak method, made as accurate as the comparison needs.
"""

from dataclasses import replace
from math import isfinite, nan

from ..clock import Clock
from ..errors import WRFMError
from ..linalg.pool import Pool
from ..methods.request import Request
from ..problem.problem import Problem
from ..solution.compare import compare
from ..solution.report import Report
from ..solution.solution import Solution
from .rounds import Rounds
from .steady import Outcome
from .weak import Weak

# The reference is this much more accurate than the error that it measures.
MARGIN = 10
# Its tolerance at first, and the least that rounding allows.
FIRST_TOL, LEAST_TOL = 1e-3, 1e-12


class CrossCheck:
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
