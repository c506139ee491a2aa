"""Where to cut a patch with exact features: clear of its singular points, which need no grading."""

import numpy as np

from ...arrays import Array
from ...domain.arcs import as_real, coincident
from ...domain.chart import Chart
from ...domain.partition import Cutter
from ...domain.patch import Patch
from .sites import Sites

# The places that are tried, as shares of the width. None is round, as vertices and sources tend to
# be.
PLACES = np.linspace(-0.2, 0.2, 21) + 0.5 + np.pi / 1e3
# A cut keeps this share of the width from a corner or a source, if it can.
CLEARANCE = 0.12
# What it costs to meet a source, a full corner and a weak vertex, and to be a fifth off the middle.
AT_SOURCE, AT_CORNER, AT_VERTEX, OFF_CENTRE = 10.0, 1.0, 0.05, 0.5
# What it costs to cross the boundary, as at a hole, and the factor on all costs for each e-folding
# by which the other axis is longer.
AT_CROSSING, ACROSS_SHORT_AXIS = 1.0, 1.5


def sites_in(sites: Sites, patch: Patch) -> Array:
    """Return the numbers of the sites in a patch's box."""
    margin = 1e-6 * (patch.hi - patch.lo) + sites.found.chart.bends[patch.roots].max()
    return np.flatnonzero(
        ((sites.straight > patch.lo - margin) & (sites.straight < patch.hi + margin)).all(axis=1)
    )


def holds_any(chart: Chart, patch: Patch, points: Array) -> bool:
    """Return whether a patch's box holds one of the points."""
    places, margin = as_real(points).T @ chart.rotation, coincident(chart)
    return bool(((places > patch.lo - margin) & (places < patch.hi + margin)).all(axis=1).any())


def halves(cutter: Cutter, sites: Sites, patch: Patch, stretch: Array) -> list[Patch]:
    """Cut across an axis that is long after a linear map."""
    widths = patch.hi - patch.lo
    lengths = widths * np.linalg.norm(stretch @ cutter.chart.rotation, axis=0)
    numbers = sites_in(sites, patch)
    numbers = numbers[sites.digits[numbers] > 0]
    is_disc = (numbers >= sites.first_disc) & (numbers < sites.first_source)
    costs = np.where(numbers >= sites.first_source, AT_SOURCE, AT_CORNER)
    ranges = np.where(is_disc, 1.5 * sites.sizes[numbers], CLEARANCE * widths[:, None])
    corners = np.flatnonzero(numbers < sites.first_disc)
    costs[corners[sites.corners.strengths[numbers[corners]] < 1]] = AT_VERTEX
    ranges[:, corners] = np.minimum(ranges[:, corners], sites.sizes[numbers[corners]] / 2)
    positions = (patch.lo[:, None] + widths[:, None] * PLACES)[:, :, None]
    gaps = (positions - sites.straight[numbers].T[:, None]) / ranges[:, None]
    starts, ends = patch.faces.y.transpose(1, 2, 0)[:, :, None]
    crossings = ((starts < positions) != (ends < positions)).sum(axis=2)
    totals = (
        np.exp(-(gaps**2)) @ costs
        + AT_CROSSING * crossings
        + OFF_CENTRE * ((PLACES - 0.5) / 0.2) ** 2
    )
    totals += ACROSS_SHORT_AXIS * np.log(lengths.max() / lengths)[:, None] * (1 + totals.min())
    axis, place = np.unravel_index(totals.argmin(), totals.shape)
    return cutter.slices(patch, int(axis), [positions[axis, place, 0]])


def across(cutter: Cutter, patch: Patch, point: Array, direction: Array) -> list[Patch]:
    """Cut through a point, across the axis that is nearest to a direction."""
    place, way = np.array([point, direction]) @ cutter.chart.rotation
    axis = int(np.abs(way).argmax())
    # The chart may have moved a vertex by a rounding error, and a cut beside it would leave
    # slivers.
    marks = np.append(patch.faces.y[:, :, axis], place[axis] + 100 * coincident(cutter.chart))
    return cutter.slices(patch, axis, [marks[np.abs(marks - place[axis]).argmin()]])
