"""Cutting the patches of a solid through its singular edges, and in layers around them.

A solution is smooth along an edge. So the parts stay long where the edge runs along an axis.
"""

import numpy as np

from ..arrays import Array
from ..domain.patch import Patch
from ..domain.points import determinant
from ..domain.singular_edges import SingularEdges
from .cuts import Cuts
from .solid_parameters import LAYERS


def edges_in(patch: Patch, edges: SingularEdges) -> SingularEdges:
    return parts_in(patch, edges)[0]


def parts_in(patch: Patch, edges: SingularEdges) -> tuple[SingularEdges, Array]:
    """Return the parts of the edges that lie in a patch, and the number of each."""
    parts, numbers = edges.clipped(patch.lo, patch.hi)
    if patch.band is None or patch.band.lo < 0:
        return parts, numbers
    return parts[parts.is_parallel], numbers[parts.is_parallel]


def reach(patch: Patch, edges: SingularEdges) -> float:
    """Return about how far a patch extends from the edges that lie in it."""
    if edges.is_parallel.all():
        places = edges.ends[:, 0]
        gaps = np.maximum(places - patch.lo, patch.hi - places)
        return float((gaps * edges.is_flat).max(initial=0.0))
    y = patch.inside.y
    volumes = np.abs(determinant(y[:, 1:] - y[:, :1]))
    # The radius of a tube with the same mean distance, which its jagged side does not sway.
    return float(1.5 * np.average(edges.distances(y.mean(axis=1)), weights=volumes))


def through(cuts: Cuts, patch: Patch, edges: SingularEdges) -> list[Patch]:
    """Cut through the edges that run along an axis, and re-entrant ones in a plane across one.
    Features resolve an edge of their own box far better than one inside it."""
    edges = edges_in(patch, edges)
    inner, widths = edges[edges.is_parallel | (edges.angles > LAYERS.reflex)], patch.hi - patch.lo
    places = inner.ends[:, 0]
    across = np.where(inner.is_flat, widths, np.inf).min(axis=1, keepdims=True)
    depths = np.minimum(places - patch.lo, patch.hi - places)
    depths *= inner.is_flat & (depths > LAYERS.on_side * np.minimum(across, cuts.thickness))
    # A blunt edge needs one cut. The other would graze the wall, and leave a sliver.
    depths *= (inner.tangents[:, None] == np.arange(3)) | (inner.tangents[:, None] < 0)
    if not depths.any():
        return [patch]
    number, axis = np.unravel_index(depths.argmax(), depths.shape)
    parts = cuts.at(patch, [(int(axis), [float(places[number, axis])])])
    return parts if len(parts) == 1 else [p for part in parts for p in through(cuts, part, edges)]


def wrapped(cuts: Cuts, patch: Patch, edges: SingularEdges, depth: float) -> list[Patch]:
    """Cut until no part that holds an edge extends much further from it than a depth."""
    edges = edges_in(patch, edges)
    if not len(edges):
        return [patch]
    is_wide, sag = reach(patch, edges) > LAYERS.leeway * depth, _sag(edges)[0]
    steps = [
        (_halved, sag > LAYERS.outer_sag * depth),
        (_peeled, is_wide and not edges.is_parallel.all()),
        (_without_gaps, is_wide),
        (_halved, sag > LAYERS.core_sag * depth or (is_wide and cuts.distances is None)),
    ]
    for step, applies in steps:
        if applies and len(parts := step(cuts, patch, edges, depth)) > 1:
            return [piece for part in parts for piece in wrapped(cuts, part, edges, depth)]
    return [patch]


def _peeled(cuts: Cuts, patch: Patch, edges: SingularEdges, depth: float) -> list[Patch]:
    """Cut a tube around the curved and slanted edges."""
    if cuts.distances is None or (patch.band and patch.band.hi < LAYERS.leeway * depth):
        return [patch]
    near, far = cuts.cutter.peel(patch, cuts.distances, depth)
    is_worth = sum(part.volume for part in far) > LAYERS.least_peel * patch.volume
    return near + far if is_worth else [patch]


def _without_gaps(cuts: Cuts, patch: Patch, edges: SingularEdges, depth: float) -> list[Patch]:
    """Cut off what is a depth away from the edges, along the axis on which that is most."""
    gaps = [_gaps(patch, edges, axis, depth) for axis in range(3)]
    axis = int(np.argmax([np.diff(own).sum() for own in gaps] / (patch.hi - patch.lo)))
    return cuts.at(patch, [(axis, gaps[axis].ravel().tolist())])


def _halved(cuts: Cuts, patch: Patch, edges: SingularEdges, depth: float) -> list[Patch]:
    """Cut across the curve that sags most, at a vertex if one is near its middle."""
    if not len(y := _sag(edges)[1]):
        return [patch]
    axis = int(np.ptp(y, axis=0).argmax())
    places, length = y[:, axis], np.ptp(y[:, axis])
    middle = places.min() + length / 2
    vertex = places[np.abs(places - middle).argmin()]
    is_near = abs(vertex - middle) < LAYERS.vertex_snap * length
    return cuts.at(patch, [(axis, [vertex if is_near else middle])]) if length > depth else [patch]


def _sag(edges: SingularEdges) -> tuple[float, Array]:
    """Return how far a curve strays from a straight line at most, and its vertices (n, 3)."""
    found = [(0.0, np.zeros((0, 3)))]
    for number in np.unique(edges.curves[edges.curves >= 0]).tolist():
        curve = edges[edges.curves == number]
        y = curve.ends.reshape(-1, 3)
        extents = np.ptp(y @ np.linalg.eigh(np.cov(y.T))[1], axis=0)
        curvature = curve.curvatures.mean()
        found.append((curvature * extents[2] ** 2 / 8 if curvature else extents[1], y))
    return max(found, key=lambda own: own[0])


def _gaps(patch: Patch, edges: SingularEdges, axis: int, depth: float) -> Array:
    """Return the stretches (n, 2) of an axis that are a depth away from all edges across it."""
    spans = np.sort(edges.ends[~edges.is_parallel | edges.is_flat[:, axis], :, axis], axis=1)
    if not len(spans):
        return spans
    spans = spans[spans[:, 0].argsort()]
    starts = np.append(patch.lo[axis], np.maximum.accumulate(spans[:, 1]) + depth)
    ends = np.append(spans[:, 0] - depth, patch.hi[axis])
    return np.column_stack([starts, ends])[ends - starts > (LAYERS.leeway - 1) * depth]
