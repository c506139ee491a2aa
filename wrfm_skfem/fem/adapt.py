"""Rounds of solving, estimating and refining, until a tolerance is met or a budget is spent."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..clock import Clock, OutOfTime
from ..domain.triangulation import describe_point
from ..solution.elements import ElementField
from .estimate import Attempt, relative_to
from .grid import RefinedMesh
from .sizes import MOST_SECONDS
from .system import SingularError

logger = logging.getLogger(__name__)

# The elements that make this share of the squared error are halved in each round.
MARKED_SHARE = 0.9
# The error has stalled when this many rounds in a row have not lowered it by a fifth.
PATIENCE = 12
# It creeps if it falls by the same power of the size, to this ratio, in this many rounds, and the
# rest of the budget would not lower it by this factor.
SAME_POWER, STEADY_ROUNDS, LEAST_GAIN = 0.8, 4, 2.0
# A round can be judged by a later one whose estimate is this many times smaller.
HINDSIGHT = 4.0
# An estimate that no earlier round bears out may be this many times too low.
UNCONFIRMED = 100.0
# A round bears out the next if it came within this factor of the tolerance itself.
NEAR = 3.0
# This many rounds must bear out a small one that was refined in a few places only.
WITNESSES = 3
# When a few elements were refined and the estimate fell by more than this, it may be chance.
STEEPEST_FALL = 8.0
# A round is cheap up to this share of the budget, or with this many times the last one's elements.
CHEAP_SHARE, CHEAP_GROWTH = 0.03, 1.5
# Below this the difference between two degrees is rounding, which refinement makes worse.
ROUNDING = 1e-13
# A round is abandoned at this multiple of the budget of seconds, which leaves a factorisation
# that has begun some time to end.
GRACE = 1.25
# By dimension: the time of a round grows at most like this power of its elements.
COST_EXPONENT = {1: 1.0, 2: 1.5, 3: 2.0}

History = list[tuple[int, float]]


def adapt(
    attempt: Callable[[RefinedMesh], Attempt],
    grid: RefinedMesh,
    tol: float,
    budget: int,
    clock: Clock,
) -> tuple[Attempt, History, str]:
    """Return the best attempt, all rounds, and why the tolerance was missed if it was."""
    history: History = []
    earlier: list[tuple[ElementField, float]] = []
    best, reason = None, ""
    while True:
        began = clock.total
        try:
            with clock.deadline(MOST_SECONDS * (GRACE if best else 1), abandon=best is not None):
                solved = attempt(grid)
        except (SingularError, OutOfTime, MemoryError) as error:
            if best is None:
                raise
            best, reason = _with_hindsight(best, earlier), _reason_for(error)
            break
        history.append((solved.unknowns, solved.estimate))
        logger.info("%d unknowns, estimated error %.1e", *history[-1])
        if best is None or best.estimate <= tol or not solved.estimate > 2 * best.estimate:
            best = replace(solved, sources=lambda: np.empty(0))
        if np.isnan(solved.estimate):
            return best, history, "the mesh is too large for an error estimate"
        if solved.estimate <= tol:
            best = _with_hindsight(solved, earlier)
            if best.estimate <= tol and (
                solved.steps or _confirmed(history, best is not solved, tol, budget)
            ):
                break
        earlier.append((solved.field, solved.estimate))
        sources = solved.sources()
        clock.charge("estimate")
        rounds_left = max(GRACE * MOST_SECONDS - clock.total, 0) / (clock.total - began)
        room, in_time = budget / solved.unknowns, rounds_left ** (1 / COST_EXPONENT[grid.dim])
        finer = refined_at(grid, sources, min(room, in_time) * len(grid))
        clock.charge("refine")
        cheap = max(CHEAP_GROWTH, CHEAP_SHARE * budget / solved.unknowns) * len(grid)
        if best.estimate <= tol and len(finer) > cheap:
            # The error is spread out, which is where the estimate needs no confirming.
            break
        where = describe_point(grid.centres[sources.argmax()])
        is_late = clock.total > MOST_SECONDS or (finer is grid and in_time < room)
        reason = reason_to_stop(history, grid, finer, sources, budget, is_late)
        if reason := reason or _creeps(history, budget, tol):
            reason += f"; most of the error arises near {where}"
            best = _with_hindsight(best, earlier)
            break
        del solved
        grid = finer
    clock.charge("estimate")
    return best, history, reason


def _confirmed(history: History, judged: bool, tol: float, budget: int) -> bool:
    """Whether earlier rounds bear out the last: at a jump, two degrees can agree by chance."""
    (unknowns, estimate), *before = reversed(history)
    if estimate < ROUNDING:
        return True
    if before and unknowns <= min(CHEAP_GROWTH * before[0][0], CHEAP_SHARE * budget):
        # Halving the element that holds a jump only halves the error, and an estimate that
        # rises is just finding a soft sliver beside one.
        recent = np.array([old for _, old in before[:WITNESSES]])
        falling = len(recent) == WITNESSES and estimate <= recent.min()
        return judged and falling and (recent / 2 ** np.arange(1, WITNESSES + 1)).max() <= tol
    return estimate <= tol / UNCONFIRMED or (judged and before[0][1] <= NEAR * tol)


def reason_to_stop(
    history: History,
    grid: RefinedMesh,
    finer: RefinedMesh,
    sources: Array,
    budget: int,
    is_late: bool,
) -> str:
    estimates = [estimate for _, estimate in history]
    if sources[~grid.divisible].sum() > sources.sum() / 2 or estimates[-1] < ROUNDING:
        return "the error stalls at the limit of rounding"
    recent, before = estimates[-PATIENCE:], estimates[:-PATIENCE]
    if before and min(recent) > 0.8 * min(before):
        return "the error stalls, as it does for a solution that is not square integrable"
    if is_late:
        return _reason_for(OutOfTime())
    return f"the budget of {budget} unknowns is spent" if finer is grid else ""


def _reason_for(error: Exception) -> str:
    if isinstance(error, OutOfTime):
        return f"the budget of {MOST_SECONDS:g} seconds is spent"
    if isinstance(error, MemoryError):
        return "a finer mesh does not fit in memory"
    return "finer meshes give a singular matrix, from resonance or extreme contrast"


def _creeps(history: History, budget: int, tol: float) -> str:
    """Say so if the error falls like so low a power of the size that the budget would not help."""
    unknowns, estimates = np.log(np.array(history[-STEADY_ROUNDS - 1 :]) + 1e-300).T
    if len(unknowns) <= STEADY_ROUNDS or np.diff(unknowns).min() < np.log(CHEAP_GROWTH):
        return ""
    powers = -np.diff(estimates) / np.diff(unknowns)
    gain = powers.max() * (np.log(budget) - unknowns[-1])
    is_steady = powers.min() > SAME_POWER * powers.max() > 0
    if is_steady and gain < np.log(LEAST_GAIN) < estimates[-1] - np.log(tol):
        return "the error falls too slowly, as it does for data that are infinite along a line"
    return ""


def refined_at(grid: RefinedMesh, sources: Array, most_elements: float) -> RefinedMesh:
    """Return a finer grid within the budget, or the same grid if there is none worth a solve."""
    order = np.argsort(-sources * grid.divisible)
    count = 1 + np.searchsorted(np.cumsum(sources[order]), MARKED_SHARE * sources.sum())
    if count > len(grid) / 2 and grid.divisible.all() and len(grid) << grid.dim <= most_elements:
        return grid.refined()
    for share in (1, 2, 4):
        marks = np.zeros(len(grid), dtype=int)
        marks[order[: -(-count // share)]] = grid.dim
        finer = grid.bisected(marks * grid.divisible)
        if len(grid) < len(finer) <= most_elements:
            return finer
    return grid


def _with_hindsight(solved: Attempt, earlier: list[tuple[ElementField, float]]) -> Attempt:
    """Raise the estimate by as much as that of an earlier round has proved too low.

    The attempt itself comes back if no round can be judged yet.
    At a strong singularity one more degree changes little, though the error is large.
    """
    judged = [pair for pair in earlier if pair[1] >= HINDSIGHT * solved.estimate]
    if not judged or solved.steps is not None:
        return solved
    (old, claimed), field = judged[-1], solved.field
    simplices = field.pieces(None).simplices
    points = field.triangulation.quadrature.rule(simplices, field.degree)
    new, past = (each.evaluate(points, None, False)[:, 0] for each in (field, old))
    squares = (np.abs([new - past, new]) ** 2).sum(axis=1) @ points.weights
    factor = max(1.0, float(np.sqrt(relative_to(*squares))) / (claimed - solved.estimate or np.inf))
    last, estimate = earlier[-1]
    if len(field.leaves) <= CHEAP_GROWTH * len(last.leaves):
        factor = max(factor, float(relative_to(estimate, STEEPEST_FALL * solved.estimate)))
    return replace(
        solved,
        field=replace(field, errors=factor * field.errors),
        estimate=factor * solved.estimate,
    )
