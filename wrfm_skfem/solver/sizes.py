"""The first subdomains of a solve, from a tolerance or from the user's sizes."""

from dataclasses import replace
from math import log10, prod

import numpy as np

from ..domain.patch import Patch
from ..errors import WRFMError
from ..memory import available_memory
from ..methods.request import Request
from ..methods.scheme import Scheme
from ..problem.problem import Problem
from ..spaces.features import count_of_degree
from ..spaces.subdomain import Subdomain

# By the number of axes, time included: the degree beyond which cuts are cheaper.
HIGHEST_DEGREE = (0, 16, 16, 12, 8)
# The degree of a fixed solve that names no features.
DEFAULT_DEGREE = (0, 14, 12, 8, 6)
# Blocks of a subdomain's size that a solve holds for it, rows and factors together.
BLOCKS_HELD = 40
# Bytes per subdomain beside those.
OVERHEAD = 50_000


def axes_of(problem: Problem) -> int:
    return problem._dim + (problem.time is not None)


def starting_degree(problem: Problem, tol: float, order: int) -> int:
    axes = axes_of(problem)
    degree = round(-log10(tol) * (0.8 if axes > 2 else 1)) + (0, 5, 3, 2, 2)[axes]
    return min(max(degree, 4), HIGHEST_DEGREE[axes] - 2) + max(order - 2, 0)


def require_memory(problem: Problem, subdomains: float, features: int | None) -> None:
    count = features or count_of_degree(DEFAULT_DEGREE[axes_of(problem)], axes_of(problem))
    entry = np.dtype(problem._dtype).itemsize
    needed = subdomains * (BLOCKS_HELD * entry * float(count * problem._size) ** 2 + OVERHEAD)
    if needed > available_memory():
        raise WRFMError(
            f"{subdomains:.0f} subdomain(s) of {count} features need about {needed / 1e9:.2g} GB "
            f"of memory, and this machine has {available_memory() / 1e9:.2g} GB. Lower features= "
            "or subdomains=, or give tol= alone. A few hundred features per subdomain are plenty."
        )


def requested_subdomains(request: Request) -> int:
    subdomains = request.subdomains or 1
    return prod(subdomains) if isinstance(subdomains, tuple) else subdomains


def first_subdomains(scheme: Scheme, request: Request, degree: int) -> list[Subdomain]:
    problem, axes = scheme.problem, axes_of(scheme.problem)
    patches = request.patches(scheme.cutter)
    if problem._dim == 1:
        ends = sorted(scheme.cutter.chart.find(s.point)[1].item() for s in problem._sources)
        patches = [part for patch in patches for part in scheme.cutter.slices(patch, 0, ends)]
    count = request.features or count_of_degree(degree, axes)
    require_memory(problem, len(patches), count)
    return [_subdomain(problem, patch, count, request) for patch in patches]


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


def _subdomain(problem: Problem, patch: Patch, count: int, request: Request) -> Subdomain:
    duration = None if problem.time is None else problem.time[1] - problem.time[0]
    subdomain = Subdomain(patch, count, duration=duration)
    if request.tests is None:
        return subdomain
    limits = request.tests + (max(request.tests),) * (subdomain.axes - len(request.tests))
    subdomain = replace(subdomain, limits=limits)
    # The tests cannot tell more features apart than their own number.
    return replace(subdomain, count=min(count, len(subdomain.tests)))
