"""The images of point sources in the flat walls of a solid, where the continuation is singular."""

import numpy as np

from ...arrays import Array
from ...domain.chart import Chart
from ...domain.patch import Patch

# A wall mirrors if it makes up this share of the surface.
LEAST_WALL = 0.02
# Images are mirrored again so many times in all, and kept within so many radii of the centre.
REFLECTIONS, FARTHEST, MOST_IMAGES = 3, 2.4, 64
# Planes and points that agree to so many digits are one.
DIGITS = 7


def images(chart: Chart, patch: Patch, points: Array, stretch: Array) -> Array:
    """Return the images (n, 3) of points, where mirrors are true after the linear map `stretch`.

    Only planes that have the whole patch on one side count, so every image lies outside.
    """
    centre, radius = patch.frame.centre, np.linalg.norm(patch.frame.half_widths)
    corners = (patch.faces.y @ chart.rotation.T - centre) @ stretch.T / radius
    walls = corners[
        (patch.faces.facets >= 0) & (chart.bends[patch.faces.roots] < radius * 10.0**-DIGITS)
    ]
    normals = np.cross(walls[:, 1] - walls[:, 0], walls[:, 2] - walls[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    planes = np.column_stack([normals, -(normals * walls[:, 0]).sum(axis=1)]) / (
        areas[:, None] + 1e-300
    )
    found = np.column_stack([(points - centre) @ stretch.T / radius, np.ones(len(points))])
    planes *= np.sign(planes @ found[0])[:, None]
    _, first, kinds = np.unique(planes.round(DIGITS) + 0.0, True, True, axis=0)
    planes = planes[first[np.bincount(kinds.ravel(), areas, len(first)) > LEAST_WALL * areas.sum()]]
    heights = corners.reshape(-1, 3) @ planes[:, :3].T + planes[:, 3]
    planes = planes[heights.min(axis=0) > -(10.0**-DIGITS)]
    newest, found = found, found[:0]
    for _ in range(REFLECTIONS):
        heights = newest @ planes.T
        sources, mirrors = np.nonzero(heights > 0)
        newest = newest[sources] - 2 * heights[sources, mirrors, None] * planes[mirrors] * [
            1,
            1,
            1,
            0,
        ]
        newest = newest[
            np.linalg.norm(newest[:, :3], axis=1) < FARTHEST * np.abs(corners).max() * 3**0.5
        ]
        newest = newest[np.unique(newest.round(DIGITS) + 0.0, True, axis=0)[1]]
        found = np.vstack([found, newest])
    nearest = np.argsort(np.linalg.norm(found[:, :3], axis=1), kind="stable")[:MOST_IMAGES]
    return centre + radius * np.linalg.solve(stretch, found[nearest, :3].T).T
