"""The images of holes and sources in the walls of a patch in the plane.

The continuation of the solution is singular there.
"""

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs
from .parameters import SIZING

# An image keeps at least this share of its distance from its own wall from all of the patch.
CLEARANCE = 0.3


def images_of(
    centres: Array, radii: Array, walls: Arcs, outline: Arcs, reach: float, slack: float
) -> tuple[Array, Array, Array]:
    """Mirror discs in the straight walls within `reach`, and points in the nearest curved one too.

    Returns the number of each image's disc, the images, and the discs' distances from the walls.
    """
    places, gaps = walls.nearest(centres)
    is_long = (walls.bow == 0) & (gaps < SIZING.least_mirror * walls.lengths)
    is_nearest = (radii == 0)[:, None] & (gaps == gaps.min(axis=1, keepdims=True))
    apart = gaps - radii[:, None]
    is_near = (places > 0) & (places < 1) & (apart > slack) & (apart < reach)
    owners, chosen = np.nonzero(is_near & (is_long | is_nearest))
    walls, places = walls[chosen], places[owners, chosen]
    feet, normals = walls.at(places), 1j * walls.velocity(places) / np.abs(walls.velocity(places))
    heights = ((centres[owners] - feet) / normals).real
    # This is the inversion in the wall's circle of curvature.
    curvatures = 8 * (walls.bow / normals).real / walls.lengths**2
    depths = heights / np.maximum(1 + heights * curvatures, 0.5)
    images = feet - depths * normals
    is_clear = (heights > 0) & (outline.nearest(images)[1].min(axis=1) > CLEARANCE * depths)
    return owners[is_clear], images[is_clear], apart[owners, chosen][is_clear]
