"""Holes, cavities and grooves: the concave parts of a solid's surface."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .chart import Chart
from .patch import group_by
from .ridges import Ridges
from .triangulation import connected_labels

# Facets follow a concave surface if their chords turn by an angle between these.
TURNS = (np.radians(1), np.radians(80))
# A hollow surrounds an axis if its normals point both ways along it by more than this.
FACING = 0.6


@dataclass(frozen=True)
class Hollow:
    """Its walls lie in the box from `lo` to `hi`, and face each other along the `axes`."""

    lo: Array
    hi: Array
    axes: Array


def hollows_of(chart: Chart, ridges: Ridges) -> list[Hollow]:
    """Return the hollows, in straight coordinates, from the largest down."""
    mesh = chart.triangulation.mesh
    pairs = ridges.facets[:, (mesh.f2t[1, ridges.facets] < 0).all(axis=0)]
    corners = chart.nodes[mesh.facets[:, pairs]]
    middles, normals = corners.mean(axis=0), np.cross(*(corners[1:3] - corners[0]))
    behind = chart.nodes[mesh.t[:, mesh.f2t[0, pairs]]].mean(axis=0) - middles
    normals *= -np.sign((normals * behind).sum(axis=2, keepdims=True))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    turns = np.arccos(np.clip((normals[0] * normals[1]).sum(axis=1), -1, 1))
    is_concave = ((middles[1] - middles[0]) * (normals[0] - normals[1])).sum(axis=1) > 0
    is_concave &= (turns > TURNS[0]) & (turns < TURNS[1])
    if not is_concave.any():
        return []
    vertices = mesh.facets[:, pairs[:, is_concave]].reshape(-1, is_concave.sum())
    labels = connected_labels(
        len(chart.nodes), np.tile(vertices[0], len(vertices)), vertices.ravel()
    )
    distinct, numbers = np.unique(labels[vertices[0]], return_inverse=True)
    found, normals = [], normals[:, is_concave]
    for own in group_by(numbers, len(distinct)):
        y, facing = chart.nodes[vertices[:, own].ravel()], normals[:, own].reshape(-1, 3)
        axes = np.flatnonzero((facing.min(axis=0) < -FACING) & (facing.max(axis=0) > FACING))
        found += [Hollow(y.min(axis=0), y.max(axis=0), axes)] if len(axes) else []
    return sorted(found, key=lambda hollow: -(hollow.hi - hollow.lo).prod())
