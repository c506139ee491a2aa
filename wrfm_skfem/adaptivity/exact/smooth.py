"""Exact features where no singular families are known: polynomials, and sources in 3D."""

from dataclasses import replace
from math import ceil

import numpy as np

from ...arrays import Array
from ...domain.patch import Patch
from ...spaces.exact.families import FeatureFamily
from ...spaces.exact.features import Combination, ExactFeatures
from ...spaces.exact.fundamental import poles_at, source_weights
from ...spaces.exact.operators import General
from ...spaces.exact.polynomials import solving_polynomials
from ...spaces.exact.subdomain import ExactSubdomain, Experience, Material, Resolution
from ...spaces.subdomain import Subdomain
from ..rules import Step
from .mirrors import Mirrors
from .parameters import POLYNOMIALS
from .planner import LOAD_SHARE, Planner


class SmoothPlanner(Planner):
    """Plain features grade better toward corners and edges, so polynomials that solve the equation
    take over only around a source, or where the solution has proved smooth."""

    def first(self, subdomains: list[Subdomain]) -> list[Subdomain]:
        return [part for own in subdomains for part in self._around_sources(own.patch) or [own]]

    def promoted(self, subdomain: Subdomain, step: Step) -> list[Subdomain]:
        patch = subdomain.patch
        if self.has_failed_on(patch):
            return []
        if len(self.sources_in(patch)):
            return self._around_sources(patch)
        if not isinstance(step, list) or len(step) > 1 or step[0].uneven:
            return []
        if step[0].degree < POLYNOMIALS.least_degree or any(
            t.varies_in_space for t in self.problem.load
        ):
            return []
        return self.tried(
            patch, Experience(smooth=(step[0].degree - self.degree) / POLYNOMIALS.degree_per_digit)
        )

    def tried(
        self, patch: Patch, experience: Experience, material: Material | None = None
    ) -> list[Subdomain]:
        degree = self.degree + ceil(POLYNOMIALS.degree_per_digit * experience.smooth - 1e-9)
        highest = POLYNOMIALS.highest_degree[self.problem.dim - 1]
        if (
            degree > highest + POLYNOMIALS.overshoot
            or (material := material or self.material(patch, experience)) is None
        ):
            return []
        degree, frame = min(degree, highest), patch.frame
        if (around := self.source_features(patch, material)) is None:
            return []
        known, mirrored, points = around
        smooth = solving_polynomials(
            material.tensor, self.problem.has_trace, frame, degree, LOAD_SHARE * self.tol
        )
        if smooth is None:
            return []
        features = ExactFeatures((*known, smooth, *mirrored))
        made = ExactSubdomain(
            patch=patch,
            count=ceil(len(features) / self.problem.size),
            material=material,
            exact=features,
            known=len(known),
            smooth_degree=degree,
            resolution=Resolution(frame.half_widths.max() / degree, sources=points),
            sites=np.zeros(0, int),
            experience=experience,
        )
        return [made]

    def source_features(
        self, patch: Patch, material: Material
    ) -> tuple[list[FeatureFamily], list[FeatureFamily], Array] | None:
        """Return the known features for the load and the sources, the free ones at the sources'
        images, and the sources' places. None where a source has no fundamental solution."""
        sources = [self.problem.sources[number] for number in self.sources_in(patch)]
        known: list[FeatureFamily] = [material.particular] if material.particular else []
        points = np.reshape([source.point.x for source in sources], (-1, self.problem.dim))
        if not sources:
            return known, [], points
        kind = material.kind
        if isinstance(kind, General) or self.problem.dim < 3 or not self._clearances(patch).all():
            return None
        weights = source_weights(kind, np.array([source() for source in sources]))
        known.append(Combination(poles_at(kind, points), weights))
        mirrored = Mirrors(self.cutter.chart, patch, kind.stretch).of_points(points)
        return known, [poles_at(kind, mirrored)] * (len(mirrored) > 0), points

    def split(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        patch = subdomain.patch
        return (
            self._carved(patch, experience) if len(self.sources_in(patch)) else self.given_up(patch)
        )

    def enriched(self, subdomain: ExactSubdomain, experience: Experience) -> list[Subdomain]:
        found = self.tried(subdomain.patch, experience, self.kept(subdomain.material))
        if found and found[0].degree > subdomain.degree:
            return found
        return self.split(subdomain, replace(experience, stalled=experience.stalled + 1))

    def _around_sources(self, patch: Patch) -> list[Subdomain]:
        return self.tried(patch, Experience()) if len(self.sources_in(patch)) else []

    def _carved(self, patch: Patch, experience: Experience) -> list[Subdomain]:
        """Cut a cube around the first source out of a patch."""
        centre = self.source_places[1][self.sources_in(patch)[0]]
        reach = POLYNOMIALS.cube * self._clearances(patch)[0]
        parts, core = [], patch
        for axis in np.argsort(patch.lo - patch.hi).tolist():
            parts += self.cutter.slices(core, axis, [centre[axis] - reach, centre[axis] + reach])
            core = next(
                p
                for p in parts
                if ((p.lo < centre) & (centre < p.hi)).all() and len(self.sources_in(p))
            )
            parts.remove(core)
        rest = [own for part in parts for own in self._around_sources(part) or self.plain(part)]
        return rest + (
            self.tried(core, Experience(stalled=experience.stalled)) or self.given_up(core)
        )

    def _clearances(self, patch: Patch) -> Array:
        """Return about the distance of each source from the patch's faces, or zero on them."""
        places, y = self.source_places[1][self.sources_in(patch)], patch.faces.y
        if self.problem.dim < 3 or not len(places):
            return np.zeros(len(places))
        normals = np.cross(y[:, 1] - y[:, 0], y[:, 2] - y[:, 0])
        heights = np.abs(((places[:, None] - y[:, 0]) * normals).sum(axis=2))
        heights /= np.abs(normals).sum(axis=1) + 1e-300
        outside = np.maximum(y.min(axis=1) - places[:, None], places[:, None] - y.max(axis=1))
        gaps = np.maximum(heights, outside.max(axis=2)).min(axis=1)
        return np.where(gaps > POLYNOMIALS.on_face * (patch.hi - patch.lo).max(), gaps, 0.0)
