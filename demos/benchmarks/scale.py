"""Growth with size, memory, cores, and evaluation at many points. Each runs in its own process."""

import os
import time
import tracemalloc
from dataclasses import replace

import numpy as np

from .mesh_loading import peak_bytes
from .models import MODELS
from .search import Stopwatch, in_child
from .solvers import weak
from .tables import Line, duration


def _solve_grid(across, features, effort):
    """Return an attempt on sin 9x cos 7y, and the peak memory of the process."""
    watch = Stopwatch("weak", "ripple", 0.0, effort)
    watch.run({"cells": 2, "subdomains": (2, 2), "features": features})
    settings = {"cells": across, "subdomains": (across, across), "features": features}
    return watch.repeat(settings), peak_bytes()


def _solve_block(across, features, effort):
    """The same for the 3D Poisson problem."""
    watch, cells = Stopwatch("weak", "poisson3d", 0.0, effort), (2, 4, 1)
    watch.run({"cells": cells, "subdomains": (2, 1, 1), "features": features})
    settings = {"cells": cells, "subdomains": (across,) * 3, "features": features}
    return watch.repeat(settings), peak_bytes()


def growth(effort, quick):
    small, large = (5, 16) if quick else (10, 32)
    first, second = (in_child(_solve_grid, n, 40, effort)[0] for n in (small, large))
    case = f"{small} × {small} to {large} × {large} subdomains of 40 features"
    times = f"{duration(first.seconds)} to {duration(second.seconds)}"
    errors = f"{first.error:.1e} to {second.error:.1e}"
    return [
        Line(case, "growth of time", times, second.seconds / first.seconds, "≤", 20),
        Line(case, "error at the larger size", errors, second.error, "≤", None if quick else 1e-8),
    ]


def memory(effort, quick):
    attempt, peak = in_child(_solve_grid, 23 if quick else 71, 40, replace(effort, repeats=1))
    measured = f"{duration(attempt.seconds)}, error {attempt.error:.1e}"
    case = f"{attempt.unknowns:,} unknowns in 2D"
    return [Line(case, "peak memory in GB", measured, peak / 1e9, "≤", None if quick else 8)]


def cores(effort, quick):
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    if len(allowed) < 2:
        return [Line("Two cores against one", "speed-up", "skipped: needs two cores and Linux")]
    effort, lines = replace(effort, repeats=min(effort.repeats, 2), clock="perf_counter"), []
    for dim, across, features in (
        [(2, 16, 40)] if quick else [(2, 32, 40), (2, 16, 120), (3, 4, 286)]
    ):
        solve = _solve_grid if dim == 2 else _solve_block
        one, two = (
            in_child(solve, across, features, effort, cores=allowed[:count])[0].seconds
            for count in (1, 2)
        )
        case = f"{' × '.join([str(across)] * dim)} subdomains of {features} features"
        measured = f"{duration(one)} on one core, {duration(two)} on two"
        lines.append(Line(case, "speed-up on two cores", measured, one / two, "≥", 1.5))
    return lines


def _evaluate(model, settings, count, effort):
    """Return the seconds, the peak memory, and the working memory at 1 and 3 times the points."""
    solve, clock = weak.prepare(MODELS[model], 0.0, **settings), getattr(time, effort.clock)
    points = np.random.default_rng(0).uniform(-1, 1, (2, 3 * count))
    if MODELS[model].notched:
        points[0] = np.where(points[1] > 0, points[0], -abs(points[0]))
    seconds, working = [], []
    for _ in range(effort.repeats):
        u = solve()[1]
        start = clock()
        u(points[:, :count])
        seconds.append(clock() - start)
    peak = peak_bytes()
    for some in (points[:, :count].copy(), points):
        tracemalloc.start()
        result = u(some).nbytes
        working.append(tracemalloc.get_traced_memory()[1] - result)
        tracemalloc.stop()
    return min(seconds), peak, working


def evaluation(effort, quick):
    count, lines = 200_000 if quick else 1_000_000, []
    for model, name, tol in [("smooth", "smooth", 2e-6), ("lshape", "L-shape", 1e-6)]:
        seconds, peak, working = in_child(_evaluate, model, {"cells": 4, "tol": tol}, count, effort)
        case = f"The {name} solution at {count:,} points"
        memories = " to ".join(f"{size / 1e6:.0f} MB" for size in working)
        limit = count * 2e-6
        lines += [
            Line(case, "seconds", f"peak of the process {peak / 1e6:.0f} MB", seconds, "≤", limit),
            Line(
                case,
                "growth of working memory at 3 × the points",
                memories,
                working[1] / working[0],
                "≤",
                1.5,
            ),
        ]
    return lines


SCALES = {check.__name__: check for check in (evaluation, growth, memory, cores)}
