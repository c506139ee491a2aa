"""Starting a solve with exact features."""

from contextlib import suppress
from functools import partial

import numpy as np

from ..adaptivity.exact.plane import PlanePlanner
from ..adaptivity.exact.planner import needs_exact_balance
from ..adaptivity.exact.refiner import ExactRefiner
from ..adaptivity.exact.smooth import SmoothPlanner
from ..adaptivity.refinement import Refiner
from ..assembly.exact.materials import constant_operator
from ..assembly.exact.scheme import ExactScheme
from ..clock import OutOfTime
from ..problem.description import Description
from ..problem.forms import Term
from ..quadrature.jumps import grows_at_a_vertex
from ..spaces.exact.operators import General
from ..spaces.subdomain import Subdomain
from .linear import Budget
from .options import SolveOptions

# A flux that grows faster than this power toward a vertex hides much of its integral below any
# sample. Only the rules of plain features make up for that.
STEEPEST_FLUX = 0.75


def suits_exact_features(problem: Description, options: SolveOptions) -> bool:
    """The sizes that a user names are those of plain features, and so is the hyperbolic tangent."""
    return (
        options.tol is not None
        and options.features is None
        and options.tests is None
        and options.activation != "tanh"
        and bool(problem.operator)
        and not problem.holds
        and not any(source()[~problem.has_trace].any() for source in problem.sources)
        and not any(_has_steep_pole(problem, term) for term in problem.facet_load)
    )


def _has_steep_pole(problem: Description, flux: Term) -> bool:
    if not flux.varies_in_space or flux.mask is None or not flux.mask.any():
        return False
    read = partial(flux.coefficients, t=problem.start)
    return grows_at_a_vertex(problem.triangulation, np.flatnonzero(flux.mask), read, STEEPEST_FLUX)


def with_exact_features(
    refiner: Refiner,
    scheme: ExactScheme,
    subdomains: list[Subdomain],
    options: SolveOptions,
    budget: Budget,
) -> tuple[Refiner, list[Subdomain]]:
    """Return the refiner and the first subdomains, or the plain ones where those serve better."""
    assert options.tol is not None
    regions = scheme.cutter.regions() if options.subdomains else [own.patch for own in subdomains]
    operators = {region: constant_operator(scheme, region) for region in regions}
    kinds = [own.kind for own in operators.values() if own]
    scheme.least_stiffness = min((kind.stiffness for kind in kinds), default=0.0)
    if not kinds or needs_exact_balance(scheme, operators):
        return refiner, subdomains
    is_plane = scheme.problem.dim == 2 and not any(isinstance(kind, General) for kind in kinds)
    chosen = PlanePlanner if is_plane else SmoothPlanner
    planner = chosen(scheme, operators, options.tol, refiner.degree, options.seed)
    with suppress(OutOfTime):
        planned = planner.first(subdomains)
        if scheme.problem.size * sum(own.count for own in planned) <= budget.unknowns:
            return ExactRefiner(planner), planned
    return refiner, subdomains
