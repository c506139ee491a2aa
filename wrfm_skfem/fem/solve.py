"""The finite element reference: from a problem and settings to a solution."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..clock import Clock
from ..domain.triangulation import describe_point
from ..errors import WRFMError, warn
from ..problem.compatibility import require_compatible
from ..problem.description import Description
from ..problem.linearisation import Inadmissible, require_no_net_inflow, structure
from ..problem.nullspace import free_modes
from ..problem.problem import Problem, describe
from ..problem.schedule import SCAN_SHARE, UNFINISHED_MESSAGE, Schedule
from ..problem.unmet import warn_of_unmet_loads
from ..solution.report import Report
from ..solution.solution import Solution, solution_of
from ..solvers.failures import Failures
from ..solvers.guess import Guess, checked_guess
from ..solvers.newton import Newton
from ..threads import one_blas_thread
from . import sizes
from .adapt import History, adapt
from .estimate import Attempt
from .grid import RefinedMesh
from .nonlinear import NonlinearSteady, Unsolved
from .nonlinear_steps import NonlinearStepper
from .radau import Stepper
from .space import ElementSpace, pressures
from .start import first_grid
from .steady import Steady
from .transient import ElementTransient

# What a solve without settings aims for, within its small budget: steady, and in time.
DEFAULT_AIM, DEFAULT_AIM_IN_TIME = 1e-7, 1e-6
# Without `tol`, a report counts as converged below this.
CONVERGED = 1e-4
# Adaptive rounds start with at least this many elements, so that narrow data are met.
FEWEST_ELEMENTS = 32
# Where Newton's method fails it tries a finer grid, up to this share of the budget of unknowns.
RETRY_SHARE = 0.1
# The scan of the data in time looks for detail down to this share of the tolerance.
SCAN_ACCURACY = 1e-2


def solve_fem(
    problem: Problem,
    *,
    degree: int | None = None,
    refine: int | None = None,
    tol: float | None = None,
    guess: Any = None,
) -> Solution:
    """Solve a problem with scikit-fem, as a reference for `solve`.

    With no settings the mesh is refined adaptively within a small budget. `degree` or `refine`
    without `tol` means one solve at that size.

    Args:
        problem: The problem, as for `solve`.
        degree: The polynomial degree: up to 4, or 8 in 1D. A pressure gets one less. The default
            is 4, or less on a large mesh.
        refine: The number of uniform refinements, before any adaptive ones.
        tol: The relative L2 error to reach by adaptive refinement. If the budget runs out first,
            the best solution comes back with a `WRFMWarning` and `report.converged` false.
        guess: Where Newton's method starts for a nonlinear problem, as for `solve`.
    """
    clock = Clock()
    stated = describe(problem, "solve_fem")
    _require_elements(stated)
    require_settings(stated, degree, refine, tol)
    start, newton = checked_guess(stated, guess), Newton()
    try:
        # The BLAS pools of NumPy and SciPy hinder each other on small blocks.
        with one_blas_thread(), clock.deadline(sizes.MOST_SECONDS, abandon=False):
            solved, history, reason = _solve(stated, degree, refine, tol, clock, newton, start)
    except MemoryError:
        raise WRFMError(
            "The finite element solve ran out of memory. Lower refine= or degree=, or raise tol=."
        ) from None
    warn_of_unmet_loads(stated)
    converged = bool(solved.estimate <= (CONVERGED if tol is None else tol))
    message = ""
    if not converged:
        message = f"The estimated error is {solved.estimate:.1e}: {reason}."
        if np.isnan(solved.estimate):
            message = "The mesh is too large for an error estimate at the lowest degree."
    if solved.estimate == np.inf:
        warn(message := reason)
    elif tol is not None and not converged:
        warn(f"solve_fem did not reach tol={tol:g}. {message}")
    if solved.trouble:
        warn(solved.trouble)
        converged, message = False, f"{solved.trouble} {message}".strip()
    report = Report(
        method="fem",
        unknowns=solved.unknowns,
        subdomains=len(solved.field.leaves),
        estimated_error=solved.estimate,
        converged=converged,
        tol=None if tol is None else float(tol),
        seconds=dict(clock.seconds),
        history=tuple(history),
        slabs=solved.steps,
        newton_steps=newton.steps if stated.residual else None,
        message=message,
    )
    return solution_of(stated, solved.field, report)


def _solve(
    stated: Description,
    degree: int | None,
    refine: int | None,
    tol: float | None,
    clock: Clock,
    newton: Newton,
    guess: Guess | None,
) -> tuple[Attempt, History, str]:
    problem = structure(stated)
    adaptive = tol is not None or (degree is None and refine is None)
    lowered = pressures(problem)
    elements, chosen, lowest = first_size(problem, degree, refine, tol)
    modes = free_modes(problem)
    (require_no_net_inflow if stated.residual else require_compatible)(stated, modes)

    grid = first_grid(problem, max(elements, adaptive * FEWEST_ELEMENTS), degree == 1)
    if problem.holds:
        chosen = int(degree or sizes.default_degree(problem, len(grid), lowest, tol))
        sizes.require_memory(problem, len(grid), chosen)
    aim = tol or (DEFAULT_AIM if problem.time is None else DEFAULT_AIM_IN_TIME)
    solver: Callable[[ElementSpace, ElementSpace | None], Attempt] = Steady(modes, clock)
    trouble = ""
    if problem.time is not None:
        with clock.deadline(SCAN_SHARE * sizes.MOST_SECONDS, abandon=False):
            schedule = Schedule.of(stated, SCAN_ACCURACY * aim)
        trouble = "" if schedule.is_complete else UNFINISHED_MESSAGE
        stepper: Any = partial(NonlinearStepper, stated, newton) if stated.residual else Stepper
        solver = ElementTransient(modes, clock, aim, schedule, stepper)
    elif stated.residual:
        solver = NonlinearSteady(stated, newton, guess, modes, clock, aim)
    clock.charge("refine")

    def attempt(grid: RefinedMesh) -> Attempt:
        space = ElementSpace(problem, grid, chosen, lowered)
        clock.charge("assemble")
        other = sizes.check_degree(problem, len(grid), chosen, lowest, tol)
        check = None if other is None else ElementSpace(problem, grid, other, lowered)
        clock.charge("estimate")
        return replace(solver(space, check), trouble=trouble)

    failures, budget = Failures(), sizes.budget(problem, tol)
    while True:
        try:
            if adaptive:
                return adapt(attempt, grid, aim, budget, clock)
            solved, reason = attempt(grid), "give tol= to refine where it is needed"
        except Inadmissible as error:
            raise WRFMError(
                f"The residual is NaN or infinite for the initial data near "
                f"{describe_point(error.args[0])}. Give initial= within the range of the forms."
            ) from None
        except Unsolved as stop:
            solved, reason = stop.attempt, str(stop.failure)
            has_room = sizes.unknowns(problem, len(grid) << grid.dim, chosen) < RETRY_SHARE * budget
            if adaptive and has_room and not failures.are_final(stop.failure, np.inf):
                grid = grid.refined()
                continue
        return solved, [(solved.unknowns, solved.estimate)], reason


def first_size(
    problem: Description, degree: int | None, refine: int | None, tol: float | None
) -> tuple[float, int, int]:
    """Return the number of elements that was asked for, the degree, and the lowest possible one."""
    lowest = 1 + int(pressures(problem).any())
    if degree is not None and degree < lowest:
        raise WRFMError("A pressure takes one degree less than the flow, so give degree=2 or more.")
    # The cap keeps an absurd count a number, for the refusal below.
    elements = len(problem.triangulation) * 2.0 ** (problem.dim * min(int(refine or 0), 100))
    chosen = int(degree or sizes.default_degree(problem, elements, lowest, tol))
    sizes.require_memory(problem, elements, chosen)
    return elements, chosen, lowest


def _require_elements(problem: Description) -> None:
    if not (problem.operator or problem.mass or problem.residual):
        raise WRFMError(
            "solve_fem has no element for this problem: its continuous elements take neither an "
            "order above two, nor two conditions on one component (a wave's initial data), nor a "
            "condition that mixes components (slip along a slanted wall). Use solve."
        )


def require_settings(problem: Description, degree: Any, refine: Any, tol: Any) -> None:
    def whole(value: Any, low: int, high: float) -> bool:
        return (
            isinstance(value, Integral)
            and not isinstance(value, bool)
            and low <= int(value) <= high
        )

    highest = sizes.HIGHEST_DEGREE[problem.dim]
    if degree is not None and not whole(degree, 1, highest):
        raise WRFMError(
            f"There is no element of degree {degree!r} on this mesh. Give a whole number from 1 "
            f"to {highest} as degree=."
        )
    if refine is not None and not whole(refine, 0, np.inf):
        raise WRFMError(f"refine counts uniform refinements: give 0, 1, 2, ..., not {refine!r}.")
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise WRFMError(f"tol is a relative error: give a number between 0 and 1, not {tol!r}.")
