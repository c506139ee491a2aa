"""The settings of the standard random feature method, and its solve."""

from dataclasses import dataclass
from math import prod
from typing import ClassVar

from ..errors import WRFMError
from ..linalg.pool import Pool
from ..problem.description import Description
from ..solvers.linear import Outcome
from ..solvers.options import SolveOptions
from ..solvers.rounds import Rounds
from .collocation import StrongScheme
from .equations import PointEquations
from .growth import solve_on_boxes
from .layout import BoxLayout
from .settings import check_shared, per_axis, require_room
from .trial import Draw

# By the dimension: collocation points per axis and degree of the features.
POINTS_PER_DEGREE = (0, 4.0, 2.0, 1.4)


@dataclass(frozen=True, kw_only=True)
class Strong:
    """The settings of `method="strong"`: collocation, as in section 2 of the paper.

    Args:
        partition_of_unity: "a" for boxes that are joined by continuity conditions, "b" for the
            sine blend, or "c" for the logistic one.
        points: The collocation points per axis of a subdomain: one number, or a tuple.
        feature_range: The paper's R. Frequencies and phases are uniform in [-R, R].
    """

    name: ClassVar[str] = "strong"
    partition_of_unity: str = "a"
    points: int | tuple[int, ...] | None = None
    feature_range: float | None = None

    def __post_init__(self) -> None:
        if self.partition_of_unity not in ("a", "b", "c"):
            raise WRFMError(
                f'partition_of_unity must be "a", "b" or "c", not {self.partition_of_unity!r}.'
            )
        check_shared(self.points, self.feature_range)

    def _solve(
        self, problem: Description, options: SolveOptions, pool: Pool, rounds: Rounds
    ) -> Outcome:
        if options.tests is not None:
            raise WRFMError(
                "The strong method has no tests. Leave out tests=, and set its collocation points "
                "with method=wrfm.Strong(points=...)."
            )
        return solve_on_boxes(
            self._scheme, self.feature_range, True, problem, options, pool, rounds
        )

    def _scheme(
        self, equations: PointEquations, layout: BoxLayout, draw: Draw, degree: int
    ) -> StrongScheme:
        if self.partition_of_unity == "b" and equations.form.order > 2:
            raise WRFMError(
                'The partition of unity "b" has one continuous derivative, too few for an equation '
                f'of order {equations.form.order}. Use "a" or "c".'
            )
        points = per_axis(self.points or round(POINTS_PER_DEGREE[draw.dim] * degree) + 2, draw.dim)
        neighbours = 1 if self.partition_of_unity == "a" else prod(min(n, 3) for n in layout.counts)
        require_room(equations, layout, points.prod(dtype=float), neighbours * draw.count)
        return StrongScheme(equations, layout, draw, points, self.partition_of_unity)
