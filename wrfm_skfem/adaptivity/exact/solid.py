"""Exact features for diffusion in a solid, with powers along its edges and poles in its bores."""

from dataclasses import replace
from functools import cached_property
from math import log10

import numpy as np

from ...arrays import Array
from ...assembly.exact.boundary_data import data_vary
from ...assembly.exact.edges import Edge, SingularLines
from ...domain.patch import Patch
from ...spaces.exact.axial import AxialPoles, EdgePowers
from ...spaces.exact.families import FeatureFamily
from ...spaces.exact.features import ExactFeatures
from ...spaces.exact.subdomain import ExactSubdomain, Experience, Material, Resolution
from ...spaces.subdomain import Subdomain
from ..rules import Step
from .parameters import LIMITS, SOLID
from .smooth import SmoothPlanner
from .solid_design import Cut, SolidDesign
from .splitting import CLEARANCE, OFF_CENTRE, PLACES, across


class SolidPlanner(SmoothPlanner):
    """Every patch tries exact features, unless it holds a singular edge that is curved."""

    def first(self, subdomains: list[Subdomain]) -> list[Subdomain]:
        return self.where_they_suit(subdomains)

    def promoted(self, subdomain: Subdomain, step: Step) -> list[Subdomain]:
        patch = subdomain.patch
        if not self.may_promote(patch, step):
            return []
        is_singular = any(edge.is_singular for edge in self._edges_near(patch, self.scheme.slack))
        return self.tried(patch, Experience()) if is_singular or len(self.sources_in(patch)) else []

    def tried(
        self,
        patch: Patch,
        experience: Experience,
        material: Material | None = None,
        blocked: int = 0,
        earlier_aspect: float = np.inf,
    ) -> list[Subdomain]:
        """The patch comes from `blocked` splits in a row, and from one of an `earlier_aspect`."""
        known = material or self.operator(patch)
        if known is None or patch.enclosed.any() or len(patch.faces) > SOLID.most_faces:
            return []
        digits = experience.smooth + min(-log10(self.tol), SOLID.first_digits)
        degree = min(
            round(SOLID.least_degree + SOLID.degree_per_digit * digits), SOLID.highest_degree
        )
        design = SolidDesign(self.cutter.chart, patch, known.kind.stretch, degree)
        # A sharp wedge keeps its shape however often it is cut.
        is_oblong = SOLID.oblong < design.aspect < LIMITS.rounder * earlier_aspect
        made = self._designed(design, experience, material, is_oblong)
        if not isinstance(made, Cut):
            return [made] if made else []
        parts = across(self.cutter, patch, made.point, made.direction)
        if len(parts) == 1 or blocked > SOLID.most_blocked:
            return []
        experience = replace(experience, smooth=experience.smooth / 2, errors=np.inf)
        return self.on_parts(
            parts, experience, material, blocked + 1, design.aspect if is_oblong else earlier_aspect
        )

    def split(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        """Plain features close in better on a detail of the boundary data."""
        if experience.stalled and data_vary(self.scheme.survey)[subdomain.patch.faces.facets].any():
            return self.given_up(subdomain.patch)
        cut = self._halfway(subdomain.patch)
        parts = across(self.cutter, subdomain.patch, cut.point, cut.direction)
        return self.on_parts(parts, experience, subdomain.material, 0, np.inf)

    @cached_property
    def lines(self) -> SingularLines:
        return SingularLines(self.scheme, self.regions, [*map(self.operator, self.regions)])

    def _designed(
        self,
        design: SolidDesign,
        experience: Experience,
        material: Material | None,
        is_oblong: bool,
    ) -> ExactSubdomain | Cut | None:
        patch = design.patch
        gaps = {edge: design.gap_to(edge) for edge in self._edges_near(patch, design.reach)}
        own = [edge for edge, gap in gaps.items() if not gap]
        if any(edge.is_singular and not edge.has_powers for edge in own):
            return None
        if self._faceting_error(patch) > self.tol:
            return None
        if is_oblong:
            return self._halfway(patch)
        if isinstance(powers := self._powers(design, gaps), Cut):
            return powers
        singular = {edge: family for edge, family in powers.items() if edge.is_singular}
        poles = self._poles(design, singular)
        families: tuple[FeatureFamily, ...] = design.smooth(), *powers.values(), *poles
        if len(ExactFeatures(families)) > SOLID.most_columns:
            return self._halfway(patch)
        if (material := material or self.material(patch, experience)) is None:
            return None
        if (around := self.source_features(patch, material)) is None:
            return None
        known, images, sources = around
        features = ExactFeatures((*known, *families, *images))
        resolution = Resolution(
            design.radius / design.degree,
            orders=np.array([own.exponents.max() for own in poles for _ in own.stations]),
            sources=sources,
            edges=np.reshape([edge.crease.ends for edge in singular], (-1, 2, 3)),
            stations=np.vstack([np.zeros((0, 3)), *(own.places for own in poles)]),
            kinks=self.lines.kinks,
        )
        return ExactSubdomain(
            patch=patch,
            count=len(features),
            material=material,
            exact=features,
            known=len(known),
            smooth_degree=design.degree,
            resolution=resolution,
            sites=np.zeros(0, int),
            experience=experience,
        )

    def _faceting_error(self, patch: Patch) -> float:
        """Return about the error that is left where features cannot follow the facets of a curved
        surface. Under Dirichlet data the ripple averages out better than under a flux."""
        faces = patch.faces
        angles = self.lines.kinks.angles[faces.facets]
        is_held = self.problem.dirichlet.fixed[0, faces.facets]
        errors = np.where(is_held, SOLID.held_facets * angles**3, SOLID.free_facets * angles**2)
        errors = errors[angles > 0]
        return float(errors.mean()) if len(errors) else 0.0

    def _powers(self, design: SolidDesign, gaps: dict[Edge, float]) -> dict[Edge, EdgePowers] | Cut:
        """Return those of the patch's own edges and of singular ones nearby, where they fit."""
        found = {}
        for edge, gap in gaps.items():
            if edge.has_powers and gap <= design.reach * edge.is_singular:
                powers = design.along_edge(edge, self.region_of(design.patch))
                if isinstance(powers, EdgePowers):
                    found[edge] = powers
                elif powers and not gap and design.needs(edge):
                    return powers
        return found

    def _poles(self, design: SolidDesign, singular: dict[Edge, EdgePowers]) -> list[AxialPoles]:
        patch, region, lines = design.patch, self.region_of(design.patch), self.lines
        found = [poles for bore in lines.bores[region] for poles in design.in_bore(bore)]
        for number in _near(self._straight_vertices, patch, design.reach):
            if any(region in edge.regions for edge in lines.vertices[number].edges):
                found += design.at_vertex(lines.vertices[number], singular)
        return found

    def _edges_near(self, patch: Patch, reach: float) -> list[Edge]:
        near = (self.lines.edges[number] for number in _near(self._straight_ends, patch, reach))
        return [edge for edge in near if self.region_of(patch) in edge.regions]

    @cached_property
    def _straight_ends(self) -> Array:
        ends = np.reshape([edge.crease.ends for edge in self.lines.edges], (-1, 2, 3))
        return ends @ self.cutter.chart.rotation

    @cached_property
    def _straight_vertices(self) -> Array:
        points = np.reshape([vertex.point for vertex in self.lines.vertices], (-1, 1, 3))
        return points @ self.cutter.chart.rotation

    def _halfway(self, patch: Patch) -> Cut:
        """Cut across the longest axis, near the middle but clear of edges' ends and of sources."""
        axis, width = int(np.argmax(patch.hi - patch.lo)), (patch.hi - patch.lo).max()
        places, ends = patch.lo[axis] + width * PLACES, self._straight_ends
        marks = np.append(
            ends[_near(ends, patch, self.scheme.slack), :, axis],
            self.source_places[1][self.sources_in(patch), axis],
        )
        gaps = np.abs(places[:, None] - marks).min(axis=1, initial=width) / (CLEARANCE * width)
        costs = np.exp(-(gaps**2)) + OFF_CENTRE * ((PLACES - 0.5) / 0.2) ** 2
        direction = self.cutter.chart.rotation[:, axis]
        return Cut(direction * places[costs.argmin()], direction)

    def enriched(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        found = self.tried(
            subdomain.patch, experience, self.kept(subdomain.material), earlier_aspect=0
        )
        if len(found) == 1 and found[0].degree <= subdomain.degree:
            return self.split(
                subdomain, Experience(experience.smooth / 2, stalled=experience.stalled)
            )
        return found or self.given_up(subdomain.patch)


def _near(points: Array, patch: Patch, reach: float) -> Array:
    """Return the numbers of the groups of points (n, k, 3) whose box comes near that of a patch."""
    is_near = (points.min(axis=1) < patch.hi + reach) & (points.max(axis=1) > patch.lo - reach)
    return np.flatnonzero(is_near.all(axis=1))
