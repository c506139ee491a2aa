"""Rules on the arcs around subdomains with exact features, dense where the features vary fast."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs, as_real
from ...domain.points import Points
from ...domain.rules import gauss
from ...spaces.exact.levels import members
from ...spaces.exact.subdomain import ExactSubdomain
from ...spaces.subdomain import Subdomain
from ...spaces.tests import legendre
from ..subdomain_boundary import depth
from .boundary_data import Scan

# A panel is at most so many times as long as its distance from a singular point.
CLEARANCE = 2.5
# A panel spans at most so many resolved lengths, and one that ends at a corner so many.
LONGEST, LONGEST_AT_CORNER = 30.0, 5.0
# Gauss points per resolved length, which is a third of the shortest half wave; and per term of a
# corner on the panels that end there.
DENSITY, POINTS_PER_TERM = 0.9, 1.5
# Corners with so many terms have their panels graded, by t = s^GRADING.
GRADED_TERMS, GRADING = 2, 3.0
# A wall has no second side to show what slips between its points, so its panels get some to spare.
SPARE_SHARE, MOST_SPARE = 0.8, 6.0
MOST_SPLITS = 40
# The lean of a panel between vertices with one term each, which is graded mildly toward both.
BOTH_ENDS = 2
# A facet of at most so many resolved lengths is short.
SHORT_FACET = 5.0


@dataclass(frozen=True)
class FaceRule:
    """`lengths` is what the features resolve at each of the `points`, and `reaches` the same or the
    distance to a graded corner if that is less.

    The short facets of a curve leave a ripple in the residual, which barely enters the domain. On
    those, `counts` gives the number of the panel's points, negative if they lean to both ends, and
    `ripples` the length of the Legendre mode of each point's number, as a share of the resolved
    length. Elsewhere they are 0 and 1.
    """

    points: Points
    lengths: Array
    reaches: Array
    counts: Array
    ripples: Array

    def __getitem__(self, index: Array) -> "FaceRule":
        return FaceRule(*(part[index] for part in vars(self).values()))

    def to_modes(self, rows: Array) -> None:
        """Turn weighted rows (k, n, columns) at the points of short facets into those of modes."""
        for count in set(self.counts.tolist()) - {0}:
            at = np.flatnonzero(self.counts == count).reshape(-1, abs(count))
            rows[:, at] = _modes(count) @ rows[:, at]


def rule_on_arcs(arcs: Arcs, subdomains: list[Subdomain], scan: Scan, slack: float) -> FaceRule:
    """Return a rule for the features of all the subdomains. Points within `slack` coincide."""
    known = [own.resolution for own in subdomains if isinstance(own, ExactSubdomain)]
    corners = np.concatenate([own.corners[own.terms > 0] for own in known])
    terms = np.concatenate([own.terms[own.terms > 0] for own in known])
    graded, poles = corners[terms >= GRADED_TERMS], np.concatenate([own.poles for own in known])
    marks = scan.marks[scan.spacings < known[0].length]
    arcs = arcs.cut_at(np.append(graded, marks[_near(marks, arcs)]), slack)
    done: list[tuple[Arcs, Array, Array]] = []
    for splits in range(MOST_SPLITS, -1, -1):
        at_ends = np.abs(np.array([arcs.start, arcs.end])[:, None] - corners[:, None]) < slack
        ends = (at_ends * terms[:, None]).max(axis=1, initial=0)
        gaps = arcs.nearest(np.append(graded, poles))[1]
        gaps[gaps < slack] = np.inf
        crowding = arcs.lengths / gaps
        spans = arcs.lengths / _lengths(subdomains, arcs.at(0.5), arcs.end - arcs.start)
        is_graded = ends >= GRADED_TERMS
        is_long = spans > np.where(is_graded.any(axis=0), LONGEST_AT_CORNER, LONGEST)
        is_long |= is_graded.all(axis=0) | (crowding.max(axis=0, initial=0.0) > CLEARANCE)
        is_long &= (splits > 0) & (arcs.lengths > 16 * slack)
        beside = (crowding[: len(graded)].T * np.sqrt(terms[terms >= GRADED_TERMS])).max(
            axis=1, initial=0.0
        )
        spans = np.maximum(spans, arcs.lengths * max(own.crowding / own.length for own in known))
        # Grading thins the points at the far end of a panel.
        spans *= 1 + is_graded.any(axis=0)
        spans += np.minimum(SPARE_SHARE * spans, MOST_SPARE) * (arcs.facets >= 0)
        counts = (
            2 + (arcs.bow != 0) + DENSITY * spans + POINTS_PER_TERM * ends.sum(axis=0) + beside / 2
        )
        lean = is_graded[0].astype(int) - is_graded[1]
        lean[(lean == 0) & ends.any(axis=0)] = BOTH_ENDS
        done.append((arcs[~is_long], np.round(counts[~is_long]).astype(int), lean[~is_long]))
        if not is_long.any():
            break
        arcs = arcs[is_long].split(0.5 - 0.2 * (lean * (lean != BOTH_ENDS))[is_long])
    panels = Arcs.join([part[0] for part in done])
    counts, lean = (np.concatenate([part[k] for part in done]) for k in (1, 2))
    t, weights = np.hstack(
        [_panel_rule(*pair) for pair in zip(counts.tolist(), lean.tolist(), strict=True)]
    )
    vertices = np.concatenate([own.corners for own in known])
    is_facet = (
        np.abs(np.array([panels.start, panels.end])[:, None] - vertices[:, None]) < slack
    ).any(axis=(0, 1))
    owners, places = members(counts)
    panels = panels[owners]
    z = panels.at(t)
    lengths = _lengths(subdomains, z, panels.velocity(t))
    reaches = np.minimum(lengths, np.abs(z[:, None] - graded).min(axis=1, initial=np.inf))
    reaches = reaches.clip(slack * 1e-3)
    is_facet &= (np.abs(lean) != 1) & (
        np.bincount(owners, panels.lengths > SHORT_FACET * reaches) == 0
    )
    ripples = np.minimum(panels.lengths / (np.pi * np.maximum(places - 1, 2) * reaches), 1.0)
    ripples = np.where(is_facet[owners] & (places > 1), ripples, 1.0)
    points = panels.points(t, weights)
    rule = FaceRule(points, lengths, reaches, (counts * is_facet * (1 - lean))[owners], ripples)
    # The data between a corner and a jump that counts as on it are not to be read.
    is_clear = (np.abs(z[:, None] - scan.points) >= scan.gaps).all(axis=1) | (rule.counts != 0)
    return rule if is_clear.all() else rule[is_clear]


def _near(points: Array, arcs: Arcs) -> Array:
    centre = arcs.start.mean()
    return np.abs(points - centre) <= (np.abs(arcs.start - centre) + 2 * arcs.lengths).max()


def _lengths(subdomains: list[Subdomain], z: Array, tangents: Array) -> Array:
    """Return the shortest length that any of the subdomains resolves along the tangents at z."""
    directions, lengths = as_real(tangents / np.abs(tangents)), np.full(len(z), np.inf)
    for own in subdomains:
        if not isinstance(own, ExactSubdomain):
            lengths = np.minimum(lengths, depth(own.patch, directions) / (2 * own.degree))
            continue
        resolution, plane = own.resolution, own.material.kind.plane
        gaps = np.abs((plane @ as_real(z))[:, None] - plane @ as_real(resolution.poles))
        near = (gaps / (resolution.orders + 1)).min(axis=1, initial=resolution.length)
        lengths = np.minimum(lengths, near / np.abs(plane @ directions))
    return lengths


@cache
def _panel_rule(count: int, lean: int) -> Array:
    """Return nodes and weights on [0, 1], graded toward the start (1) or the end (-1)."""
    nodes, weights = gauss(count)
    if lean == BOTH_ENDS:
        return np.array([2 + 3 * nodes - nodes**3, 3 * weights * (1 - nodes**2)]) / 4
    nodes, power = (nodes + 1) / 2, GRADING if lean else 1.0
    places = nodes**power
    return np.array([1 - places if lean < 0 else places, weights / 2 * power * places / nodes])


@cache
def _modes(count: int) -> Array:
    nodes, weights = _panel_rule(abs(count), BOTH_ENDS * (count < 0))
    return np.linalg.qr(legendre(2 * nodes - 1, len(nodes) - 1).T * np.sqrt(weights)[:, None])[0].T
