"""Grading toward a singular point or edge: how deep, and with which degrees."""

from dataclasses import dataclass, replace
from math import ceil, log

import numpy as np

from ..arrays import Array
from ..domain.patch import Patch
from ..spaces.subdomain import Subdomain
from .cuts import Cuts
from .parameters import GRADING, HIGHEST_DEGREE


@dataclass(frozen=True, eq=False)
class Grading:
    """Cuts along `axes` toward a `focus`, down to the width `target`.

    The error there goes as the width to a `power`, and must `fall` from what it is at `width`.
    """

    focus: Array
    axes: Array
    width: float
    target: float
    power: float
    fall: float

    @classmethod
    def of(
        cls, subdomain: Subdomain, focus: Array, axes: Array, rate: float, fall: float, cuts: Cuts
    ) -> "Grading":
        patch, widths = subdomain.patch, subdomain.patch.hi - subdomain.patch.lo
        width = widths[axes].max()
        # Across a narrow side the solution looks smooth, until the cuts have caught up with it.
        is_source = (cuts.sources == focus).all(axis=1).any()
        axes = np.union1d(axes, np.flatnonzero((widths < GRADING.narrow_side * width) | is_source))
        power = float(np.clip(-subdomain.degree * log(rate) / 2, *GRADING.powers))
        if is_source and len(widths) == 3:
            power = 0.5
        # What looks singular on a large patch may be smooth, so the first steps are cautious.
        known = (cuts.corners == focus).all(axis=1).any()
        most = min(
            2 * cuts.depth(patch) + 1,
            GRADING.most_levels
            if is_source or (known and subdomain.axes < 3)
            else GRADING.cautious_levels,
        )
        # With three axes a step too many costs more than another round.
        needed = log(fall) / (power * log(GRADING.ratio)) - 0.5 * (subdomain.axes > 2)
        levels = max(min(ceil(needed), most), 1)
        target = 1.5 * width * GRADING.ratio**levels
        places = ((focus - patch.lo) / widths)[axes]
        if (
            not patch.is_box
            and not is_source
            and cuts.depth(patch)
            and (abs(places - 0.5) < 0.5 - GRADING.on_end).any()
        ):
            # A corner inside a patch looks worse than it is, so first cut through it.
            target = 0.95 * width
        return cls(focus, axes, width, target, power, fall)

    def apply(self, subdomain: Subdomain, cuts: Cuts, lowest: int, usual: int) -> list[Subdomain]:
        """Return the parts, with degrees that fall toward the focus."""
        parts = cuts.toward(subdomain.patch, self.focus, self.axes, self.target)
        if len(parts) == 1:
            return [subdomain]
        core, children = min(subdomain.degree, usual), []
        highest = min(usual + GRADING.ring_rise[subdomain.axes > 2], HIGHEST_DEGREE[subdomain.axes])
        for part, width in parts:
            degree = core
            if width is not None:
                share = min(width / ((1 - GRADING.ratio) * self.width), 1) ** self.power
                error = GRADING.ring_error * (core / GRADING.ring_degree) ** 2 * share
                degree = min(ceil(log(self.fall / error) / log(GRADING.ring_rate)), highest)
                # Far from the focus, the rest of the solution needs its degrees too.
                degree = max(degree, lowest, core - 2 * cuts.depth(part))
            # Under an operator of higher order, small parts of a high degree drown in rounding.
            if subdomain.axes == cuts.scheme.order == 2:
                degree = _with_margin(degree, subdomain, part, usual)
            child = subdomain.with_degree(degree)
            children.append(replace(child, patch=part, wave=0.0, is_singular=width is None))
        return children


def _with_margin(degree: int, parent: Subdomain, part: Patch, usual: int) -> int:
    """In the plane a degree costs little, and a part that falls short costs a round. So it keeps
    what the smooth rest of the solution took of its parent."""
    levels = log((part.hi - part.lo).max() / (parent.patch.hi - parent.patch.lo).max())
    inherited = min(parent.degree - 1, usual + GRADING.inherited_rise)
    degree = max(degree, round(inherited - GRADING.drop_per_level * levels / log(GRADING.ratio)))
    return degree + (degree < usual)


def in_step(
    gradings: dict[int, Grading], subdomains: list[Subdomain], cuts: Cuts
) -> dict[int, Grading]:
    """Grade all subdomains around a point alike. One that lags would spoil the others, and
    they would get the blame."""
    found = dict(gradings)
    at_points = {n: g for n, g in gradings.items() if len(g.axes) == cuts.chart.dim}
    lo, hi = (np.array([getattr(s.patch, end) for s in subdomains]) for end in ("lo", "hi"))
    widths, slack = (hi - lo).max(axis=1), 64 * cuts.chart.rounding
    for point in dict.fromkeys(tuple(grading.focus) for grading in at_points.values()):
        own = [grading for grading in at_points.values() if tuple(grading.focus) == point]
        lead = min(own, key=lambda grading: grading.fall)
        around = np.flatnonzero(((lo - slack <= point) & (point <= hi + slack)).all(axis=1))
        target = max(lead.target, widths[around].max() * GRADING.ratio ** (GRADING.most_levels + 1))
        for number in around.tolist():
            mine = gradings.get(number)
            if mine is None and widths[number] > target / GRADING.ratio:
                found[number] = replace(lead, target=target)
            elif mine is not None and tuple(mine.focus) == point:
                found[number] = replace(mine, axes=lead.axes, target=target)
    return found
