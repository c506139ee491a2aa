"""The places at which a solution in the plane, or its continuation, may be singular."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...arrays import Array
from ...domain.arcs import STRAIGHT, Arcs, as_real
from ...domain.loops import FACETED, Loops
from ...domain.patch import Patch, group_by
from ...domain.points import Points
from ...domain.triangulation import connected_labels
from ...problem.forms import total
from ...spaces.exact.operators import Kind
from ..scheme import WeakScheme
from .boundary_data import Scan, data_vary, scan
from .wedges import Wedges

# Dirichlet data are compared this share of a facet away from a vertex, and jump there if they
# differ by this share of their size.
BESIDE, JUMP = 1e-9, 1e-7
# A jump of the curvature is like a kink of this share of the turn that it adds along a facet.
BEND_AS_KINK = 0.1
# Moving a jump of the data to a corner may cost this share of the tolerance.
MOVED_JUMP = 0.3
# One that stays within this share of the diameter of a corner makes a finer scale than powers hold.
CROWDED = 2e-4


@dataclass(frozen=True)
class CornerPoints:
    """Points where walls or interfaces kink, meet or change their conditions, or data are singular.

    `strengths` run up to one, for a full corner, and `spacings` are the distances to the nearest
    other one. `wedges` lists those that meet at each. Where it `is_rough` the data have a
    singularity of unknown exponent, and where it `jumps` the Dirichlet data do. It `is_held` if
    each component has such data beside it.
    """

    points: Array
    strengths: Array
    spacings: Array
    wedges: list[Array]
    is_rough: Array
    is_held: Array
    jumps: Array


@dataclass(frozen=True)
class Discs:
    """Discs outside each of the `regions`. For a slit, the complex radius runs to a tip."""

    centres: Array
    radii: Array
    is_slit: Array
    regions: Array


class SingularPlaces:
    """Reads them off the mesh and the data. `kinds` gives each region's operator, if it is known.

    The points `crowded` need graded subdomains around them.
    Facets of one number in `facet_kinds` may be joined
    into one arc.
    """

    def __init__(
        self, scheme: WeakScheme, regions: list[Patch], kinds: list[Kind | None], tol: float
    ) -> None:
        survey, self.chart = scheme.survey, scheme.cutter.chart
        self.problem, self.scheme = scheme.problem, scheme
        self.facet_kinds = np.where(
            survey.kinds < 0, -1, 2 * survey.kinds + scheme.cutter.material_interfaces
        )
        loops = [Loops.of(self.chart, region) for region in regions]
        self.wedges = Wedges(scheme, loops)
        self.scan = self._scan(self.wedges.arcs, tol)
        self.crowded = self.scan.poles
        self.corners = self._corners(tol)
        self.discs = _discs(loops, kinds)

    def _scan(self, arcs: Arcs, tol: float) -> Scan:
        problem, dirichlet = self.problem, self.problem.dirichlet
        terms = [term for term in self.scheme.survey.facet_terms if term.varies_in_space]
        arcs = arcs[data_vary(self.scheme.survey)[arcs.facets]]
        if not len(arcs):
            return Scan(arcs.start, arcs.lengths, arcs.start, arcs.lengths, arcs.facets, arcs.start)

        def read(points: Points) -> Array:
            rows = list(dirichlet(points))
            for term in terms:
                found = total([term], points, None)
                shape = (problem.size, problem.dim + 1) * (1 + term.bilinear)
                rows += [
                    np.broadcast_to(found.get(key, 0.0), len(points))
                    for key in np.ndindex(shape)
                    if not key[1]
                ]
            return np.array(rows)

        lengths = np.zeros(len(self.facet_kinds))
        lengths[arcs.facets] = arcs.lengths
        merged = arcs.merged(self.facet_kinds)
        found = scan(merged, read, lengths[merged.facets], self.chart.diameter, tol)
        # A merged arc keeps only its first facet.
        is_noisy = np.isin(self.facet_kinds[arcs.facets], self.facet_kinds[found.noisy])
        return replace(found, noisy=arcs.facets[is_noisy])

    def _corners(self, tol: float) -> CornerPoints:
        wedges, arcs, diameter = self.wedges, self.wedges.arcs, self.chart.diameter
        before, kinds = wedges.previous, self.scheme.survey.kinds[arcs.facets]
        turns = (4 * arcs.bow / (arcs.end - arcs.start)).imag
        bends = np.abs(turns / arcs.lengths - (turns / arcs.lengths)[before]) * arcs.lengths
        strengths = np.minimum((np.abs(wedges.angles - np.pi) + BEND_AS_KINK * bends) / FACETED, 1)
        strengths[strengths < 1e3 * STRAIGHT] = 0
        strengths[kinds != kinds[before]] = 1
        labels = connected_labels(len(arcs), *wedges.links)
        strongest = np.zeros(labels.max() + 1)
        np.maximum.at(strongest, labels, strengths)
        jumps = self._jumps(labels)
        points, is_rough = np.zeros(len(strongest), complex), np.zeros(len(strongest), bool)
        points[labels] = arcs.start
        loose = self._merge_rough_points(
            points, strongest, np.bincount(labels, wedges.angles), is_rough, tol
        )
        strongest[jumps | is_rough] = 1
        kept = np.flatnonzero(strongest)
        ones = np.ones(loose.sum(), bool)
        places = np.full(len(strongest), len(kept))
        places[kept] = np.arange(len(kept))
        members = group_by(places[labels], len(kept) + 1)[:-1] + [labels[:0]] * len(ones)
        points = np.append(points[kept], self.scan.points[loose])
        fixed = self.problem.dirichlet.fixed[self.problem.has_trace][:, arcs.facets]
        is_fixed = np.min([np.bincount(labels, own | own[before]) for own in fixed], axis=0) > 0
        under = arcs.nearest(points[len(kept) :])[1].argmin(axis=1)
        is_held = np.append(is_fixed[kept], fixed[:, under].all(axis=0))
        # With a component left free, a logarithm could be a force that no row sees.
        is_partial = np.append((jumps & ~is_fixed)[kept], np.ptp(1 * fixed[:, under], axis=0) > 0)
        self.crowded = np.append(self.crowded, points[is_partial])
        return CornerPoints(
            points,
            np.append(strongest[kept], ones),
            _spacings(points, diameter),
            members,
            np.append(is_rough[kept], ones),
            is_held,
            np.append((jumps | is_rough)[kept], ones) & is_held,
        )

    def _merge_rough_points(
        self, points: Array, strengths: Array, angles: Array, is_rough: Array, tol: float
    ) -> Array:
        """Mark the vertices at which the data are singular, and return which points of the scan lie
        at none. A predicate such as `np.isclose` moves a jump a little way off its corner. Where
        that is too little to matter, it counts as at the corner, and the scan's gap widens."""
        scan, diameter = self.scan, self.chart.diameter
        loose = np.ones(len(scan.points), bool)
        for number, point in enumerate(scan.points):
            gaps = np.abs(points - point)
            harm = (gaps / diameter) ** np.where(angles > np.pi, 0.5, 1.0)
            near = (gaps < 2 * scan.gaps[number]) | ((strengths > 0) & (harm < MOVED_JUMP * tol))
            is_rough |= near
            loose[number] = not near.any()
            scan.gaps[number] = 2 * gaps[near].max(initial=0.0)
            if loose[number] and (gaps[strengths > 0] < CROWDED * diameter).any():
                self.crowded = np.append(self.crowded, point)
        return loose

    def _jumps(self, labels: Array) -> Array:
        """Mark the junctions at which the Dirichlet data jump."""
        dirichlet, arcs, jumps = (
            self.problem.dirichlet,
            self.wedges.arcs,
            np.zeros(labels.max() + 1, bool),
        )
        if len(dirichlet.values) < 2 and all(values.constant for values in dirichlet.values):
            return jumps
        sides = Arcs.join([arcs, arcs[self.wedges.previous]])
        points = sides.points(np.repeat([BESIDE, 1 - BESIDE], len(arcs)))
        values, owners = dirichlet(points), np.tile(labels, 2)
        for row, is_fixed in zip(values, dirichlet.fixed[:, points.facets], strict=True):
            some = np.zeros(len(jumps), row.dtype)
            some[owners[is_fixed]] = row[is_fixed]
            differs = np.abs(row - some[owners]) > JUMP * np.abs(values).max()
            jumps[owners[is_fixed & differs]] = True
        return jumps


def _spacings(points: Array, diameter: float) -> Array:
    if len(points) < 2:
        return np.full(len(points), diameter)
    xy = as_real(points).T
    # The two faces of a crack have corners at the same place.
    gaps = np.asarray(KDTree(xy).query(xy, k=3)[0])
    return np.where(gaps > STRAIGHT * diameter, gaps, diameter).min(axis=1).clip(max=diameter)


def _discs(loops: list[Loops], kinds: list[Kind | None]) -> Discs:
    parts: list[tuple[Any, ...]] = [
        (np.zeros(0, complex),) * 2 + (np.zeros(0, bool), np.zeros(0, int))
    ]
    for region, (own, kind) in enumerate(zip(loops, kinds, strict=True)):
        if kind is None:
            continue
        centres, radii = own.discs(kind.stretch)
        tips = own.arcs.start[own.slits()[: 0 if kind.wave_squared else None]]
        centres = np.append(centres, tips.mean(axis=1))
        is_slit = np.arange(len(centres)) >= len(radii)
        radii = np.append(radii, (tips[:, 1] - tips[:, 0]) / 2)
        parts.append((centres, radii, is_slit, np.full(len(radii), region)))
    return Discs(*map(np.concatenate, zip(*parts, strict=True)))
