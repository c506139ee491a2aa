"""The hollows of a solid: bores, fillets and cavities, each as a tube that fits in it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .chart import Chart
from .creases import SMOOTH
from .loops import FACETED
from .patch import Patch, group_by
from .ridges import Ridges
from .triangulation import connected_labels

# So many faces of a surface are enough to find its tubes, and so many tubes to fill it.
MOST_SAMPLES, MOST_TUBES = 400, 24
# Fewer faces than these make no tube.
LEAST_FACES = 4
# The balls in one tube differ by at most this factor, and lie within so many radii of its axis.
ALIKE, OFF_AXIS = 1.4, 0.5
# Normals whose mean cosine with the axis exceeds this belong to a ball.
ROUND = 0.3
# Polynomials serve a hollow whose radius exceeds this share of the diameter.
WIDE = 0.3


@dataclass(frozen=True)
class Bore:
    """Balls of a `radius` fit up to `half_length` from the `centre`, along the unit `axis`."""

    centre: Array
    axis: Array
    half_length: float
    radius: float


def bores_of(chart: Chart, region: Patch, ridges: Ridges) -> list[Bore]:
    """`ridges` are those of the region."""
    faces, quadrature = region.faces, chart.triangulation.quadrature
    kinks, count = np.abs(ridges.angles - np.pi), chart.triangulation.mesh.nfacets + 1
    is_kinked = np.zeros(count, bool)
    is_kinked[ridges.facets[:, (kinks < FACETED) & (ridges.angles > np.pi + SMOOTH)]] = True
    is_curved = is_kinked[faces.facets] | (chart.bends[faces.roots] > 1e-6 * chart.diameter)
    if not is_curved.any():
        return []
    faces = faces[is_curved]
    surfaces = connected_labels(count, *ridges.facets[:, kinks < FACETED])[faces.facets]
    middles = quadrature.rule(faces.simplices(chart), 1)
    corners = quadrature.place(faces.simplices(chart), np.eye(3)).x.T.reshape(-1, 3, 3)
    labels, found = np.unique(surfaces, return_inverse=True)[1], []
    for own in group_by(labels, labels.max() + 1):
        own = own[:: -(-len(own) // MOST_SAMPLES)]
        x, normals = middles.x.T[own], middles.normals.T[own]
        # The largest ball that touches each face from outside, and holds no vertex.
        offsets = corners[own].reshape(-1, 3) - x[:, None]
        bends = 2 * np.einsum("nmi,ni->nm", offsets, normals) / (offsets**2).sum(axis=2)
        is_hollow = bends.max(axis=1) * WIDE * chart.diameter > 1
        found += _tubes(x[is_hollow], normals[is_hollow], 1 / bends.max(axis=1)[is_hollow])
    return found


def _tubes(x: Array, normals: Array, radii: Array) -> list[Bore]:
    centres, is_left = x + radii[:, None] * normals, np.ones(len(x), bool)
    found: list[Bore] = []
    while is_left.sum() >= LEAST_FACES and len(found) < MOST_TUBES:
        seed = np.flatnonzero(is_left)[np.argsort(radii[is_left])[is_left.sum() // 2]]
        radius, centre = radii[seed], centres[seed]
        is_alike = is_left & (np.abs(np.log(radii / radius)) < np.log(ALIKE))
        is_in = is_alike & (np.linalg.norm(centres - centre, axis=1) < 2 * radius)
        for _ in range(2):
            axis = np.linalg.eigh(normals[is_in].T @ normals[is_in])[1][:, 0]
            is_in = np.linalg.norm(np.cross(centres - centre, axis), axis=1) < OFF_AXIS * radius
            is_in &= is_alike
            is_in[seed] = True
            centre = centres[is_in].mean(axis=0)
        is_left &= ~is_in
        if is_in.sum() >= LEAST_FACES:
            places = (centres[is_in] - centre) @ axis
            centre = centre + axis * (places.max() + places.min()) / 2
            is_round = np.abs(normals[is_in] @ axis).mean() > ROUND
            half_length = 0.0 if is_round else np.ptp(places) / 2
            found.append(Bore(centre, axis, half_length, float(np.median(radii[is_in]))))
    return found
