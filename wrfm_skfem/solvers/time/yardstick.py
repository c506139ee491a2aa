"""What an error in time is relative to: the solution then, with allowances for a rough start."""

import numpy as np

from ...adaptivity.norms import field_weights
from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...problem.description import Description
from ...problem.forms import total
from ...problem.schedule import Schedule

# An error is relative to the solution in its step, but to no less than this share of its peak.
FAINTEST = 1e-4
# Within this share of the time after a start or a switch, an error counts only by its part in the
# norm over space and time: no size resolves the first instant of rough data.
SETTLING = 0.05
# The same holds for any step below this share of the run.
BRIEF = 1e-7
# One step's error may be this multiple of the whole run's.
STEP_ALLOWANCE = 2.0


def stored_components(problem: Description, schedule: Schedule) -> Array:
    """Mark the components whose rate the mass reads. A pressure has none."""
    samples = (total([term], term.probe, t) for term in problem.mass for t in schedule.samples)
    return np.isin(np.arange(problem.size), [key[2] for each in samples for key in each])


def earliness(schedule: Schedule, start: Array | float, end: Array | float) -> Array:
    """Return the time that a switch takes to settle, over the time from it to the steps' ends."""
    since, until = schedule.stretch(start)
    return SETTLING * (until - since) / (end - since)


def slack(schedule: Schedule, start: Array | float, end: Array | float) -> Array:
    """Return by what factor the error of steps may exceed the tolerance."""
    early = earliness(schedule, start, end)
    brief = BRIEF * schedule.length / (end - start)
    # The few shortest steps, which ask most of the space, may take a larger part of that norm.
    return np.sqrt(np.maximum(np.maximum(early, brief), 1.0)) * np.clip(early**0.12, 1, 3)


class Yardstick:
    """From the `norms` (components, steps) of a solution on the steps between the `ends`.

    `weights` (components,) make values relative to the whole run, and `sizes` (steps,) give the
    solution's size in those units. `factors` (components, steps) make errors relative.
    """

    def __init__(
        self,
        system: DiscreteSystem,
        problem: Description,
        schedule: Schedule,
        stored: Array,
        ends: Array,
        norms: Array,
    ) -> None:
        self.ends, self.shares = ends, np.diff(ends) / (ends[-1] - ends[0])
        self.norms = np.sqrt(norms**2 @ self.shares)
        self.weights = field_weights(system, problem, self.norms)
        sizes = np.linalg.norm((self.weights * stored)[:, None] * norms, axis=0)
        sizes = sizes / np.sqrt(sizes**2 @ self.shares) if sizes.any() else sizes + 1
        # A solution that grows from nothing is measured against what it settles to.
        since, until = schedule.stretch(ends[:-1])
        settled = np.maximum(since + SETTLING * (until - since), ends[1:])
        sizes = np.maximum(sizes, sizes[np.searchsorted(ends[1:-1], settled)])
        self.sizes = np.maximum(sizes, FAINTEST * sizes.max())
        self.slack = slack(schedule, ends[:-1], ends[1:])
        # A pressure follows the rate, which is rougher than the state.
        allowed = self.sizes * self.slack ** np.where(stored, 1, 2)[:, None]
        self.factors = self.weights[:, None] / allowed

    def size_at(self, times: Array | float) -> Array:
        return self.sizes[np.searchsorted(self.ends[1:-1], times)]

    def relative(self, errors: Array) -> Array:
        """Turn the norms (components, steps) of an error into one number per step."""
        return np.linalg.norm(self.factors * errors, axis=0)

    def total(self, errors: Array) -> float:
        """Return the error of the run. A quiet part counts for little in the norm over space and
        time, yet a user may look just there."""
        relative = self.relative(errors)
        overall = np.sqrt((relative * self.sizes * self.slack) ** 2 @ self.shares)
        return float(max(overall, relative.max() / STEP_ALLOWANCE))
