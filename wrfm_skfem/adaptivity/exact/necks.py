"""Poles beside a neck: where a singular corner or a hole comes near to another wall.

From afar a neck acts like a point source, and each side mirrors the other again and again. Neither
the site's own family nor the smooth one can show that, but poles at growing distances do.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs
from .parameters import NECKS

# A pole's disc reaches this share of the way to the patch.
DISC = 0.8


@dataclass(frozen=True)
class Necks:
    """Each lies between the site that `owners` names and a wall. It runs from one of the `starts`
    in one of the `directions`, over one of the `widths`. The solution varies there over one of the
    `lengths`."""

    owners: Array
    starts: Array
    directions: Array
    widths: Array
    lengths: Array

    @classmethod
    def of(cls, walls: Arcs, centres: Array, radii: Array, size: float, slack: float) -> "Necks":
        """Find those of discs in a patch of some `size`. A corner is a disc without a radius."""
        places, gaps = walls.nearest(centres)
        steps, tangents = walls.at(places) - centres[:, None], walls.velocity(places)
        is_across = (tangents * steps.conj()).imag > NECKS.facing * gaps * np.abs(tangents)
        widths = np.where(is_across & (gaps > radii[:, None] + slack), gaps, np.inf)
        nearest, widths = widths.argmin(axis=1), widths.min(axis=1) - radii
        is_narrow = widths < np.where(radii > 0, NECKS.at_hole * radii, NECKS.at_corner * size)
        owners = np.flatnonzero(is_narrow)
        steps, widths, radii = steps[owners, nearest[owners]], widths[owners], radii[owners]
        directions = steps / np.abs(steps)
        lengths = np.sqrt(widths * (widths + NECKS.foci * radii))
        return cls(owners, centres[owners] + radii * directions, directions, widths, lengths)

    def __getitem__(self, index: Array) -> "Necks":
        return Necks(*(part[index] for part in vars(self).values()))

    def poles(self, arcs: Arcs, backward: Array, size: float) -> tuple[Array, Array, Array]:
        """Return the owners of the poles outside a patch, their places, and the radii of their
        discs. They lie behind each wall, and in the `backward` direction behind each site."""
        origins = np.append(self.starts + self.widths * self.directions, self.starts)
        levels = np.arange(np.log(size / self.lengths.min()) // np.log(NECKS.ratio) + 1)
        distances = np.outer(np.tile(self.lengths, 2), NECKS.ratio**levels)
        rays, levels = np.nonzero(distances < NECKS.farthest * size)
        distances = distances[rays, levels]
        poles = origins[rays] + np.append(self.directions, backward)[rays] * distances
        gaps, kept = arcs.nearest(poles)[1].min(axis=1), list[int]()
        for n in np.flatnonzero(gaps > NECKS.clearance * distances).tolist():
            if not (np.abs(poles[kept] - poles[n]) < NECKS.spacing * gaps[n]).any():
                kept.append(n)
        return np.tile(self.owners, 2)[rays[kept]], poles[kept], DISC * gaps[kept]
