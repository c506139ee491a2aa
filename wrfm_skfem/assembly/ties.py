"""The rows that tie subdomains across a periodic side, or across an interface that u may jump over.

As on any joint, the owner tests the jump of the flux. The condition on the values differs:

    u - ratio u' = data          for a tied component,
    h (u - u') + F(u')·n = 0     for one with a conductance h.

Primes mark the far side, and n points there. The second goes over into the first as h grows, so
one weight serves every conductance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.mortar import COINCIDENT, Mortar, faces_of
from ..domain.patch import Patch
from ..domain.points import Points
from ..domain.sides import facets_at
from ..problem.joints import Joint
from ..quadrature.adaptive import Data
from ..quadrature.tiles import BoxTiles, SimplexTiles, Tiles
from .blocks import Moment, Space
from .facet_data import FacetData, combine
from .formulation import Formulation
from .pointwise import Pointwise
from .survey import Survey
from .times import values_at
from .trace import Pairing, Rows, Trace


@dataclass(frozen=True)
class Tie:
    """The `mortar` between two patches under the problem's joint of some `number`, seen from the
    source (`side` 1) or from the target (-1). The `tiles` cover its near side."""

    number: int
    side: int
    mortar: Mortar
    tiles: Tiles


class Ties:
    """Finds the faces by which a problem's joints tie one patch to another, or to itself."""

    def __init__(self, survey: Survey) -> None:
        self.chart, self.kinds = survey.chart, survey.kinds
        self._joints = {n: j for n, j in enumerate(survey.problem.joints) if not j.is_crack}
        self._mortars = {n: _mortar(self.chart, joint) for n, joint in self._joints.items()}

    def between(self, patch: Patch, other: Patch) -> Iterator[Tie]:
        chart = self.chart
        for number, whole in self._mortars.items():
            narrow = min((p.hi - p.lo).min() for p in (patch, other))
            for side in (1,) if other is patch else (1, -1):
                own = (whole if side > 0 else whole.turned).within(patch, chart)
                mortar = own.turned.within(other, chart).turned
                # Cuts that differ only by the rounding of the two sides leave slivers.
                if mortar.measure > COINCIDENT * narrow ** (chart.dim - 1):
                    yield Tie(number, side, mortar, self._tiles(mortar, patch, other))

    def _tiles(self, mortar: Mortar, patch: Patch, other: Patch) -> Tiles:
        """A rectangle on a box's side becomes a single tile, whatever the mesh below it."""
        chart, faces = self.chart, mortar.near
        lo, hi = faces.y.min(axis=(0, 1)), faces.y.max(axis=(0, 1))
        axis, kinds = int((hi - lo).argmin()), self.kinds[faces.facets]
        if (
            patch.is_box
            and other.is_box
            and hi[axis] - lo[axis] <= chart.rounding[axis]
            and min(lo[axis] - patch.lo[axis], patch.hi[axis] - hi[axis]) <= chart.rounding[axis]
            and kinds.min() == kinds.max() >= 0
            and mortar.measure > (1 - 1e-9) * np.delete(hi - lo, axis).prod()
        ):
            side = 2 * axis + int(lo[axis] > (patch.lo[axis] + patch.hi[axis]) / 2)
            cell = int(chart.triangulation.cells[faces.roots[0]])
            return BoxTiles.faces(chart, lo, hi, np.array([side]), faces.facets[:1], cell)
        return SimplexTiles.of(chart, faces, patch.frame).also_in(other.frame)


def periodic_pairs(chart: Chart, joints: list[Joint], patches: list[Patch]) -> set[tuple[int, int]]:
    """Return the pairs of different patches whose boxes meet across a periodic side."""
    pairs: set[tuple[int, int]] = set()
    for joint in (joint for joint in joints if joint.periodic):
        lo, hi = np.array([p.lo for p in patches]), np.array([p.hi for p in patches])
        shift, cells = joint.shift @ chart.rotation, chart.triangulation.cells
        sources, targets = (
            np.flatnonzero([beside[patch.roots].any() for patch in patches])
            for beside in (np.isin(cells, joint.source_cells), np.isin(cells, joint.target_cells))
        )
        overlap = np.minimum(hi[sources, None] + shift, hi[targets])
        overlap -= np.maximum(lo[sources, None] + shift, lo[targets])
        slack = COINCIDENT * chart.diameter + 4 * chart.bends.max()
        rows, columns = np.nonzero((overlap >= -slack).all(axis=2))
        found = np.sort([sources[rows], targets[columns]], axis=0).T.tolist()
        pairs |= {(first, second) for first, second in found if first != second}
    return pairs


