"""The driver of the strong and the ultraweak method: one solve, or rounds of growing size."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import nan, prod

from ..errors import warn
from ..linalg.pool import Pool
from ..problem.compatibility import require_compatible
from ..problem.description import Description
from ..problem.nullspace import free_modes
from ..solvers import sizes
from ..solvers.linear import Outcome
from ..solvers.options import SolveOptions
from ..solvers.rounds import Rounds
from ..spaces.features import count_of_degree
from ..spaces.subdomain import Subdomain
from .crosscheck import CrossCheck
from .equations import PointEquations
from .layout import BoxLayout, grid_counts
from .least_squares import solve_rows
from .rows import BoxScheme
from .trial import Draw

# By the dimension: the degrees that the rounds go through, and that of a single solve.
DEGREES = ((), (10, 16, 24), (8, 12, 16, 20), (6, 8, 10, 12))
DEFAULT_DEGREE = (0, 16, 16, 10)
# Features beyond the polynomials of a degree, which fill the gaps that a random draw leaves.
SPARE_FEATURES = 1.1
# No round after the first has more unknowns, since the cost grows faster than the weak method's.
MOST_UNKNOWNS = 8000

Build = Callable[[PointEquations, BoxLayout, Draw, int], BoxScheme]


def solve_on_boxes(
    build: Build,
    reach: float | None,
    splits: bool,
    problem: Description,
    options: SolveOptions,
    pool: Pool,
    rounds: Rounds,
) -> Outcome:
    """`build` makes a scheme for a degree, and `splits` lets the rounds add subdomains."""
    sizes.require_memory(problem, sizes.requested_subdomains(options), options.features)
    equations, modes = PointEquations(problem), free_modes(problem)
    require_compatible(problem, modes)
    reference, best, layout = CrossCheck(problem, options, pool, rounds), None, None
    for counts, features in _sizes(equations, options, splits):
        if layout is None or layout.counts != counts:
            layout = BoxLayout(equations.chart, equations.walls, counts)
        subdomain = Subdomain(layout.patches[0], features)
        wave = equations.wave((equations.chart.hi - equations.chart.lo) / counts / 2)
        radius = reach or subdomain.radius(options.activation, wave)
        draw = Draw(features, problem.dim, radius, options.activation, options.seed)
        scheme = build(equations, layout, draw, subdomain.degree)
        rounds.clock.charge("prepare")
        field, count = solve_rows(scheme, modes, pool, rounds.clock), len(scheme.trial.features)
        outcome = Outcome(
            field, count * features * problem.size, count, nan, " ".join(scheme.troubles)
        )
        if options.tol is None:
            return outcome
        estimate, obstacle = reference.measure(outcome, options.tol)
        rounds.record(outcome.unknowns, count, estimate)
        if estimate <= options.tol and not obstacle:
            if outcome.trouble:
                warn(outcome.trouble)
            return replace(outcome, estimate=estimate, trouble="")
        if best is None or not estimate >= best.estimate:
            best = replace(outcome, estimate=estimate)
        if obstacle:
            break
    assert best is not None
    advice = obstacle or best.trouble or 'No larger size is worth trying. Use method="weak".'
    return replace(best, trouble=advice)


def _sizes(
    equations: PointEquations, options: SolveOptions, splits: bool
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Yield the boxes per axis and the features of each round: more features, then more boxes."""
    dim, widths = equations.dim, equations.chart.hi - equations.chart.lo
    counts = options.subdomains or 1
    counts = counts if isinstance(counts, tuple) else grid_counts(widths, counts)
    degrees = (DEFAULT_DEGREE[dim],) if options.tol is None else DEGREES[dim]
    steps = [round(SPARE_FEATURES * count_of_degree(degree, dim)) for degree in degrees]
    if options.features is not None:
        steps = [options.features, *(step for step in steps if step > 1.2 * options.features)]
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
