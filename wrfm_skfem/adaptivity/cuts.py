"""Where to cut a patch: in halves, by steps toward a singular point, or along a layer."""

from functools import cached_property
from math import log

import numpy as np

from ..arrays import Array
from ..assembly.blocks import Scheme
from ..assembly.slenderness import LONGEST, body_thickness, slenderness
from ..clock import check_deadline
from ..domain.corners import corner_points
from ..domain.patch import Patch
from ..domain.ridges import Ridges
from ..domain.singular_edges import SingularEdges
from ..domain.triangulation import connected_labels
from ..spaces.subdomain import Subdomain
from .parameters import GRADING, SLENDER


class Cuts:
    """All positions are in the chart's straight coordinates."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme, self.cutter, self.chart = scheme, scheme.cutter, scheme.cutter.chart
        self.narrowest = 4 * np.maximum(
            GRADING.narrowest * self.chart.diameter, 1e3 * self.chart.rounding
        )

    @cached_property
    def sources(self) -> Array:
        found = [self.chart.find(s.point)[1] for s in self.scheme.problem.sources]
        return np.reshape(found, (-1, self.chart.dim))

    @cached_property
    def corners(self) -> Array:
        return np.vstack([self.sources, corner_points(self.chart, self.scheme.kinds)])

    @cached_property
    def edges(self) -> SingularEdges | None:
        """Those of a solid, for an operator of second order."""
        problem = self.scheme.problem
        if problem.dim < 3 or self.scheme.order != 2:
            return None
        held = problem.dirichlet.held[problem.has_trace]
        return SingularEdges.of(self.chart, self.ridges, held, len(held) >= 3)

    @cached_property
    def distances(self) -> Array | None:
        """Those of the vertices from the edges that follow no axis, if patches may be cut by them.
        Ties and point sources find their patches by the boxes alone."""
        edges, problem = self.edges, self.scheme.problem
        if edges is None or edges.is_parallel.all() or problem.joints or problem.sources:
            return None
        return edges[~edges.is_parallel].distances(self.chart.nodes)

    @cached_property
    def ridges(self) -> Ridges:
        """Those of each material."""
        mesh = self.chart.triangulation.mesh
        joins = mesh.f2t[:, (mesh.f2t[1] >= 0) & ~self.cutter.material_interfaces[:-1]]
        return Ridges.of(self.chart.triangulation, connected_labels(mesh.nelements, *joins))

    @cached_property
    def thickness(self) -> float:
        """That of a body that can bend, as a solid or a plate does, and else infinity."""
        dim = self.chart.dim
        may_bend = dim > 1 and (self.scheme.problem.size >= dim or self.scheme.order > 2)
        return body_thickness(self.chart) if may_bend else np.inf

    def at(self, patch: Patch, cuts: list[tuple[int, list[float]]]) -> list[Patch]:
        """Cut across each axis at its sorted positions."""
        check_deadline()
        patches = [patch]
        for axis, positions in cuts:
            patches = [part for p in patches for part in self.cutter.slices(p, axis, positions)]
        return patches

    def evenly(self, patch: Patch, counts: Array) -> list[Patch]:
        ends = enumerate(zip(patch.lo, patch.hi, counts, strict=True))
        return self.at(patch, [(a, list(np.linspace(lo, hi, n + 1))) for a, (lo, hi, n) in ends])

    def shortened(self, patch: Patch) -> list[Patch]:
        """Cut a slender part into pieces that are short enough to bend reliably."""
        excess = slenderness(patch, self.thickness) / LONGEST
        if excess <= 1:
            return [patch]
        widths = patch.hi - patch.lo
        counts = np.where(np.arange(len(widths)) == widths.argmax(), 2, 1)
        parts = self.evenly(
            patch, np.ceil(excess * widths / widths.max()).astype(int) if patch.is_box else counts
        )
        return parts if len(parts) == 1 else [p for part in parts for p in self.shortened(part)]

    def without_clamped_ends(self, patch: Patch) -> list[Patch]:
        """Cut a thickness off each clamped end of a beam or plate. The clamp's effect fades within
        that depth, which no degree along the whole length can show."""
        if patch.side_facets is None or slenderness(patch, self.thickness) < SLENDER.aspect:
            return [patch]
        widths = patch.hi - patch.lo
        depth = max(widths.min(), self.thickness)
        fixed = self.scheme.problem.dirichlet.fixed[: self.chart.dim, patch.side_facets]
        is_cut = fixed.all(axis=0).reshape(-1, 2) & (widths > SLENDER.aspect * depth)[:, None]
        ends = np.column_stack([patch.lo + depth, patch.hi - depth])
        return self.at(patch, [(a, own[is_cut[a]].tolist()) for a, own in enumerate(ends)])

    def slimmed(self, subdomain: Subdomain) -> Subdomain:
        """Lower the degree across a box that is a piece of a beam or a plate."""
        patch, degree = subdomain.patch, subdomain.degree
        if (
            subdomain.is_exact
            or subdomain.uneven
            or degree < SLENDER.least_across
            or not patch.is_box
        ):
            return subdomain
        if slenderness(patch, self.thickness) < SLENDER.aspect:
            return subdomain
        widths, along = patch.hi - patch.lo, max(degree, SLENDER.least_along)
        # A layer around an edge varies most across its length.
        is_layer = subdomain.axes > 2 and widths.min() < SLENDER.layer * self.thickness
        across = max(
            along - (1 if is_layer else SLENDER.lag), SLENDER.least_across + (subdomain.axes > 2)
        )
        return subdomain.with_degrees(
            np.where(SLENDER.aspect * widths < widths.max(), across, along).tolist()
        )

    def in_two(self, patch: Patch, axes: Array, places: Array) -> list[Patch]:
        """Cut once across each axis, for a rough part at places between 0 and 1."""
        marks, cuts = self._inside(patch), []
        for axis in axes:
            lo, width, place = patch.lo[axis], patch.hi[axis] - patch.lo[axis], places[axis]
            at_end = min(place, 1 - place) < GRADING.at_end
            position = lo + width * (_graded(place) if at_end else 0.5)
            cuts.append((axis, [_snapped(marks[:, axis], position, width)]))
        return self.at(patch, cuts)

    def layers(self, patch: Patch, layers: list[tuple[int, int, float]]) -> list[Patch]:
        """Cut off layers, each given by its axis, its end (0 or 1) and its depth."""
        marks, cuts = self._inside(patch), []
        widths = (patch.hi - patch.lo) * GRADING.deepest_layers[patch.is_box]
        for axis, end, depth in layers:
            if self.narrowest[axis] < depth < widths[axis]:
                depths = depth * np.array([GRADING.inner_layer, 1.0])
                positions = patch.hi[axis] - depths if end else patch.lo[axis] + depths
                pairs = zip(positions, depths, strict=True)
                cuts.append((axis, sorted(_snapped(marks[:, axis], *pair) for pair in pairs)))
        return self.at(patch, cuts)

    def focus(
        self, patch: Patch, centre: Array, axes: Array, near: float, nearer: float
    ) -> Array | None:
        """Return the point at which a rough part sits: a source, or a corner `near` its centre,
        in shares of the width. Failing those, a box's corner that is `nearer`, where data may jump.
        """
        widths, sources = patch.hi - patch.lo, self.sources[self.holds(patch, self.sources)]
        corner = np.where(centre - patch.lo < widths / 2, patch.lo, patch.hi)[None]
        marks = self._inside(patch)
        # Among the many corners of a faceted curve, none stands out.
        marks = (
            marks[:0] if not patch.is_box and len(marks) > 3 ** (self.chart.dim - 1) + 1 else marks
        )
        choices = (
            (sources, 1.1),
            (marks, near),
            (corner, nearer * patch.is_box),
        )
        aim, lean = centre, centre - (patch.lo + patch.hi) / 2
        if patch.is_box and self.chart.dim == 3:
            # Of the many vertices along an edge, take the one that the lean points to.
            aim = centre + lean * (0.5 / (np.abs(lean / widths).max() + 1e-9) - 1)
        for marks, reach in choices:
            gaps = np.abs(marks - centre) / widths
            rough = gaps[:, axes].max(axis=1, initial=0.0)
            if len(axes) and rough.min(initial=np.inf) < reach:
                misses = np.abs(marks - aim) / widths
                ranks = misses[:, axes].max(axis=1) + 0.1 * misses.max(axis=1) + (rough >= reach)
                return marks[ranks.argmin()]
        return None

    def leans_to_wall(self, patch: Patch, centre: Array) -> bool:
        """Whether the corner nearest to a point may lie on a wall or a material interface."""
        if patch.side_facets is None:
            return True
        sides = 2 * np.arange(len(centre)) + (2 * centre >= patch.lo + patch.hi)
        return bool(self.scheme.kinds[patch.side_facets[sides]].any())

    def holds(self, patch: Patch, marks: Array) -> Array:
        """Return which of the points (..., dim) lie in the patch's box."""
        slack = 64 * self.chart.rounding
        return ((marks >= patch.lo - slack) & (marks <= patch.hi + slack)).all(axis=-1)

    def toward(
        self, patch: Patch, focus: Array, axes: Array, target: float
    ) -> list[tuple[Patch, float | None]]:
        """Cut through a point, or by steps toward it where it lies at an end, down to a width.

        Each part comes with its width, or with None if it touches the point.
        """
        widths, slack = patch.hi - patch.lo, 64 * self.chart.rounding
        if ((focus < patch.lo - slack) | (focus > patch.hi + slack))[axes].any():
            return [(patch, float(widths[axes].max()))]
        if widths[axes].max() <= target:
            return [(patch, None)]
        cuts = []
        for axis in axes:
            # Around a point, cut the long sides first.
            if widths[axis] >= max(self.narrowest[axis], GRADING.long_side * widths[axes].max()):
                place = (focus[axis] - patch.lo[axis]) / widths[axis]
                step = patch.lo[axis] + widths[axis] * _graded(place)
                cuts.append(
                    (axis, [focus[axis] if min(place, 1 - place) > GRADING.on_end else step])
                )
        parts = self.at(patch, cuts)
        if len(parts) == 1:
            return [(patch, None)]
        return [part for p in parts for part in self.toward(p, focus, axes, target)]

    def depth(self, patch: Patch) -> int:
        """How many graded cuts it takes to get from the domain to the patch."""
        share = ((patch.hi - patch.lo) / (self.chart.hi - self.chart.lo)).min()
        return int(log(share) / log(GRADING.ratio) + 0.6)

    def _inside(self, patch: Patch) -> Array:
        return self.corners[self.holds(patch, self.corners)]


def _snapped(marks: Array, position: float, width: float) -> float:
    """Move a cut onto a corner nearby. Beside one it would leave both parts rough."""
    gaps = np.abs(marks - position)
    is_near = gaps.min(initial=np.inf) < GRADING.snap * width
    return float(marks[gaps.argmin()] if is_near else position)


def _graded(place: float) -> float:
    """Return where to cut, from 0 to 1, toward the end that is nearer to a place."""
    return GRADING.ratio if place < 0.5 else 1 - GRADING.ratio
