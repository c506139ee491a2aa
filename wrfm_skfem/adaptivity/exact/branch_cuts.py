"""Laying the branch cut of each corner's powers so that it stays outside a subdomain."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...domain.arcs import STRAIGHT, Arcs

# Where the bisector of the outer angle is blocked, these shares of that angle are tried.
SHARES = np.array([0.3, 0.7, 0.1, 0.9])


@dataclass(frozen=True)
class BranchCuts:
    """Each cut leaves its corner by one of the `steps`: to its end if it `is_finite`, and otherwise
    along a ray. Where it `is_blocked`, the step leads to where the ray meets the subdomain, or
    along the narrowest gap if the subdomain `is_pinched` there.

    The subdomain leaves an angle of one of the `widths` free there, around one of the `bisectors`.
    """

    steps: Array
    is_finite: Array
    is_blocked: Array
    is_pinched: Array
    bisectors: Array
    widths: Array

    @classmethod
    def of(
        cls, arcs: Arcs, corners: Array, nearest: Array, poles: Array, slack: float
    ) -> "BranchCuts":
        """`nearest` is the point of the arcs that is next to each corner. Cuts may end at
        `poles`."""
        sides, bisectors, widths, is_pinched = outer_angles(arcs, corners, nearest, slack)
        steps = bisectors.copy()
        is_finite = np.zeros(len(corners), bool)
        lengths = arcs.free_length(corners, steps, slack)
        is_open = lengths < np.inf
        if len(poles) and is_open.any():
            ways = poles[np.abs(poles - corners[:, None]).argmin(axis=1)] - corners
            tried = np.flatnonzero(is_open & (np.abs(np.angle(ways / steps)) < widths / 2))
            ends = tried[arcs.free_length(corners[tried], ways[tried], slack) > np.abs(ways[tried])]
            steps[ends], is_finite[ends], is_open[ends] = ways[ends], True, False
        if (tried := np.flatnonzero(is_open & (widths > 0))).size:
            rays = bisectors[tried] * np.exp(1j * (SHARES[:, None] - 0.5) * widths[tried])
            is_free = (
                arcs.free_length(np.tile(corners[tried], len(SHARES)), rays.ravel(), slack)
                == np.inf
            )
            is_free = is_free.reshape(rays.shape)
            found = is_free.any(axis=0)
            steps[tried[found]] = rays[is_free.argmax(axis=0), np.arange(len(tried))][found]
            is_open[tried[found]] = False
        steps[is_open] *= lengths[is_open]
        # No feature tells two wedges at one point apart.
        steps[is_pinched] = sides[is_pinched]
        return cls(steps, is_finite, is_open | is_pinched, is_pinched, bisectors, widths)


def outer_angles(
    arcs: Arcs, corners: Array, nearest: Array, slack: float
) -> tuple[Array, Array, Array, Array]:
    """Return the side at which the angle outside the subdomain starts at each corner, its bisector
    and its width, and whether there are several, of which this is the narrowest. A corner that lies
    apart has the half plane behind it."""
    leaves, arrives = (np.abs(corners[:, None] - ends) < slack for ends in (arcs.start, arcs.end))
    is_own = leaves.any(axis=1) & arrives.any(axis=1)
    sides, widths = -1j * np.where(is_own, 1.0, corners - nearest), np.full(len(corners), np.pi)
    leaving, back = arcs.velocity(0.0), -arcs.velocity(1.0)
    owners, before = np.nonzero(arrives & is_own[:, None])
    gaps = (np.angle(leaving / back[before, None]) + 1e3 * STRAIGHT) % (2 * np.pi) - 1e3 * STRAIGHT
    gaps = np.where(leaves[owners], gaps, np.inf).min(axis=1, initial=np.inf)
    gaps[gaps < 1e3 * STRAIGHT] = 0
    order = np.lexsort([np.abs(back[before]), -gaps])
    sides[owners[order]], widths[owners[order]] = back[before[order]], gaps[order]
    return sides, sides / np.abs(sides) * np.exp(0.5j * widths), widths, arrives.sum(axis=1) > 1
