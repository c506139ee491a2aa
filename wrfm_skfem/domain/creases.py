"""The edges of a solid and of its regions: straight ones joined into lines, and curved ones."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Array
from .chart import Chart
from .loops import FACETED
from .patch import group_by
from .ridges import Ridges
from .triangulation import connected_labels

# Smaller kinks than this, in radians, leave no ripple that matters.
SMOOTH = 2e-3
# Mesh edges that turn or bulge by less than this are in line.
IN_LINE = 1e-6
# Facets that are wider than this share of the diameter stand for no curved surface.
WIDE = 0.15


@dataclass(frozen=True)
class Crease:
    """An edge between two `ends` (2, 3), with the wedge of each region there in `ridges`.

    One that `is_weak` is only a kink. One that `is_curved` is a single mesh edge on a curve. The
    vertices of any other stray from its line by up to `stray`.
    """

    ends: Array
    ridges: Ridges
    is_weak: bool
    is_curved: bool
    stray: float


def creases_of(chart: Chart, ridges: Ridges, kinds: Array) -> list[Crease]:
    """Return where the sides of regions kink, meet, or change the `kinds` of their facets."""
    triangulation = chart.triangulation
    kinks, sides = np.abs(ridges.angles - np.pi), np.sort(kinds[ridges.facets], axis=0)
    codes = ridges.ends @ [triangulation.mesh.p.shape[1], 1]
    _, first, numbers = np.unique(codes, return_index=True, return_inverse=True)
    is_strong = np.bincount(numbers, (kinks > FACETED) | (sides[0] != sides[1])) > 0
    marked = np.flatnonzero(is_strong | (np.bincount(numbers, kinks > SMOOTH) > 0))
    if not len(marked):
        return []
    wedges, is_strong = group_by(numbers, len(first)), is_strong[marked]
    sample = ridges[first[marked]]
    ends = triangulation.mesh.p.T[sample.ends]
    steps, halfway = ends[:, 1] - ends[:, 0], np.array([[0.5], [0.5], [0], [0]])
    lengths = np.linalg.norm(steps, axis=1)
    middles = triangulation.quadrature.place(sample.simplices, halfway).x.T
    is_bent = np.linalg.norm(middles - ends.mean(axis=1), axis=1) > IN_LINE * lengths

    around = defaultdict(list)
    for edge, pair in enumerate(sample.ends.tolist()):
        for vertex in pair:
            around[vertex].append(edge)
    pairs = np.array([p for own in around.values() for p in combinations(own, 2)], int)
    one, other = pairs.reshape(-1, 2).T
    turns = np.linalg.norm(np.cross(steps[one], steps[other]), axis=1)
    turns /= lengths[one] * lengths[other]
    # Sums over the wedges of an edge tell like edges from unlike ones.
    traits = [np.bincount(numbers, own)[marked] for own in (*sides, ridges.angles**2)]
    differences = np.abs([own[one] - own[other] for own in traits]).max(axis=0)
    is_joined = (turns < IN_LINE) & (differences < SMOOTH) & ~is_bent[one] & ~is_bent[other]
    apart = np.linalg.norm(middles[one] - middles[other], axis=1)
    is_turning = (turns > IN_LINE) & (
        apart > np.cos(FACETED / 2) * (lengths[one] + lengths[other]) / 2
    )
    is_turning &= (turns < np.sin(FACETED)) & is_strong[one] & is_strong[other]
    labels = connected_labels(len(marked), one[is_joined], other[is_joined])
    turning = np.append(one[is_turning], other[is_turning])
    is_bent[turning] |= lengths[turning] < WIDE * chart.diameter

    found = []
    for chain in group_by(labels, labels.max() + 1):
        points, edge = ends[chain].reshape(-1, 3), chain[0]
        places = points @ steps[edge]
        line = points[[places.argmin(), places.argmax()]]
        stray = float(distances(points, line[None]).max())
        own = ridges[wedges[marked[edge]]]
        found.append(
            Crease(line, own, not is_strong[edge], len(chain) == 1 and bool(is_bent[edge]), stray)
        )
    return found


def distances(points: Array, segments: Array) -> Array:
    """Return those (n, m) of points (n, 3) from segments (m, 2, 3)."""
    offsets, steps = points[:, None] - segments[:, 0], segments[:, 1] - segments[:, 0]
    places = np.einsum("nmi,mi->nm", offsets, steps) / (steps**2).sum(axis=1)
    offsets -= places.clip(0, 1)[:, :, None] * steps
    return np.sqrt(np.einsum("nmi,nmi->nm", offsets, offsets))
