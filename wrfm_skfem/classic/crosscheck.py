"""The error of the strong and the ultraweak method, of which a small residual says nothing.

It is measured against a solution by the weak method, made as accurate as the comparison needs.
"""

from dataclasses import replace
from math import isfinite, nan

from ..clock import Clock
from ..errors import WRFMError
from ..linalg.pool import Pool
from ..problem.description import Description
from ..solution.compare import compare
from ..solution.report import Report
from ..solution.solution import Solution
from ..solvers.linear import Outcome
from ..solvers.options import SolveOptions
from ..solvers.rounds import Rounds
from ..solvers.weak import Weak

# The reference is this much more accurate than the error that it measures.
MARGIN = 10
# Its tolerance at first, and the least that rounding allows.
FIRST_TOL, LEAST_TOL = 1e-3, 1e-12


class CrossCheck:
    """Solutions by the weak method, with features of their own."""

    def __init__(
        self, problem: Description, options: SolveOptions, pool: Pool, rounds: Rounds
    ) -> None:
        self.problem, self.pool, self.clock = problem, pool, rounds.clock
        self.options = SolveOptions.of(problem.dim, None, None, None, None, "sin", options.seed + 1)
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
            options, rounds = replace(self.options, tol=tol), Rounds(Clock(), False)
            self.outcome = Weak()._solve(self.problem, options, self.pool, rounds)
        return self.outcome

    def _solution(self, outcome: Outcome) -> Solution:
        report = Report(method="", unknowns=0, subdomains=0, estimated_error=nan, converged=False)
        return Solution(self.problem.triangulation, outcome.field, self.problem.layout, report)
