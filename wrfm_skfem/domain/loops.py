"""The boundary of a plane region as closed loops: its wedges, holes and slits."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .arcs import STRAIGHT, Arcs, as_complex, as_real
from .chart import Chart
from .patch import Patch, group_by
from .triangulation import connected_labels

# A vertex that turns less than this, in radians, may stand for a smooth curve.
FACETED = np.radians(50)
# A centre is needless within this share of a larger disc's radius of that disc's own.
CROWDED = 0.7
# Discs in a hole's corners get ever smaller. Those below this share of the largest are left out.
SMALL_DISC = 0.45
# A hole that is longer than so many of its largest radii keeps only the discs at its curved sides.
# Cuts across it cost less than poles all along it.
LONG_HOLE = 8.0
# The most centres for one hole or bay, and the most points at which its shape is read.
MOST_CENTRES, MOST_SAMPLES = 24, 200


@dataclass(frozen=True)
class Loops:
    """`arcs` are the region's facets, and `previous` gives the arc that ends where each starts.

    At that start lies a wedge of the region, at the mesh vertex `vertices`. It opens from the arc's
    own direction, counterclockwise, by one of the `angles`.
    """

    arcs: Arcs
    previous: Array
    vertices: Array
    angles: Array

    @classmethod
    def of(cls, chart: Chart, region: Patch) -> "Loops":
        mesh, arcs = chart.triangulation.mesh, Arcs.of(chart, region.faces)
        ends = mesh.facets[:, arcs.facets]
        gaps = np.abs(as_complex(mesh.p[:, ends]) - arcs.start)
        first, last = np.where(gaps[0] < gaps[1], ends, ends[::-1])
        leaving, arriving = arcs.velocity(0.0), arcs.velocity(1.0)
        order = np.argsort(last, kind="stable")
        low, high = (np.searchsorted(last[order], first, side) for side in ("left", "right"))
        # Where loops touch at a vertex, a wedge ends at the first arc that it meets.
        choices = order[np.minimum(low + np.arange((high - low).max())[:, None], high - 1)]
        angles = (np.angle(-arriving[choices] / leaving) - STRAIGHT) % (2 * np.pi) + STRAIGHT
        previous = np.take_along_axis(choices, angles.argmin(axis=0)[None], axis=0)[0]
        return cls(arcs, previous, first, angles.min(axis=0))

    def slits(self) -> Array:
        """Return the two tips (n, 2) of each straight slit, as numbers of their wedges."""
        tips = np.flatnonzero(self.angles > 2 * np.pi - 1e3 * STRAIGHT)
        if len(tips) < 2:
            return np.zeros((0, 2), int)
        labels = connected_labels(len(self.arcs), np.arange(len(self.arcs)), self.previous)
        bends = (np.abs(self.angles - np.pi) > 1e3 * STRAIGHT) | (self.arcs.bow != 0)
        tips = tips[np.bincount(labels, bends)[labels[tips]] == 2]
        pairs = [own for own in group_by(labels[tips], labels.max() + 1) if len(own) == 2]
        return tips[np.array(pairs, int).reshape(-1, 2)]

    def discs(self, stretch: Array) -> tuple[Array, Array]:
        """Return the centres and radii of discs that fill the holes, and the bays of curved sides.

        A solution's continuation is singular near such centres. The discs are round after the
        linear map `stretch`, which keeps areas.
        """
        arcs, previous = self.arcs, self.previous
        turns = self.angles - np.pi
        is_soft = (turns > 1e3 * STRAIGHT) & (turns < FACETED)
        is_bay = (arcs.bow * (arcs.end - arcs.start).conj()).imag > 0
        is_bay[previous] |= is_soft & is_soft[previous]
        labels = connected_labels(len(arcs), np.arange(len(arcs)), previous)
        if not is_bay.any() and not labels.any():
            return np.zeros(0, complex), np.zeros(0)
        starts, middles, velocities = (
            as_complex(stretch @ as_real(z)) for z in (arcs.start, arcs.at(0.5), arcs.velocity(0.5))
        )
        centres, radii = [], []
        for loop in group_by(labels, labels.max() + 1):
            area = ((middles[loop] - starts[loop[0]]).conj() * velocities[loop]).imag.sum() / 2
            is_hole = area < -1e3 * STRAIGHT * np.abs(velocities[loop]).sum() ** 2
            touching = loop if is_hole else loop[is_bay[loop]]
            touching, loop = (own[:: len(own) // MOST_SAMPLES + 1] for own in (touching, loop))
            normals = -1j * velocities[touching] / np.abs(velocities[touching])
            rim = np.concatenate([starts[loop], middles[loop]])
            for centre, radius in _largest_discs(middles[touching], normals, rim, is_bay[touching]):
                centres.append(centre)
                radii.append(radius)
        return as_complex(np.linalg.solve(stretch, as_real(np.array(centres)))), np.array(radii)


def _largest_discs(
    points: Array, normals: Array, rim: Array, is_curved: Array
) -> list[tuple[complex, float]]:
    """Choose among the largest discs that touch at the points and hold none of the rim."""
    offsets = (rim - points[:, None]) / normals[:, None]
    ahead = offsets.real > 1e3 * STRAIGHT * np.abs(rim - rim[0]).max()
    curvatures = np.divide(
        2 * offsets.real, np.abs(offsets) ** 2, np.zeros(ahead.shape), where=ahead
    )
    # A disc that is larger than the whole loop does nothing that the smooth family does not.
    extent = np.abs(rim - rim[0]).max()
    wanted = curvatures.max(axis=1) * extent > 0.4
    radii = 1 / np.where(wanted, curvatures.max(axis=1), np.inf)
    largest = radii.max(initial=0.0)
    wanted &= is_curved | ((radii > SMALL_DISC * largest) & (extent < LONG_HOLE * largest))
    centres, found = points + radii * normals, list[tuple[complex, float]]()
    while wanted.any() and len(found) < MOST_CENTRES:
        best = np.argmax(radii * wanted)
        found.append((centres[best], radii[best]))
        wanted &= np.abs(centres - centres[best]) > CROWDED * radii
        wanted[best] = False
    return found
