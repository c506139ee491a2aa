"""Cuts that leave no subdomain too small to pass a force on.

A force acts on a subdomain of width h with an energy that falls as a power of h. Below some width
the least-squares solution would rather break there, and both levels of the estimate would agree.
"""

from collections.abc import Sequence

import numpy as np

from ...domain.partition import Cutter
from ...domain.patch import Patch
from .survey import EquationSurvey

# The least share of its energy norm that a force keeps on one subdomain, in 1D and beyond. Under
# a point load, a plate of that width has a relative error near 1e-9.
FAINTEST_FORCE = (3e-5, 3e-4)
# Below this accuracy the rest of the residual is so small that fainter forces hold.
FINE_ACCURACY = 1e-8


class CautiousCutter(Cutter):
    """The user's own counts are cut as they are. Near a support any width will do, in proportion
    to the distance, since a lost force does little there."""

    def __init__(self, survey: EquationSurvey, accuracy: float) -> None:
        self.plain = survey.cutter
        super().__init__(self.plain.chart, self.plain.material_interfaces, self.plain.kinds)
        dim, power = self.chart.dim, survey.test_orders.max() - self.chart.dim / 2
        faintest = FAINTEST_FORCE[dim > 1] * min(accuracy / FINE_ACCURACY, 1.0) ** 0.5
        self.share = faintest ** (1 / power) if survey.test_orders.max() > 1 else 0.0
        self.lengths = np.minimum(self.chart.hi - self.chart.lo, survey.decay_length)
        on_values = [c.facets[:-1] for c in survey.strong.conditions if c.order == 0]
        facets = np.any([np.zeros_like(survey.walls[:-1]), *on_values], axis=0)
        corners = self.chart.nodes[survey.problem.mesh.facets[:, facets]]
        self.supports = corners.min(axis=0), corners.max(axis=0)

    def slices(self, patch: Patch, axis: int, positions: Sequence[float]) -> list[Patch]:
        kept, last = [], patch.lo[axis]
        for position in positions:
            lo, hi = patch.lo.copy(), patch.hi.copy()
            lo[axis] = hi[axis] = position
            gaps = np.maximum(np.maximum(self.supports[0] - hi, lo - self.supports[1]), 0)
            distance = np.linalg.norm(gaps, axis=1).min(initial=np.inf)
            width = min(position - last, patch.hi[axis] - position)
            if width >= self.share * min(self.lengths[axis], distance):
                kept.append(last := position)
        return self.plain.slices(patch, axis, kept)

    def grid(self, counts: Sequence[int]) -> list[Patch]:
        return self.plain.grid(counts)

    def about(self, count: int) -> list[Patch]:
        return self.plain.about(count)
