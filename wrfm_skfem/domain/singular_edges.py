"""The edges of a solid along which a solution is likely to be singular."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .chart import Chart
from .ridges import Ridges
from .triangulation import connected_labels

# An edge whose solution grows with a higher power of the distance than this needs no grading.
HARMLESS = 0.86
# In elasticity the power is about that of Laplace's equation raised to this at a re-entrant edge
# (0.54 at 270 degrees), and times this at the end of a clamp (0.71 at 90 degrees).
ELASTIC_REENTRANT, ELASTIC_CLAMP = 1.5, 0.72
# The power at the tip of a crack, and the one assumed where materials meet at an edge.
CRACK_POWER, JUNCTION_POWER = 0.5, 0.75
# An interface is flat, or meets a wall squarely, within this angle.
SQUARE = np.radians(20)
# A wall that only bends, to less than this angle, makes a faint singularity whatever its power.
BLUNT = np.radians(238)
# Edges whose powers differ by less than this are alike.
LIKE_POWERS = 0.12
# A segment has no extent along an axis below this share of its length.
FLAT = 1e-6
# Segments belong to one curve if they turn by less than this.
KINK = np.radians(70)
# The places along each segment among which the one nearest to a point is sought.
SAMPLES = np.linspace(0.02, 0.98, 7)


@dataclass(frozen=True)
class SingularEdges:
    """Segments between `ends` (n, 2, 3) in straight coordinates. Near each, the solution grows as
    the distance to one of the `powers` (n,), and the material fills one of the `angles` (n,).

    Segments that follow a curve or a slanted line share its number in `curves`, and have the
    `curvatures` of the cells' own edges. Those of lines along an axis have the number -1,
    and so do the points at which such lines meet, which count as segments.
    A blunt edge, as between the facets of a hole, has in `tangents` the axis that runs most nearly
    along the wall across it, and any other has -1.
    """

    ends: Array
    powers: Array
    angles: Array
    curves: Array
    curvatures: Array
    tangents: Array

    @classmethod
    def of(cls, chart: Chart, ridges: Ridges, held: Array, is_elastic: bool) -> "SingularEdges":
        """`held` (components, facets + 1) marks where values are given."""
        mesh = chart.triangulation.mesh
        powers, is_uniform = _powers(ridges, held, mesh.f2t[1, ridges.facets] >= 0, is_elastic)
        is_blunt = is_uniform & (ridges.angles < BLUNT)
        is_along_axis = _flat(chart.nodes[ridges.ends]).sum(axis=1) == 2
        kept = (powers < HARMLESS) & (is_along_axis | ~is_blunt)
        ridges, powers, is_blunt = ridges[kept], powers[kept], is_blunt[kept]
        ends, none = chart.nodes[ridges.ends], np.full(len(ridges), -1)
        if not len(ridges):
            return cls(ends, powers, powers, none, powers, none)
        steps = ends[:, 1] - ends[:, 0]
        lengths = np.linalg.norm(steps, axis=1)
        middles = ridges.approach(chart.triangulation, np.zeros(1)).x.T @ chart.rotation
        bends = np.linalg.norm(np.cross(middles - ends[:, 0], steps), axis=1) / lengths**2
        curves = _curves(ridges.ends, steps / lengths[:, None])
        is_askew = ~is_along_axis[kept] | (bends > FLAT)
        curves = np.where(np.isin(curves, curves[is_askew]), curves, none)
        sides = chart.nodes[mesh.facets[:, ridges.facets]].mean(axis=0)
        tangents = np.where(is_blunt, np.abs((sides[1] - sides[0]) * _flat(ends)).argmax(1), none)
        curvatures = 8 * bends * (bends > FLAT) / lengths
        edges = cls(ends, powers, ridges.angles, curves, curvatures, tangents)
        is_sharp = (curves < 0) & ~is_blunt
        return cls.join([edges, edges[is_sharp]._junctions(ridges.ends[is_sharp])])

    def _junctions(self, vertices: Array) -> "SingularEdges":
        """Return the `vertices` (n, 2) where two lines meet, as segments of no length."""
        _, first, numbers = np.unique(vertices.ravel(), return_index=True, return_inverse=True)
        axes = np.zeros((len(first), 3), dtype=bool)
        axes[numbers, self.is_flat.argmin(axis=1).repeat(2)] = True
        first = first[axes.sum(axis=1) > 1]
        return replace(self[first // 2], ends=self.ends.reshape(-1, 1, 3)[first].repeat(2, axis=1))

    @classmethod
    def join(cls, many: list["SingularEdges"]) -> "SingularEdges":
        return cls(*map(np.concatenate, zip(*(vars(own).values() for own in many), strict=True)))

    def __len__(self) -> int:
        return len(self.powers)

    def __getitem__(self, index: Array) -> "SingularEdges":
        return SingularEdges(*(part[index] for part in vars(self).values()))

    @property
    def is_flat(self) -> Array:
        """The axes (n, 3) along which each segment has no extent."""
        return _flat(self.ends)

    @property
    def is_parallel(self) -> Array:
        """Which segments belong to a line along an axis."""
        return self.curves < 0

    @property
    def strongest(self) -> "SingularEdges":
        """Those that set the pace here. The others can wait for a later round."""
        ranks = self.powers + (self.tangents >= 0)
        return self[ranks < ranks.min() + LIKE_POWERS]

    def distances(self, y: Array) -> Array:
        """Return how far points (m, 3) lie from the nearest segment."""
        starts, steps = self.ends[:, 0], self.ends[:, 1] - self.ends[:, 0]
        samples = starts[:, None] + SAMPLES[:, None] * steps[:, None]
        nearest = KDTree(samples.reshape(-1, 3)).query(y)[1] // len(SAMPLES)
        offsets, steps = y - starts[nearest], steps[nearest]
        shares = np.clip((offsets * steps).sum(axis=1) / ((steps**2).sum(axis=1) + 1e-300), 0, 1)
        return np.linalg.norm(offsets - shares[:, None] * steps, axis=1)

    def clipped(self, lo: Array, hi: Array) -> tuple["SingularEdges", Array]:
        """Return the parts that lie in a box, faces included, and the number of each."""
        starts, slack, is_flat = self.ends[:, 0], FLAT * (hi - lo).min(), self.is_flat
        steps = self.ends[:, 1] - starts
        times = (np.array([lo, hi])[:, None] - starts) / np.where(is_flat, 1.0, steps)
        first = np.where(is_flat, 0.0, times.min(axis=0)).max(axis=1, initial=0.0)
        last = np.where(is_flat, 1.0, times.max(axis=0)).min(axis=1, initial=1.0)
        is_outside = is_flat & ((starts < lo - slack) | (starts > hi + slack))
        is_long = (last - first) * np.abs(steps).max(axis=1, initial=0.0) > slack
        kept = np.flatnonzero((is_long | is_flat.all(axis=1)) & ~is_outside.any(axis=1))
        shares = np.column_stack([first, last])[kept, :, None]
        ends = np.clip(starts[kept, None] + shares * steps[kept, None], lo, hi)
        return replace(self[kept], ends=ends), kept


def _powers(ridges: Ridges, held: Array, is_inner: Array, is_elastic: bool) -> tuple[Array, Array]:
    """Return each ridge's power, and whether one condition holds on both of its sides.
    `is_inner` (2, n) marks the sides that are interior facets."""
    angles, held = ridges.angles, held[:, ridges.facets]
    is_free, is_mixed = ~held.any(axis=0), (held[:, 0] != held[:, 1]).any(axis=0)
    # A change of condition doubles the angle, as a plane of symmetry does.
    powers = np.pi / angles / (1 + is_mixed)
    if is_elastic:
        ends_clamp = held.all(axis=0).any(axis=0) & is_free.any(axis=0)
        powers = np.where(ends_clamp, ELASTIC_CLAMP * powers, powers**ELASTIC_REENTRANT)
    sides = (is_inner & is_free).sum(axis=0)
    is_square = np.abs(angles - sides * np.pi / 2) < SQUARE
    at_junction = np.where(is_square & (sides > is_elastic), 1.0, JUNCTION_POWER)
    return np.where(sides, at_junction, np.maximum(powers, CRACK_POWER)), ~is_mixed & (sides == 0)


def _flat(ends: Array) -> Array:
    extents = np.abs(ends[:, 1] - ends[:, 0])
    return extents <= FLAT * extents.max(axis=1, keepdims=True, initial=0.0)


def _curves(vertices: Array, directions: Array) -> Array:
    """Number the chains of segments, which run between `vertices` (n, 2)."""
    order = np.argsort(vertices.ravel(), kind="stable")
    at, segments = vertices.ravel()[order], order // 2
    outward = directions[segments] * np.where(order % 2, -1, 1)[:, None]
    pairs = []
    for gap in range(1, np.bincount(at).max()):
        is_smooth = (outward[gap:] * outward[:-gap]).sum(axis=1) < -np.cos(KINK)
        first = np.flatnonzero((at[gap:] == at[:-gap]) & is_smooth)
        pairs.append(segments[np.array([first, first + gap])])
    return connected_labels(len(vertices), *np.hstack([np.zeros((2, 0), int), *pairs]))
