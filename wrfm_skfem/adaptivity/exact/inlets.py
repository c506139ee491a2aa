"""Finding the slots and gaps that a patch reaches around.

The solutions on their two flanks are unrelated, and no few features tell such near walls apart.
"""

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs
from .parameters import LIMITS

# Each half of an arc is looked out from at these places. Round ones would aim rays at corners.
PLACES = np.array([[0.13], [0.88]])
# A wall within so many radii of a pole is served by it.
SERVED = 1.3


def deepest_inlet(
    arcs: Arcs, poles: Array, radii: Array, slack: float
) -> tuple[complex, complex] | None:
    """Return a point just off the closed end of an inlet, and the direction across it."""
    gaps = np.abs(arcs.at(0.5)[:, None] - poles)
    bare = arcs[(gaps > SERVED * radii).all(axis=1) | (arcs.lengths > 2 * radii.max(initial=0.0))]
    # Rays meet the chords of the halves, so they start there too.
    halves = bare.split(0.5)
    chords = halves.end - halves.start
    points = (halves.start + PLACES * chords).ravel()
    normals = np.tile(-1j * chords / halves.lengths, len(PLACES))
    widths = arcs.free_length(points, normals, slack)
    if not (is_facing := widths < np.inf).any():
        return None
    normals, widths = normals[is_facing], widths[is_facing]
    middles, ways = points[is_facing] + normals * widths / 2, np.outer([1j, -1j], normals)
    depths = arcs.free_length(np.tile(middles, 2), ways.ravel(), slack).reshape(2, -1)
    way, depths = depths.argmin(axis=0), depths.min(axis=0)
    n = int((depths / widths).argmax())
    if depths[n] < LIMITS.deep_inlet * widths[n]:
        return None
    step = depths[n] - widths[n] / 2 if depths[n] < np.inf else 0.0
    return middles[n] + step * ways[way[n], n], normals[n]
