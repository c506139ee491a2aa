"""Noticing that a solve has resolved the vertices of a polygon that stands for a curve."""

import numpy as np

from ..arrays import Array
from ..domain.curving import materials
from ..domain.ridges import Ridges
from ..domain.triangulation import describe_point
from .evaluation import MeshFunction

# Straight facets stand for a curve where at least this many kinks lie between these angles.
FEWEST_KINKS, SLIGHT, FACETED = 3, np.radians(0.5), np.radians(40)
# The kinks that are looked at, and the distances from them as shares of a facet.
SAMPLED, DISTANCES = 6, np.array([1e-4, 1 / 16, 1 / 8])
# At a kink of angle k the gradient goes like r^(k / π). It counts as resolved if it follows that
# over this many factors of e in r, more than a smooth function would seem to.
RESOLVED = 0.7


def faceting_advice(solution: MeshFunction, has_trace: Array) -> str:
    """Return a sentence for the report, or nothing."""
    mesh, triangulation = solution.mesh, solution._triangulation
    if triangulation.dim == 1 or mesh.doflocs.shape[1] > mesh.nvertices:
        return ""
    labels = materials(mesh)
    first, second = np.append(labels, -1)[mesh.f2t]
    corners = mesh.p[:, mesh.facets[:, first != second]]
    # Sides that all follow the axes meet at right angles.
    if (corners == corners[:, :1]).all(axis=1).any(axis=0).all():
        return ""
    ridges = Ridges.of(triangulation, labels)
    kinks = np.abs(ridges.angles - np.pi)
    faceted = np.flatnonzero((kinks > SLIGHT) & (kinks < FACETED))
    if len(faceted) < FEWEST_KINKS:
        return ""
    some = faceted[np.linspace(0, len(faceted) - 1, SAMPLED).astype(int)]
    points = ridges[some].approach(triangulation, DISTANCES)
    jets = solution._jets(points, solution.time and solution.time[1], gradient=True)
    near, middle, far = jets[has_trace, 1:].reshape(-1, SAMPLED, len(DISTANCES)).transpose(2, 0, 1)
    bends, sizes = (np.linalg.norm(part, axis=0) for part in (near - 2 * middle + far, far))
    is_resolved = bends.sum() > RESOLVED * sizes @ kinks[some] / np.pi > 0
    if not is_resolved and (solution.report.converged or solution.report.tol is None):
        return ""
    where = describe_point(mesh.p[:, ridges.ends[some[bends.argmax()], 0]])
    return (
        f"Part of the work goes into the kinks between straight facets, as near {where}, where "
        "gradients mislead. If the facets stand for a curve, solve on wrfm.curved(mesh)."
    )
