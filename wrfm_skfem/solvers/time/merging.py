"""Undoing cuts between slabs, where the solution has become smooth or a front has moved on."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...adaptivity.refinement import Plan
from ...arrays import Array
from ...assembly.blocks import Moment
from ...domain.chart import Chart
from ...domain.frame import Frame
from ...domain.patch import Patch
from ...domain.points import Points
from ...quadrature.tiles import BoxTiles
from ...spaces.moments import legendre_moments, legendre_sums
from ...spaces.subdomain import Subdomain
from .slab import Start

# Merged boxes must hold the state to this share of a slab's aim, even with two degrees less, as
# the estimate's coarser level has.
LOSS = 0.2
# A new factorisation must save at least this share of the unknowns.
WORTH_MERGING = 0.2


class Lineage:
    """Remembers which boxes were cut into which. `degree` is the highest for a merged one."""

    def __init__(self, chart: Chart, degree: int) -> None:
        self.chart, self.degree = chart, degree
        self._families: list[tuple[Subdomain, list[Patch]]] = []

    def record(self, old: list[Subdomain], plan: Plan) -> None:
        parts: list[list[Patch]] = [[] for _ in old]
        for subdomain, parent in zip(plan.subdomains, plan.parents, strict=True):
            parts[parent].append(subdomain.patch)
        families = zip(old, parts, strict=True)
        self._families += [(s, own) for s, own in families if len(own) > 1 and s.patch.is_box]

    def merged(self, start: Start, weights: Array) -> Start:
        """`weights` (components,) turn the state's L2 norm into a share of the aim."""
        leaves = {s.patch: (s, m) for s, m in zip(start.subdomains, start.moments, strict=True)}
        kept, count = [], len(leaves)
        # The latest cuts first, so that a merged box can merge again.
        for parent, parts in reversed(self._families):
            joined = None
            if all(part in leaves for part in parts):
                allowed = LOSS * (len(parts) / count) ** 0.5
                joined = self._join(parent, [leaves[part] for part in parts], weights / allowed)
            if joined is None:
                kept.append((parent, parts))
            else:
                leaves = {p: leaf for p, leaf in leaves.items() if p not in parts}
                leaves[parent.patch] = joined
        subdomains, moments = map(list, zip(*leaves.values(), strict=True))
        before, after = (sum(s.count for s in own) for own in (start.subdomains, subdomains))
        if after > (1 - WORTH_MERGING) * before:
            return start
        self._families = kept[::-1]
        return Start(subdomains, moments)

    def _join(
        self, parent: Subdomain, parts: list[tuple[Subdomain, Moment]], weights: Array
    ) -> tuple[Subdomain, Moment] | None:
        """Return the parent with the states as a series, if few degrees hold them."""
        rules, values = [], []
        for subdomain, moment in parts:
            box = BoxTiles.volume(self.chart, subdomain.patch.lo, subdomain.patch.hi, 0)
            rules.append(box.rule(max(subdomain.degree, self.degree) + 2))
            assert moment.state is not None
            values.append(moment.state(rules[-1]))
        points, states, frame = Points.join(rules), np.concatenate(values, 2), parent.patch.frame
        assert points.weights is not None
        xi = frame.local(points.x)
        series = legendre_moments(xi, states * points.weights / parent.patch.volume, self.degree)
        degrees = np.indices(series.shape[2:]).sum(axis=0)
        rest = states[0] - legendre_sums(xi, series[0])
        beyond = weights**2 @ (np.abs(rest) ** 2 @ points.weights)
        shells = parent.patch.volume * np.tensordot(weights**2, np.abs(series[0]) ** 2, 1)
        for degree in range(min(parent.degree, self.degree), self.degree + 1):
            if beyond + shells[degrees > degree - 2].sum() <= 1:
                merged = replace(parent.with_degree(degree), duration=parts[0][0].duration)
                return merged, replace(parts[0][1], state=partial(_states, frame, series))
        return None


def _states(frame: Frame, series: Array, points: Points) -> Array:
    values = legendre_sums(frame.local(points.x), series.reshape(-1, *series.shape[2:]))
    return values.reshape(*series.shape[:2], -1)
