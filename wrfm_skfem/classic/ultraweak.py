"""The settings of the paper's method as printed, and its solve."""

from dataclasses import dataclass
from functools import partial
from math import prod
from typing import ClassVar

import numpy as np

from ..errors import WRFMError
from ..linalg.pool import Pool
from ..problem.description import Description
from ..solvers.linear import Outcome
from ..solvers.options import SolveOptions
from ..solvers.rounds import Rounds
from ..spaces.windows import SineTests
from .equations import PointEquations
from .growth import solve_on_boxes
from .layout import BoxLayout
from .settings import check_shared, is_between, per_axis, require_room
from .trial import Draw
from .ultraweak_rows import UltraweakScheme

# By the dimension: tests per axis and degree of the features.
TESTS_PER_DEGREE = (0, 4.0, 2.0, 1.4)
# Boundary points per test, which integrate the tests on a side.
POINTS_PER_TEST = 2
# A wider window would leave the tests little more than the middle of a subdomain.
WIDEST_WINDOW = 0.01


@dataclass(frozen=True, kw_only=True)
class Ultraweak:
    """The settings of `method="ultraweak"`: the method of section 3 of the paper, as printed.

    The paper's S, J and K are `subdomains`, `features` and `tests` of `solve`.

    Args:
        boundary: "collocation", or "tests" for test functions on the boundary.
        points: The paper's P, the boundary points per axis of a subdomain: one number, or a tuple.
        feature_range: The paper's R. Frequencies and phases are uniform in [-R, R].
        window: The α of the tests' window, in half widths of a subdomain. The equation goes
            unchecked within 38 α of the edge, so a wider window costs accuracy. At most 0.01.
    """

    name: ClassVar[str] = "ultraweak"
    boundary: str = "collocation"
    points: int | tuple[int, ...] | None = None
    feature_range: float | None = None
    window: float = 1e-4

    def __post_init__(self) -> None:
        if self.boundary not in ("collocation", "tests"):
            raise WRFMError(f'boundary must be "collocation" or "tests", not {self.boundary!r}.')
        if not is_between(self.window, 0, WIDEST_WINDOW):
            raise WRFMError(
                f"window must be a number between 0 and {WIDEST_WINDOW}, not {self.window!r}."
            )
        check_shared(self.points, self.feature_range)

    def _solve(
        self, problem: Description, options: SolveOptions, pool: Pool, rounds: Rounds
    ) -> Outcome:
        build = partial(self._scheme, options.tests)
        return solve_on_boxes(build, self.feature_range, False, problem, options, pool, rounds)

    def _scheme(
        self,
        counts: tuple[int, ...] | None,
        equations: PointEquations,
        layout: BoxLayout,
        draw: Draw,
        degree: int,
    ) -> UltraweakScheme:
        derived = round(TESTS_PER_DEGREE[draw.dim] * degree) + 1
        tests = SineTests(counts or (derived,) * draw.dim, self.window)
        points = POINTS_PER_TEST * np.maximum(tests.counts, derived)
        points = points if self.points is None else per_axis(self.points, draw.dim)
        on_sides = 4 * (points.prod(dtype=float) / points).sum()
        require_room(equations, layout, prod(tests.counts) + on_sides, draw.count)
        return UltraweakScheme(equations, layout, draw, points, tests, self.boundary == "tests")
