"""The first cuts of a solid, which follow the part: into its members, and around its holes."""

import numpy as np

from ..domain.hollows import Hollow, hollows_of
from ..domain.patch import Patch
from .cuts import Cuts
from .edge_cuts import through, wrapped
from .solid_parameters import MEMBERS


def along_the_part(cuts: Cuts, patches: list[Patch]) -> list[Patch]:
    """Each kind of cut is made only if the parts stay few."""
    if all(patch.side_facets is not None for patch in patches) or cuts.edges is None:
        return patches
    for step in (_into_members, _around_hollows):
        parts = step(cuts, patches)
        patches = parts if len(parts) <= MEMBERS.most_parts else patches
    return patches


def _into_members(cuts: Cuts, patches: list[Patch]) -> list[Patch]:
    """Cut through the re-entrant edges, and a thickness off the members that meet there."""
    assert cuts.edges is not None
    edges = cuts.edges[(cuts.edges.angles > MEMBERS.least_angle) & cuts.edges.is_parallel]
    if len(np.unique(edges.ends[:, 0][edges.is_flat])) > MEMBERS.most_parts:
        return patches
    parts = [part for patch in patches for part in through(cuts, patch, edges)]
    return [p for part in parts for p in wrapped(cuts, part, edges, (part.hi - part.lo).min())]


def _around_hollows(cuts: Cuts, patches: list[Patch]) -> list[Patch]:
    for hollow in hollows_of(cuts.chart, cuts.ridges):
        if len(patches) <= MEMBERS.most_parts:
            patches = [part for patch in patches for part in _quartered(cuts, patch, hollow)]
    return patches


def _quartered(cuts: Cuts, patch: Patch, hollow: Hollow) -> list[Patch]:
    """Features converge slowly on a patch that surrounds a hole, or reaches far from one."""
    if not _meets(patch, hollow):
        return [patch]
    centre, radii = (hollow.lo + hollow.hi) / 2, (hollow.hi - hollow.lo) / 2
    parts, rest, radius = [patch], [], radii[hollow.axes].max()
    for axis in hollow.axes.tolist():
        margin = radii[axis] + MEMBERS.margin * radius
        gaps = centre[axis] - patch.lo[axis], patch.hi[axis] - centre[axis]
        sides = [side for side, gap in zip((-1, 1), gaps, strict=True) if gap > 2 * margin]
        positions = [centre[axis] + side * margin for side in sides]
        parts = [p for part in parts for p in cuts.at(part, [(axis, positions)])]
        rest += [part for part in parts if not _meets(part, hollow)]
        parts = [part for part in parts if _meets(part, hollow)]
    # A cut that passes near the centre has done the job already.
    depths = np.minimum(centre - patch.lo, patch.hi - centre) / radii
    middles = [(a, [centre[a]]) for a in hollow.axes.tolist() if depths[a] > MEMBERS.near_centre]
    return rest + [p for part in parts for p in cuts.at(part, middles)]


def _meets(patch: Patch, hollow: Hollow) -> bool:
    overlaps = np.minimum(patch.hi, hollow.hi) - np.maximum(patch.lo, hollow.lo)
    return not patch.is_box and bool((overlaps > 0).all())