class TieRows:
    """As `JointRows`: it adds to the weak `rows` over the features of the two `spaces`, and has
    their `load` and the `conditions` at the `points` of a rule."""

    def __init__(
        self,
        formulation: Formulation,
        facets: FacetData,
        spaces: list[Space],
        tie: Tie,
        name: Any,
        rows: tuple[Rows, Rows],
    ) -> None:
        self._facets, self._spaces, self._tie = facets, spaces, tie
        self._joint = joint = facets.problem.joints[tie.number]
        self._shift = tie.side * joint.shift[:, None]
        # The near value, and the far test, per unit of the other one.
        self._ratio = joint.factor ** -float(tie.side)
        sampled = None if all(each.constant for each in joint.data) else self._sampled
        self.points = points = facets.rule(
            name, [tie.tiles], spaces, True, sampled, shift=self._shift
        )
        self._joined = facets.survey.tied[:, points.facets] * 1.0
        near, far = Trace(spaces[0], points), Trace(spaces[1], self.far_points)
        own = [facets.flux(spaces[0], points, 1), facets.operator(points)]
        near.add_to(rows[0], combine(*((self._joined, part) for part in own)))
        flux = facets.flux(spaces[1], self.far_points, -1)
        beyond = [(-self._joined, flux)]
        if self._has_far_terms:
            beyond.append((self._joined, facets.operator(self._far_facets)))
        far.add_to(rows[1], combine(*beyond), near, self._ratio)
        self.load = near.load(self._inflow)

        penalty = formulation.penalties(spaces, points.normals)[0] * self._joined
        # Where a subdomain lies on both sides of an interface, its features cannot jump.
        order = 0 if joint.periodic or spaces[0] is not spaces[1] else None
        jump = np.hstack([near.values, -self._ratio * far.values])
        self.conditions = [
            Pointwise(penalty[a], {a: jump}, partial(self._offset, a), order)
            if joint.tied[a]
            else self._conducting(formulation, a, penalty[a], jump, far, flux, order)
            for a in np.flatnonzero(penalty.any(axis=1)).tolist()
        ]

    def _conducting(
        self,
        formulation: Formulation,
        a: int,
        penalty: Array,
        jump: Array,
        far: Trace,
        flux: Pairing,
        order: int | None,
    ) -> Pointwise:
        facets, points = self._facets, self.points
        assert self._joint.conductance is not None
        h = self._joint.conductance(points.x, facets.now.times[0])[a]
        own = formulation.penalties([far.space, far.space], points.normals)[0][a]
        scale = (np.abs(h) ** 2 + own * penalty + 1e-300) ** -0.5
        images = {a: (scale * h)[:, None] * jump}
        padding = (0, 0), (jump.shape[1] - len(far.basis), 0)
        for b, image in far.images(flux, a).items():
            images[b] = images.get(b, 0.0) + np.pad(scale[:, None] * image, padding)

        def data(moment: Moment) -> Array:
            inflow = facets.load_flux(far.space, points, -1, moment).get((a, 0), 0.0)
            found = np.atleast_2d(scale * inflow).T
            if leak := (moment.problem or facets.problem).joints[self._tie.number].leak:
                read = partial(leak, *(space.subdomain for space in self._spaces), points)
                found = found - scale[:, None] * values_at(read, True, moment)[a]
            return found

        return Pointwise(penalty, images, data, order)

    @cached_property
    def far_points(self) -> Points:
        points = self.points
        return points.moved(points.x + self._shift) if self._joint.periodic else points

    @property
    def _has_far_terms(self) -> bool:
        facets = self._tie.mortar.far.facets
        return self._joint.periodic and bool(self._facets.survey.has_terms[facets].any())

    @cached_property
    def _far_facets(self) -> Points:
        """The far points as the terms on that side see them."""
        mesh, points = self._facets.problem.mesh, self.far_points
        some = np.unique(self._tie.mortar.far.facets)
        found = facets_at(mesh, points.x, some)
        found[found < 0] = some[0]
        return replace(points, cells=mesh.f2t[0, found], normals=-points.normals, facets=found)

    def _inflow(self, moment: Moment) -> Pairing:
        facets, (near, far), ratio = self._facets, self._spaces, self._ratio
        parts = [
            (1, facets.load(self.points, moment)),
            (1, facets.load_flux(near, self.points, 1, moment)),
            (-ratio, facets.load_flux(far, self.far_points, -1, moment)),
        ]
        if self._has_far_terms:
            parts.append((ratio, facets.load(self._far_facets, moment)))
        return combine(*((factor * self._joined, data) for factor, data in parts))

    def _on_target(self, points: Points) -> Array:
        return points.x + self._shift * (self._tie.side > 0)

    def _sampled(self, points: Points) -> Data:
        found: Data = {}
        for number, values in enumerate(self._joint.data):
            read = partial(values, self._on_target(points))
            found |= self._facets.sampled(f"tie {number}", read, values.varies_in_time)
        return found

    def _offset(self, a: int, moment: Moment) -> Array:
        offset = (moment.problem or self._facets.problem).joints[self._tie.number].offset
        read = partial(offset, self._on_target(self.points))
        found = values_at(read, offset.varies_in_time, moment)[a]
        return -self._ratio * found if self._tie.side > 0 else found


def _mortar(chart: Chart, joint: Joint) -> Mortar:
    source = faces_of(chart, joint.source, joint.source_cells)
    target = faces_of(chart, joint.target, joint.target_cells)
    mortar = Mortar.of(chart, source, target, joint.shift @ chart.rotation)
    return mortar if joint.periodic else mortar[mortar.near.facets == mortar.far.facets]
