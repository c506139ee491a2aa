"""The first cuts around supports.

A subdomain much wider than a support takes it for stiffer than it is, by a logarithm that the two
levels of the estimate share. So the supports are resolved before the first round.
"""

from dataclasses import replace

import numpy as np

from ..assembly.holds import POINTLIKE, reaches
from ..domain.partition import Cutter
from ..domain.patch import Patch
from ..problem.description import Description
from ..problem.supports import SupportPatch
from ..spaces.subdomain import Subdomain

# No subdomain at a support is wider than this many of its radii.
WIDEST = 12.0


def around_supports(
    problem: Description, cutter: Cutter, subdomains: list[Subdomain]
) -> list[Subdomain]:
    for support in dict.fromkeys(each.patch for each in problem.constraints if each.patch):
        parts = [(own, _halved(cutter, own.patch, support)) for own in subdomains]
        subdomains = [replace(own, patch=patch) for own, patches in parts for patch in patches]
    return subdomains


def _halved(cutter: Cutter, patch: Patch, support: SupportPatch) -> list[Patch]:
    chart, widths = cutter.chart, patch.hi - patch.lo
    if chart.dim == 1 and support.radius < POINTLIKE * chart.diameter:
        inside = patch.lo[0] + support.radius < support.node[0] < patch.hi[0] - support.radius
        return cutter.slices(patch, 0, list(support.node)) if inside else [patch]
    if widths.max() <= max(WIDEST * support.radius, 1e4 * chart.rounding.max()):
        return [patch]
    if not reaches(support, patch.frame):
        return [patch]
    axis = int(np.argmax(widths))
    halves = cutter.slices(patch, axis, [patch.lo[axis] + widths[axis] / 2])
    return [part for half in halves for part in _halved(cutter, half, support)]
