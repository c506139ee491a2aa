"""Points inside a patch with exact features: a few for norms, and a rule for exact means."""

import numpy as np
from scipy.spatial import KDTree

from ...domain.chart import Chart
from ...domain.creases import distances
from ...domain.patch import Patch
from ...domain.points import Points, Simplices, determinant
from ...solution.tiles import bisect
from ...spaces.exact.subdomain import Resolution

# Steps of a sequence that fills a cube evenly: the roots of x^(d + 1) = x + 1, to the powers -k.
_STEPS = {
    d: root ** -np.arange(1.0, d + 1) for d, root in ((1, 1.618034), (2, 1.324718), (3, 1.220744))
}
# The smooth features vary as if a singularity were so many resolved lengths away.
SMOOTH_REACH = 4
# More Gauss points per axis than this are dearer than splitting the simplex.
MOST_POINTS = 12


def spread_points(chart: Chart, patch: Patch, count: int) -> Points:
    """Return evenly spread points, with equal weights."""
    inside, triangulation = patch.inside, chart.triangulation
    sums = np.cumsum(np.abs(determinant(inside.y[:, 1:] - inside.y[:, :1])))
    chosen = np.searchsorted(sums, (np.arange(count) + 0.5) * (sums[-1] / count))
    marks = np.sort((0.5 + np.arange(1, count + 1)[:, None] * _STEPS[chart.dim]) % 1)
    barycentric = np.diff(marks, prepend=0.0, append=1.0)
    roots = inside.roots[chosen]
    inner = barycentric[:, None] @ inside.barycentric[chosen]
    cells, weights = triangulation.cells[roots], np.full(count, patch.volume / count)
    reference = inner @ triangulation.reference[roots]
    if triangulation.mesh.affine:
        x = np.einsum(
            "nk,dnk->dn", inner[:, 0], triangulation.mesh.p[:, triangulation.vertices[roots]]
        )
    else:
        x = triangulation.quadrature.place(Simplices(cells, reference), np.ones((1, 1))).x
    return Points(x, cells, reference[:, 0].T, weights)


def graded_rule(
    chart: Chart, patch: Patch, resolution: Resolution, accuracy: float, has_pressure: bool
) -> Points:
    """Return a rule that integrates a solution to about a relative accuracy."""
    quadrature, digits = chart.triangulation.quadrature, -np.log10(accuracy)
    simplices, rules, dim = patch.inside.simplices(chart), [], chart.dim
    sites = resolution.with_sources(
        np.append(resolution.corners[resolution.terms > 1], resolution.poles), dim
    )
    sites = np.vstack([sites, resolution.stations.reshape(-1, dim)])
    # Gauss points miss about a hundredth of the integral at a singular point. That falls as the
    # square of the size, or as the power 3/2 for a pressure.
    smallest = chart.diameter * (100 * accuracy) ** (2 / 3 if has_pressure else 1 / 2)
    if len(resolution.edges):
        # Along an edge the power is nearer to three.
        smallest = chart.diameter * (100 * accuracy) ** 0.4
    while len(simplices):
        corners = quadrature.place(simplices, np.eye(dim + 1)).x.T.reshape(-1, dim + 1, dim)
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        reach = SMOOTH_REACH * resolution.length + radii
        if len(sites):
            reach = np.minimum(reach, KDTree(sites).query(centres)[0])
        if len(resolution.edges):
            reach = np.minimum(reach, distances(centres, resolution.edges).min(axis=1))
        counts = np.ceil(digits / 2 / np.log10(2 * np.maximum(reach / radii, 1.0)) + 0.5)
        is_done = (radii < smallest) | ((counts <= MOST_POINTS) & (reach > radii))
        counts = np.clip(counts, 2, np.where(radii < smallest, 4, MOST_POINTS)).astype(int)
        if is_done.any():
            rules.append(quadrature.rule(simplices[is_done], counts[is_done]))
        simplices = simplices[:0] if is_done.all() else bisect(quadrature, simplices[~is_done])
    return Points.join(rules)
