"""The relative difference between a solution and a reference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.rules import gauss
from ..errors import WRFMError, warn
from ..problem.data import Values
from .distance import Distance
from .solution import Solution
from .transfer import chosen_components, same_mesh

# Points per stage of a comparison, and the least that each time of many gets.
BUDGET, MIN_BUDGET = 400_000, 20_000
# Two meshes of one curved domain leave less than this fraction of it to one of them alone.
UNSHARED_AREA = 0.05
# Panels in time, each with three Gauss points: one per time step within these bounds.
MIN_PANELS, MAX_PANELS = 6, 24
# The first panel is cut at these fractions, since the error of rough initial data fades fast.
EARLY_CUTS = (1 / 512, 1 / 64, 1 / 8)


@dataclass(frozen=True, repr=False)
class Comparison:
    """The norms of a difference, each divided by that of the reference.

    Attributes:
        l2: In the L2 norm.
        linf: In the maximum norm.
        h1: In the H1 norm, with lengths in units of the domain's largest extent.
    """

    l2: float
    linf: float
    h1: float

    def __repr__(self) -> str:
        return f"Comparison(l2={self.l2:.2e}, linf={self.linf:.2e}, h1={self.h1:.2e})"


def compare(
    u: Solution, reference: Any, *, t: float | None = None, components: Any = None
) -> Comparison:
    """Return the relative differences `.l2`, `.linf` and `.h1`, to about two digits.

    Args:
        u: A solution.
        reference: A solution, on any mesh of the same domain, or a callable of `x` or `(x, t)`.
            A callable may return None for a component to leave out.
        t: The time to compare at. Without it, the norms cover the whole interval.
        components: The index, or the indices, of the components to compare. The default is all.
    """
    if not isinstance(u, Solution):
        raise WRFMError(
            f"compare takes a solution first and then the reference, but got {type(u).__name__}."
        )
    size = sum(u._layout)
    chosen = chosen_components(components, size)
    times, weights = _times(u, reference, t)
    if isinstance(reference, Solution):
        if (reference._dim, sum(reference._layout)) != (u._dim, size):
            raise WRFMError(
                f"The solution has {size} component(s) in {u._dim}D, but the reference has "
                f"{sum(reference._layout)} in {reference._dim}D. Compare solutions of one problem."
            )
    else:
        probe = u._triangulation.quadrature.rule(u._triangulation.simplices([0]), 5).x
        reference = Values(reference, size, "The reference", probe, times[0])
        chosen = chosen[reference.given[chosen]]
        if not len(chosen):
            raise WRFMError("The reference is None for every component, so nothing is compared.")

    budget = max(BUDGET / len(times), MIN_BUDGET)
    squares, peaks = np.zeros(6), np.zeros(2)
    for time, weight in zip(times, weights, strict=True):
        distance = Distance(u, reference, chosen, time, budget)
        squares += weight * distance.squares
        peaks = np.maximum(peaks, distance.peaks)
    value, slope, true_value, true_slope, shared, area = squares
    if isinstance(reference, Solution) and not same_mesh(u.mesh, reference.mesh):
        area = max(_measure(u), _measure(reference)) * weights.sum()
    if shared == 0:
        raise WRFMError("The two solutions' domains do not overlap, so nothing can be compared.")
    if shared < (1 - UNSHARED_AREA) * area:
        warn(f"The domains differ: only {shared / area:.0%} of one was compared.")
    if true_value == 0:
        if value == 0:
            return Comparison(0.0, 0.0, 0.0)
        raise WRFMError(
            "The reference is zero, so there is no relative difference. Use u.integrate for a norm."
        )
    scale = distance.extent**2
    return Comparison(
        l2=float(np.sqrt(value / true_value)),
        linf=float(peaks[0] / peaks[1]),
        h1=float(np.sqrt((value + scale * slope) / (true_value + scale * true_slope))),
    )


def _measure(u: Solution) -> float:
    return float(u._triangulation.quadrature.rule(u._triangulation.simplices(), 2).weights.sum())


def _times(u: Solution, reference: Any, t: float | None) -> tuple[list[Any], Array]:
    timed = [s for s in (u, reference) if isinstance(s, Solution) and s.time is not None]
    if t is not None or not timed:
        return [(timed or [u])[0]._moment(t)], np.ones(1)
    intervals = np.array([solution.time for solution in timed])
    start, end = intervals[:, 0].max(), intervals[:, 1].min()
    if not start < end:
        raise WRFMError(f"The time intervals {u.time} and {reference.time} do not overlap.")
    count = int(np.clip(min(s.report.slabs or 1 for s in timed), MIN_PANELS, MAX_PANELS))
    # Panels of unequal lengths cannot fall in step with a periodic solution.
    edges = np.cumsum(1 + np.arange(count) * (np.sqrt(5) - 1) / 2 % 1)
    edges = np.concatenate([[0], edges[0] * np.array(EARLY_CUTS), edges]) / edges[-1]
    nodes, weights = gauss(3)
    lengths = np.diff(edges)[:, None]
    times = start + (end - start) * (edges[:-1, None] + lengths * (nodes + 1) / 2)
    # The last time counts for the maximum alone.
    return [*times.ravel().tolist(), float(end)], np.append(lengths * weights, 0)
