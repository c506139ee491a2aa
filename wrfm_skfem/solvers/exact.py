"""Starting a solve with exact features."""

from contextlib import suppress

from ..adaptivity.exact.parameters import LIMITS
from ..adaptivity.exact.plane import PlanePlanner
from ..adaptivity.exact.planner import Planner, needs_exact_balance
from ..adaptivity.exact.plates import PlateDesign, PlateRefiner
from ..adaptivity.exact.refiner import ExactRefiner
from ..adaptivity.exact.smooth import SmoothPlanner
from ..adaptivity.exact.solid import SolidPlanner
from ..adaptivity.refinement import Refiner
from ..assembly.exact.frozen import decay_rate
from ..assembly.exact.materials import ConstantOperator, constant_operator, frozen_operator
from ..assembly.exact.plates import PlateScheme
from ..assembly.exact.scheme import ExactScheme
from ..assembly.scheme import WeakScheme
from ..clock import OutOfTime
from ..domain.patch import Patch
from ..problem.description import Description
from ..spaces.exact.operators import Diffusion, General, Kind
from ..spaces.exact.subdomain import Experience
from ..spaces.subdomain import Subdomain
from .linear import Budget
from .options import SolveOptions

# A plan that exceeds the budget is made again for a tolerance so many times looser, up to this one.
LOOSER, LOOSEST_PLAN = 30.0, 0.05


def scheme_for(problem: Description, options: SolveOptions) -> type[WeakScheme]:
    """The sizes that a user names are those of plain features, and so is the hyperbolic tangent."""
    if not options.is_free or options.activation == "tanh" or problem.holds:
        return WeakScheme
    if not problem.operator:
        is_plate = (problem.dim, problem.size, problem.dtype) == (2, 1, float)
        return PlateScheme if is_plate and options.subdomains is None else WeakScheme
    has_pressure_source = any(source()[~problem.has_trace].any() for source in problem.sources)
    return WeakScheme if has_pressure_source else ExactScheme


def with_exact_features(
    refiner: Refiner,
    scheme: ExactScheme,
    subdomains: list[Subdomain],
    options: SolveOptions,
    budget: Budget,
) -> tuple[Refiner, list[Subdomain]]:
    """Return the refiner and the first subdomains, or the plain ones where those serve better."""
    assert options.tol is not None
    if isinstance(scheme, PlateScheme):
        design = (
            None if scheme.has_free_modes else PlateDesign.of(scheme, options.tol, options.seed)
        )
        if design and (first := design.subdomain(Experience())).count <= budget.unknowns:
            return PlateRefiner(scheme, refiner.degree, design, subdomains), [first]
        return refiner, subdomains
    regions, bounds = [own.patch for own in subdomains], scheme.cutter.material_interfaces
    if not all((bounds | scheme.survey.walls)[patch.faces.facets].all() for patch in regions):
        regions = scheme.cutter.regions()
    operators = _operators(scheme, regions)
    kinds = [own.kind for own in operators.values() if own]
    scheme.least_stiffness = min((kind.stiffness for kind in kinds), default=0.0)
    if not kinds or needs_exact_balance(scheme, operators):
        return refiner, subdomains
    chosen = _planner(scheme.problem.dim, kinds)
    starts, tol = subdomains, options.tol
    if chosen is SolidPlanner:
        # The first cuts of a plain solve pass along edges and through bores.
        patches = regions if options.subdomains is None else options.patches(scheme.cutter)
        starts = [Subdomain(patch, 1).with_degree(refiner.degree) for patch in patches]
    with suppress(OutOfTime):
        while tol <= max(options.tol, LOOSEST_PLAN):
            planner = chosen(scheme, operators, tol, refiner.degree, options.seed)
            planned = planner.first(starts)
            planned = planned if any(own.is_exact for own in planned) else subdomains
            if scheme.problem.size * sum(own.count for own in planned) <= budget.unknowns:
                return ExactRefiner(planner), planned
            tol *= LOOSER
    return refiner, subdomains


def _operators(scheme: WeakScheme, regions: list[Patch]) -> dict[Patch, ConstantOperator | None]:
    """Freeze the operators that have no singular families, if that gives them to all."""
    constant = {region: constant_operator(scheme, region) for region in regions}
    frozen = {
        region: frozen_operator(scheme, region)
        for region, own in constant.items()
        if own is None or isinstance(own.kind, General)
    }
    is_mild = (
        frozen[region]
        and decay_rate(own.tensor[0, :, 0], own.kind.stiffness) * region.frame.half_widths.max()
        < LIMITS.fastest_decay
        for region in frozen
        if (own := constant[region])
    )
    return constant | frozen if all(is_mild) else constant


def _planner(dim: int, kinds: list[Kind]) -> type[Planner]:
    """Return the one that has singular families for all the operators, if any has."""
    if dim == 2 and not any(isinstance(kind, General) for kind in kinds):
        return PlanePlanner
    is_harmonic = all(isinstance(kind, Diffusion) and not kind.wave_squared for kind in kinds)
    return SolidPlanner if dim == 3 and is_harmonic else SmoothPlanner
