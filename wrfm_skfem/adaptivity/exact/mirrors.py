"""The images of sources and bores in flat walls, where a solution's continuation is singular."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...domain.bores import Bore
from ...domain.chart import Chart
from ...domain.patch import Patch

# A wall mirrors if it makes up this share of the surface.
LEAST_WALL = 0.02
# Images are mirrored again so many times in all, and kept within so many radii of the centre.
REFLECTIONS, FARTHEST, MOST_IMAGES = 3, 2.4, 64
# Planes and points that agree to so many digits are one.
DIGITS = 7
# A bore whose axis has a larger cosine with a wall's normal is its own image there.
UPRIGHT = 0.99


class Mirrors:
    """The flat walls that have a whole patch on one side, so that every image lies outside it.

    They are true mirrors after the linear map `stretch`. `planes` (n, 4) gives the height above
    each, in coordinates that fit the patch into about the unit ball.
    """

    def __init__(self, chart: Chart, patch: Patch, stretch: Array) -> None:
        self.centre, radius = patch.frame.centre, np.linalg.norm(patch.frame.half_widths)
        self.scaling = stretch / radius
        corners = (patch.faces.y @ chart.rotation.T - self.centre) @ self.scaling.T
        self.extent = np.abs(corners).max() * 3**0.5
        walls = corners[patch.faces.facets >= 0]
        normals = np.cross(walls[:, 1] - walls[:, 0], walls[:, 2] - walls[:, 0])
        areas = np.linalg.norm(normals, axis=1)
        planes = np.column_stack([normals, -(normals * walls[:, 0]).sum(axis=1)])
        planes /= areas[:, None] + 1e-300
        planes *= np.sign(planes @ np.append(corners.mean(axis=(0, 1)), 1))[:, None]
        _, first, kinds = np.unique(planes.round(DIGITS) + 0.0, True, True, axis=0)
        planes = planes[
            first[np.bincount(kinds.ravel(), areas, len(first)) > LEAST_WALL * areas.sum()]
        ]
        heights = corners.reshape(-1, 3) @ planes[:, :3].T + planes[:, 3]
        self.planes = planes[heights.min(axis=0) > -(10.0**-DIGITS)]

    def of_points(self, points: Array) -> Array:
        """Return the images (n, 3) of points, and those of the images."""
        newest, found = self._local(points), np.zeros((0, 3))
        for _ in range(REFLECTIONS):
            heights = self._heights(newest)
            sources, mirrors = np.nonzero(heights > 0)
            newest = (
                newest[sources] - 2 * heights[sources, mirrors, None] * self.planes[mirrors, :3]
            )
            newest = newest[np.linalg.norm(newest, axis=1) < FARTHEST * self.extent]
            newest = newest[np.unique(newest.round(DIGITS) + 0.0, True, axis=0)[1]]
            found = np.vstack([found, newest])
        nearest = np.argsort(np.linalg.norm(found, axis=1), kind="stable")[:MOST_IMAGES]
        return self.centre + np.linalg.solve(self.scaling, found[nearest].T).T

    def of_bore(self, bore: Bore) -> list[Bore]:
        centre, axis = self._local(bore.centre), self.scaling @ bore.axis
        found = []
        for normal, height in zip(self.planes[:, :3], self._heights(centre), strict=True):
            is_upright = abs(normal @ axis) > UPRIGHT * np.linalg.norm(axis)
            if height > 0 and not (is_upright and bore.half_length > 0):
                mirrored = [centre - 2 * height * normal, axis - 2 * (normal @ axis) * normal]
                offset, way = np.linalg.solve(self.scaling, np.transpose(mirrored)).T
                found.append(
                    replace(bore, centre=self.centre + offset, axis=way / np.linalg.norm(way))
                )
        return found

    def _local(self, points: Array) -> Array:
        return (points - self.centre) @ self.scaling.T

    def _heights(self, local: Array) -> Array:
        return local @ self.planes[:, :3].T + self.planes[:, 3]
