"""Growth with size, memory, cores, and evaluation at many points. Each runs in its own process."""

import os
import time
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np

import wrfm_skfem as wrfm

from .case import stating
from .mesh_loading import peak_bytes
from .models import MODELS
from .problems import BENCHMARKS
from .search import Stopwatch, in_child
from .solvers import weak
from .solvers.forms import state
from .tables import duration


def _solve_grid(dim, across, features, effort):
    """Return an attempt on sin 9x cos 7y or the 3D Poisson problem, and the peak memory."""
    model, cells = (MODELS["ripple"], across) if dim == 2 else (MODELS["poisson3d"], (2, 4, 1))
    problem = stating(partial(model.mesh, cells), partial(state, model))
    prepare = partial(weak.prepare, problem, features=features, progress=False)
    watch = Stopwatch(prepare, model.error, 0.0, replace(effort, patience=3600))
    watch.run({"subdomains": (2,) * dim})
    return watch.repeat({"subdomains": (across,) * dim}), peak_bytes()


def growth(effort, quick):
    small, large = (5, 16) if quick else (10, 32)
    first, second = (in_child(_solve_grid, 2, n, 40, effort)[0] for n in (small, large))
    yield (
        f"{small} × {small} to {large} × {large} subdomains of 40 features",
        f"{duration(first.seconds)} to {duration(second.seconds)}, or "
        f"{second.seconds / first.seconds:.3g} ×; error {first.error:.1e} to {second.error:.1e}",
    )


def memory(effort, quick):
    attempt, peak = in_child(_solve_grid, 2, 23 if quick else 71, 40, effort)
    yield (
        f"{attempt.unknowns:,} unknowns in 2D",
        f"{peak / 1e9:.2g} GB, {duration(attempt.seconds)}, error {attempt.error:.1e}",
    )


def cores(effort, quick):
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(allowed) < 2:
        yield "Two cores against one", "skipped: needs two cores and Linux"
        return
    effort = replace(effort, clock="perf_counter")
    for grid in [(2, 16, 40)] if quick else [(2, 32, 40), (2, 16, 120), (3, 4, 286)]:
        one, two = (
            in_child(_solve_grid, *grid, effort, cores=allowed[:count])[0].seconds
            for count in (1, 2)
        )
        dim, across, features = grid
        yield (
            f"{' × '.join([str(across)] * dim)} subdomains of {features} features",
            f"{duration(one)} on one core, {duration(two)} on two, or {one / two:.2f} ×",
        )


def _evaluate(name, count, effort):
    """Return the seconds, and the working memory at 1 and 3 times the points."""
    row, clock = BENCHMARKS[name], getattr(time, effort.clock)
    points = np.random.default_rng(0).uniform(-1, 1, (2, 3 * count))
    points[0] = np.where(points[1] > 0, points[0], -abs(points[0]))
    u, start = wrfm.solve(row.build(), tol=row.tol), clock()
    u(points[:, :count])
    seconds, working = clock() - start, []
    for some in (points[:, :count].copy(), points):
        tracemalloc.start()
        result = u(some).nbytes
        working.append(tracemalloc.get_traced_memory()[1] - result)
        tracemalloc.stop()
    return seconds, working


def evaluation(effort, quick):
    count = 200_000 if quick else 1_000_000
    for name in ("pyrfm", "l_shape"):
        seconds, (once, thrice) = in_child(_evaluate, name, count, effort)
        yield (
            f"{BENCHMARKS[name].title}, at {count:,} points",
            f"{duration(seconds)} and {once / 1e6:.0f} MB of working memory; "
            f"{thrice / 1e6:.0f} MB at 3 × the points",
        )


SCALES = {check.__name__: check for check in (evaluation, growth, memory, cores)}
