"""The default method's settings, and its solve."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from ..adaptivity.refinement import Refiner
from ..assembly.discretization import Discretization
from ..assembly.exact.scheme import ExactScheme
from ..assembly.scheme import WeakScheme
from ..assembly.slenderness import leverage
from ..errors import WRFMError
from ..linalg.pool import Pool
from ..problem.compatibility import require_compatible
from ..problem.description import Description
from ..problem.nullspace import free_modes
from . import sizes
from .exact import scheme_for, with_exact_features
from .linear import Budget, Outcome, Setup, solve_steady
from .options import SolveOptions, whole_number
from .rounds import Rounds
from .supports import around_supports
from .time.transient import Transient

# The quadrature's error as a share of the tolerance, and for a solve without one: with up to two
# axes, and with more.
QUADRATURE_SHARE, FIXED_ACCURACY = 1e-2, (1e-11, 1e-8)
# The default budget of unknowns by the dimension. Each needs a few gigabytes.
MOST_UNKNOWNS = (0, 100_000, 100_000, 50_000)


@dataclass(frozen=True, kw_only=True)
class Weak:
    """The settings of `method="weak"`: the budget of an adaptive solve.

    Args:
        max_unknowns: No round has more unknowns. The default is 100,000 in 1D and 2D, and 50,000
            in 3D.
        max_seconds: No round starts unless half of it is expected to fit in this time. In time,
            each round runs to the end, and the first does so with longer steps if it is late.
        exact: Whether subdomains with a constant operator may take features that solve it.
    """

    name: ClassVar[str] = "weak"
    _holds: ClassVar = ("Normal", "Floating", "Support", "Constraint", "Periodic", "Interface")
    max_unknowns: int | None = None
    max_seconds: float = 120.0
    exact: bool = True

    def __post_init__(self) -> None:
        if self.max_unknowns is not None:
            whole_number("max_unknowns", self.max_unknowns)
        if not (isinstance(self.max_seconds, Real) and float(self.max_seconds) >= 0):
            raise WRFMError(f"max_seconds must be a number of seconds, not {self.max_seconds!r}.")

    def _solve(
        self, problem: Description, options: SolveOptions, pool: Pool, rounds: Rounds
    ) -> Outcome:
        if problem.time is None:
            return solve_steady(self._prepare(problem, options, pool, rounds))
        run = Transient(problem, _accuracy(problem, options), rounds.clock, self.max_seconds)
        times = run.schedule.samples
        return run.solve(self._prepare(run.steady, options, pool, rounds, True, times))

    def _prepare(
        self,
        problem: Description,
        options: SolveOptions,
        pool: Pool,
        rounds: Rounds,
        lasting: bool = False,
        times: Sequence[float] = (),
    ) -> Setup:
        """For a `lasting` discretisation, the problem only stands in for those that will come."""
        tol, axes = options.tol, problem.dim
        sizes.require_memory(problem, sizes.requested_subdomains(options), options.features)
        accuracy = _accuracy(problem, options)
        with rounds.clock.deadline(self.max_seconds, abandon=False):
            modes = free_modes(problem)
            if not lasting:
                require_compatible(problem, modes)
            kind = scheme_for(problem, options) if self.exact and not lasting else WeakScheme
            scheme = kind.of(problem, options.activation, options.seed, accuracy, times, lasting)
            modes = modes if problem.operator else scheme.formulation.free_modes()
        degree = sizes.DEFAULT_DEGREE[axes]
        if tol is not None:
            degree = sizes.starting_degree(problem, tol, scheme.order)
        subdomains = sizes.first_subdomains(scheme, options, degree)
        if tol is not None or problem.dim == 1:
            subdomains = around_supports(problem, scheme.cutter, subdomains)
        budget = Budget(self.max_unknowns or MOST_UNKNOWNS[axes], self.max_seconds)
        if tol is not None and options.features is None:
            subdomains = sizes.within_budget(subdomains, budget.unknowns // problem.size)
            degree = min(degree, max(subdomains[0].degree, 2 + scheme.order))
        refiner = Refiner(scheme, degree)
        if isinstance(scheme, ExactScheme):
            scheme.has_free_modes = bool(modes)
            with rounds.clock.deadline(self.max_seconds, abandon=True):
                refiner, subdomains = with_exact_features(
                    refiner, scheme, subdomains, options, budget
                )
        if (
            options.is_free
            and not lasting
            and scheme.order == 2
            and (axes < 3 or problem.size == 1)
        ):
            subdomains = sizes.with_spare_degrees(subdomains, budget.unknowns // problem.size)
        rounds.clock.charge("prepare")
        discretization = Discretization(scheme, modes, pool)
        return Setup(discretization, refiner, subdomains, tol, budget, rounds)


def _accuracy(problem: Description, options: SolveOptions) -> float:
    """Return the relative error that the quadrature may make."""
    if options.tol is None:
        return FIXED_ACCURACY[problem.dim > 2]
    return max(QUADRATURE_SHARE * options.tol / leverage(problem), 1e-13)
