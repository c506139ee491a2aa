"""The entry points: from a problem and settings to a solution, or to its modes."""

from concurrent.futures import ThreadPoolExecutor
from math import isnan
from typing import Any

from .classic.strong import Strong
from .classic.ultraweak import Ultraweak
from .clock import Clock
from .errors import WRFMError, warn
from .parallel import pool_for
from .problem.pencil import Pencil
from .problem.problem import Problem, describe
from .problem.unmet import warn_of_unmet_loads
from .solution.modes import Modes
from .solution.report import Report
from .solution.solution import Solution, solution_of
from .solvers.eigen.search import Search
from .solvers.eigen.weak import eigensolve_weak
from .solvers.guess import checked_guess
from .solvers.newton import Newton
from .solvers.nonlinear import solve_nonlinear
from .solvers.options import DEFAULT_TOL, SolveOptions
from .solvers.rounds import Rounds
from .solvers.weak import Weak

METHODS: dict[str, Any] = {method.name: method for method in (Weak, Ultraweak, Strong)}


def solve(
    problem: Problem,
    *,
    tol: float | None = None,
    method: Any = "weak",
    subdomains: int | tuple[int, ...] | None = None,
    features: int | None = None,
    tests: int | tuple[int, ...] | None = None,
    activation: str = "sin",
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
    guess: Any = None,
) -> Solution:
    """Solve a problem with random features.

    With no size given, the solve adapts until the estimated relative L2 error is below `tol`. If
    it cannot, the best solution comes back with a `WRFMWarning` and `report.converged` false.

    Args:
        problem: The problem.
        tol: The relative L2 error to reach. The default is 1e-4, unless a size is given.
        method: "weak", "ultraweak" or "strong", or a settings object such as `Weak(...)`.
        subdomains: A count, or a tuple of counts per axis. Materials and sheet sources may force
            more. With `features` or this but no `tol`, there is one solve at that size.
        features: The number of features per subdomain and component.
        tests: The number of tests per axis: one number, or a tuple.
        activation: "sin", "cos" or "tanh".
        seed: The seed of the random features.
        executor: A `concurrent.futures` executor or a Dask client. The default is all cores.
        progress: Whether to show a progress bar. The default shows one on a terminal or in a
            notebook after two seconds.
        guess: Where Newton's method starts for a nonlinear problem: a number, a callable of `x` or
            a solution. The default is zero.
    """
    clock = Clock()
    stated = describe(problem)
    settings = _settings(method)
    stated.require_only(getattr(settings, "_holds", ()), settings.name)
    options = SolveOptions.of(stated.dim, tol, subdomains, features, tests, activation, seed)
    start, newton, rounds = checked_guess(stated, guess), Newton(), Rounds(clock, progress)
    if stated.residual and not isinstance(settings, Weak):
        raise WRFMError(
            f"The method {settings.name!r} solves linear problems only, since it assembles its "
            "rows once. Use the default method, or solve_fem."
        )
    try:
        with pool_for(executor) as pool:
            if stated.residual and stated.time is None:
                outcome = solve_nonlinear(stated, newton, start, settings, options, pool, rounds)
            else:
                outcome = settings._solve(stated, options, pool, rounds)
    except MemoryError:
        raise WRFMError(
            "The solve ran out of memory. Lower features= or subdomains=, or raise tol=."
        ) from None
    finally:
        rounds.close()
    clock.charge("solve")
    # What other processes, or the rows of an equation, have read is not recorded in the terms.
    if stated.strong is None and (executor is None or isinstance(executor, ThreadPoolExecutor)):
        warn_of_unmet_loads(stated)
    aim = options.tol or DEFAULT_TOL
    converged = bool(outcome.estimate <= aim and not outcome.trouble)
    message = outcome.trouble
    if not converged and outcome.estimate < float("inf"):
        advice = message or "Give tol= to refine where it is needed."
        message = f"The estimated error is {outcome.estimate:.1e}. {advice}"
    if isnan(outcome.estimate):
        message = message or "No estimate was made at this fixed size. Give tol= to get one."
    if outcome.trouble:
        missed = f"solve did not reach tol={aim:g}. " if options.tol else ""
        warn(missed + message)
    report = Report(
        method=settings.name,
        unknowns=outcome.unknowns,
        subdomains=outcome.subdomains,
        estimated_error=outcome.estimate,
        converged=converged,
        tol=options.tol,
        seconds=dict(clock.seconds),
        seed=options.seed,
        history=tuple(rounds.history),
        slabs=outcome.slabs,
        newton_steps=newton.steps + outcome.sweeps if stated.residual else None,
        message=f"{message} {outcome.remark}".strip(),
    )
    return solution_of(stated, outcome.field, report)


def eigensolve(
    problem: Problem,
    count: int = 6,
    *,
    near: complex | None = None,
    tol: float | None = None,
    method: Any = "weak",
    seed: int = 0,
    executor: Any = None,
    progress: bool | None = None,
) -> Modes:
    """Solve a(u, v) = λ m(u, v) with random features, for a problem with `mass` and no load.

        modes = wrfm.eigensolve(wrfm.Problem(mesh, laplace, mass=mass, dirichlet=0.0), count=6)

    The result has the rising `values`, their `estimated_errors` and a `report`, and `modes[k]` is
    a `Solution` with m(u, u) = 1. If `tol` is not reached there is a `WRFMWarning`, and
    `report.converged` is false.

    Args:
        problem: The problem. Its boundary values are zero.
        count: The number of values. A multiple value counts as often as it has modes.
        near: Find the values nearest to this number, in place of the lowest.
        tol: The relative error of each value. The default is 1e-4.
        method: "weak", or a `Weak(...)` with another budget.
        seed: As for `solve`, like `executor` and `progress`.
    """
    clock = Clock()
    stated, settings = describe(problem, "eigensolve"), _settings(method)
    if not isinstance(settings, Weak):
        raise WRFMError(
            f"The method {settings.name!r} finds no eigenvalues, since it has no rows for a mass. "
            "Use the default method, or eigensolve_fem."
        )
    stated.require_only(getattr(settings, "_holds", ()), settings.name)
    options = SolveOptions.of(stated.dim, tol, None, None, None, "sin", seed)
    rounds, aim = Rounds(clock, progress), options.tol or DEFAULT_TOL
    try:
        with pool_for(executor) as pool:
            search = Search(Pencil(stated), count, near, aim, options.seed)
            spectrum = eigensolve_weak(search, settings, options, pool, rounds)
    except MemoryError:
        raise WRFMError("The solve ran out of memory. Lower count=, or raise tol=.") from None
    finally:
        rounds.close()
    history = tuple(rounds.history)
    modes = spectrum.modes(stated, clock, method="weak", tol=aim, seed=seed, history=history)
    if spectrum.trouble:
        warn(f"eigensolve did not reach tol={aim:g}. {modes.report.message}")
    return modes


def _settings(method: Any) -> Any:
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    if isinstance(method, tuple(METHODS.values())):
        return method
    raise WRFMError(
        f"There is no method {method!r}. Choose from {', '.join(map(repr, METHODS))}, or pass a "
        "settings object such as wrfm.Weak()."
    )
