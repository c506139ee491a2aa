"""The weak method where some subdomains have exact features.

Such features leave no residual inside, so their rows lie on the faces alone. Exact subdomains hold
their joints with plain ones, whose own rows are as ever.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.arcs import Arcs, coincident
from ...domain.partition import shared_faces
from ...problem.sources import Source
from ...spaces.exact.subdomain import ExactSubdomain
from ...spaces.subdomain import Subdomain
from ..blocks import Block, Load, Moment, Space
from ..scheme import WeakScheme
from ..subdomain_boundary import SubdomainBoundary
from .boundary_data import Scan
from .conditions import (
    Conditions,
    applied,
    flux_factors,
    flux_weights,
    inflow,
    tempering,
    value_weights,
    with_exchange,
)
from .local import ExactLocal, exact_local
from .rules import FaceRule, rule_on_arcs
from .space import ExactSpace
from .tile_rules import rule_on_tiles

# The net force and moment on a subdomain, and the mean jumps, outweigh their share of the energy by
# this much. That keeps bodies of moderate slenderness in balance.
BALANCE = 30.0
# Where a subdomain's radius spans more radians of a wave than this, no mode is soft.
SOFT_WAVE = 2.0
# The means that fix free modes may be so many times less exact than a load, as nothing amplifies
# them.
MEAN_ERROR = 10.0


class ExactScheme(WeakScheme):
    """Whoever chooses the exact subdomains first sets what all of them share: the `scan` of the
    boundary data, the `facet_kinds` of arcs that may be joined, the `least_stiffness` of any
    material, and whether the problem `has_free_modes`."""

    scan: Scan
    facet_kinds: Array
    least_stiffness: float
    has_free_modes: bool

    @property
    def slack(self) -> float:
        return coincident(self.cutter.chart)

    def local(self, subdomain: Subdomain, *arguments: Any) -> Any:
        if not isinstance(subdomain, ExactSubdomain):
            return super().local(subdomain, *arguments)
        facets = self.facet_data([subdomain], None)
        if subdomain.arcs is None:
            boundary = self._boundary(subdomain)
            rule = rule_on_tiles(
                facets, boundary.tiles(boundary.is_wall | boundary.is_open), [subdomain]
            )
        else:
            rule = rule_on_arcs(subdomain.arcs, [subdomain], self.scan, self.slack)
        return exact_local(
            subdomain, facets, rule, MEAN_ERROR * self.accuracy if self.has_free_modes else None
        )

    def block(
        self, local: Any, neighbours: list[Space], sources: list[Source], *earlier: Any
    ) -> Block:
        if not isinstance(local, ExactLocal):
            return super().block(local, neighbours, sources, *earlier)
        space, patch = local.space, local.space.subdomain.patch
        joints = {
            number: self._joint(space, other, rule)
            for number, other in enumerate(neighbours)
            if (rule := self.shared_rule(space.subdomain, other.subdomain)) is not None
        }
        ends = np.cumsum([space.columns, *(neighbours[number].columns for number in joints)])

        def spread(rows: Array, place: int) -> Array:
            """Put rows over this space, and that of a neighbour from 1 on, among all columns."""
            wide = np.zeros((len(rows), ends[-1] + 1), rows.dtype)
            wide[:, : ends[0]], wide[:, -1] = rows[:, : ends[0]], rows[:, -1]
            if place:
                wide[:, ends[place - 1] : ends[place]] = rows[:, ends[0] : -1]
            return wide

        parts = [spread(local.rows, 0)]
        parts += [
            spread(own.rows(self.survey.kinds), place)
            for place, own in enumerate(joints.values(), 1)
        ]
        radius = patch.frame.half_widths.max()
        if abs(space.subdomain.material.kind.wave_squared) * radius**2 < SOFT_WAVE**2:
            values = [spread(local.value_moments, 0)]
            fluxes = spread(local.flux_moments, 0)
            for place, own in enumerate(joints.values(), 1):
                fluxes = fluxes + spread(np.split(own.moments(patch.frame, False), 2)[1], place)
                values.append(spread(own.moments(patch.frame, True), place))
            parts.append(np.vstack(values) * (BALANCE * np.sqrt(self.least_stiffness / radius)))
            # Alone and free all round, a subdomain is in balance by itself.
            is_alone = self.survey.walls[patch.faces.facets].all()
            if not is_alone or local.value_moments.any():
                scale = self.least_stiffness * radius ** (len(patch.lo) - 2)
                parts.append(fluxes * (BALANCE / np.sqrt(scale)))
        rows = np.vstack(parts)
        rows = rows[rows.any(axis=1)]
        oscillation = space.subdomain.material.oscillation * np.sqrt(space.measure)
        load = Load(rows[:, -1:].copy(), np.zeros(len(rows)), oscillation)
        return Block(np.ascontiguousarray(rows[:, :-1]), list(joints), lambda _: load)

    def _boundary(self, subdomain: Subdomain) -> SubdomainBoundary:
        survey = self.survey
        return SubdomainBoundary(survey.chart, subdomain.patch, survey.walls, survey.kinds)

    def shared_rule(self, own: ExactSubdomain, other: Subdomain) -> FaceRule | None:
        if own.arcs is None:
            tiles, both = self._boundary(own).against(other.patch), [own, other]
            if tiles is None:
                return None
            return rule_on_tiles(
                self.facet_data(both, None), [tiles.also_in(other.patch.frame)], both
            )
        chart, faces = self.cutter.chart, own.patch.faces
        shared = shared_faces(chart, faces[~self.survey.walls[faces.facets]], other.patch)
        if not len(shared) or not len(arcs := Arcs.of(chart, shared).merged(self.facet_kinds)):
            return None
        return rule_on_arcs(arcs, [own, other], self.scan, self.slack)

    def _joint(self, space: ExactSpace, other: Space, rule: FaceRule) -> Conditions:
        """Return the jumps of the value and of the flux, over the columns of both spaces."""
        points, count = rule.points, int(self.problem.has_trace.sum())
        facets, material = self.facet_data([space.subdomain], None), space.subdomain.material
        factors = with_exchange(flux_factors(material, points, count), facets.operator(points))
        near = _traces(space, factors, points.x, -points.normals)
        data = inflow(facets, points, count) + material.load_flux[:count] @ points.normals
        if isinstance(other, ExactSpace):
            beyond = other.subdomain.material
            stiffness = beyond.stiffness_at(points.x, rule.reaches)
            far = _traces(other, flux_factors(beyond, points, count), points.x, points.normals)
            data = data - beyond.load_flux[:count] @ points.normals
        else:
            far = np.concatenate([part[:count] for part in self.traces(other, points, -1)])
            stiffness = float(np.einsum("aii->", other.norms.conduction[:count])) / (
                count * len(points.x)
            )
            for (a, _), value in facets.load_flux(other, points, -1, Moment()).items():
                data = data - np.outer(np.arange(count) == a, value)
        own = material.stiffness_at(points.x, rule.reaches)
        softer, stiffer = np.minimum(own, stiffness), np.maximum(own, stiffness)
        tempered = tempering(factors, rule, stiffer)
        return Conditions(
            rule,
            np.concatenate([near, -far], axis=2),
            np.vstack([np.zeros_like(data), data]),
            np.repeat([[True], [False]], count, axis=0),
            np.vstack(
                [
                    np.tile(value_weights(rule, softer), (count, 1)),
                    tempered * flux_weights(rule, stiffer),
                ]
            ),
            np.vstack([np.ones_like(tempered), tempered]) * points.weights,
        )


def _traces(space: ExactSpace, factors: Array, x: Array, inward: Array) -> Array:
    """Return the values and then the fluxes (2 components, n, columns)."""
    jets = space.subdomain.exact.jets(x, inward, True)
    images = np.concatenate([jets[: len(factors), 0], applied(factors, jets)])
    return space.transform.of_rows(images.reshape(-1, space.columns)).reshape(images.shape)
