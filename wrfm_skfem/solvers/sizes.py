"""The first subdomains of a solve, from a tolerance or from the user's sizes."""

from dataclasses import replace
from math import log10, prod

import numpy as np

from ..adaptivity.cuts import Cuts
from ..adaptivity.members import along_the_part
from ..adaptivity.parameters import HIGHEST_DEGREE
from ..assembly.blocks import Scheme
from ..domain.patch import Patch
from ..errors import WRFMError
from ..memory import available_memory
from ..problem.description import Description
from ..spaces.features import count_of_degree
from ..spaces.subdomain import Subdomain
from .options import SolveOptions

# The degree of a fixed solve that names no features.
DEFAULT_DEGREE = (0, 14, 12, 8)
# Blocks of a subdomain's size that a solve holds for it, rows and factors together.
BLOCKS_HELD = 40
# Bytes per subdomain beside those.
OVERHEAD = 50_000
# Up to this many first subdomains get so many degrees to spare. That saves a sixth of the time on
# the catalogue's problems in the plane.
FEW_SUBDOMAINS, SPARE_DEGREES = 4, 3


def starting_degree(problem: Description, tol: float, order: int) -> int:
    axes = problem.dim
    degree = round(-log10(tol) * (0.8 if axes > 2 else 1)) + (0, 5, 3, 2)[axes]
    # On a coarser level of degree two, a vector field does little but keep the balance.
    lowest = 5 if problem.size >= axes > 1 else 4
    return min(max(degree, lowest), HIGHEST_DEGREE[axes] - 2) + max(order - 2, 0)


def require_memory(problem: Description, subdomains: float, features: int | None) -> None:
    count = features or count_of_degree(DEFAULT_DEGREE[problem.dim], problem.dim)
    entry = np.dtype(problem.dtype).itemsize
    needed = subdomains * (BLOCKS_HELD * entry * float(count * problem.size) ** 2 + OVERHEAD)
    if needed > available_memory():
        raise WRFMError(
            f"{subdomains:.0f} subdomain(s) of {count} features need about {needed / 1e9:.2g} GB "
            f"of memory, and this machine has {available_memory() / 1e9:.2g} GB. Lower features= "
            "or subdomains=, or give tol= alone. A few hundred features per subdomain are plenty."
        )


def requested_subdomains(options: SolveOptions) -> int:
    subdomains = options.subdomains or 1
    return prod(subdomains) if isinstance(subdomains, tuple) else subdomains


def first_subdomains(scheme: Scheme, options: SolveOptions, degree: int) -> list[Subdomain]:
    problem, axes = scheme.problem, scheme.problem.dim
    patches = options.patches(scheme.cutter)
    if problem.dim == 1:
        ends = sorted(scheme.cutter.chart.find(s.point)[1].item() for s in problem.sources)
        patches = [part for patch in patches for part in scheme.cutter.slices(patch, 0, ends)]
    cuts = Cuts(scheme)
    if options.tol is not None:
        if options.subdomains is None:
            patches = along_the_part(cuts, patches)
        patches = [part for patch in patches for part in cuts.shortened(patch)]
        patches = [part for patch in patches for part in cuts.without_clamped_ends(patch)]
    count = options.features or count_of_degree(degree, axes)
    require_memory(problem, len(patches), count)
    subdomains = [_subdomain(patch, count, options) for patch in patches]
    return [*map(cuts.slimmed, subdomains)] if options.is_free else subdomains


def with_spare_degrees(subdomains: list[Subdomain], unknowns: int) -> list[Subdomain]:
    """Give a few subdomains more degrees, which cost far less than the round that they may save.
    With three axes that holds only along the long sides of a box."""

    def richer(subdomain: Subdomain) -> Subdomain:
        patch, degree, axes = subdomain.patch, subdomain.degree, subdomain.axes
        if subdomain.is_exact or subdomain.uneven or (axes > 2 and not patch.is_box):
            return subdomain
        widths, rises = patch.hi - patch.lo, np.full(axes, SPARE_DEGREES)
        if axes > 2:
            rises = np.minimum(np.round(np.log2(widths / widths.min())), rises)
        return subdomain.with_degrees(np.clip(HIGHEST_DEGREE[axes] - 1, degree, degree + rises))

    if len(subdomains) > FEW_SUBDOMAINS:
        return subdomains
    found = [*map(richer, subdomains)]
    return found if 2 * sum(subdomain.count for subdomain in found) <= unknowns else subdomains


def within_budget(subdomains: list[Subdomain], unknowns: int) -> list[Subdomain]:
    """Lower the first degree until the budget has room to refine, as with many materials."""
    first, room = subdomains[0], unknowns / len(subdomains)
    if count_of_degree(2, first.axes) > room:
        raise WRFMError(
            f"The problem starts with {len(subdomains)} subdomain(s), too many for the budget of "
            f"{unknowns} unknowns per component. Each material, and each region in which a "
            "coefficient is smooth, needs its own. Raise wrfm.Weak(max_unknowns=...), or use "
            "solve_fem, which suits coefficients that change from cell to cell."
        )
    degree = first.degree
    while degree > 2 and count_of_degree(degree, first.axes) > room / (2 if degree > 4 else 1):
        degree -= 1
    return subdomains if degree == first.degree else [s.with_degree(degree) for s in subdomains]


def _subdomain(patch: Patch, count: int, options: SolveOptions) -> Subdomain:
    subdomain = Subdomain(patch, count)
    if options.tests is None:
        return subdomain
    subdomain = replace(subdomain, limits=options.tests)
    # The tests cannot tell more features apart than their own number.
    return replace(subdomain, count=min(count, len(subdomain.tests)))
