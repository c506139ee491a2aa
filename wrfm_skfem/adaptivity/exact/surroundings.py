"""The singular points in and around one patch in the plane."""

import numpy as np

from ...arrays import Array
from ...assembly.exact.scheme import ExactScheme
from ...domain.arcs import Arcs, as_complex, as_real
from ...domain.patch import Patch
from ...spaces.exact.subdomain import Experience, Material
from .parameters import SIZING
from .sites import Sites
from .splitting import sites_in


class Surroundings:
    """The outline `arcs` of a patch in a `region`, with the walls and interfaces among them as
    `mirrors`, and the `numbers` of the sites nearby.

    Each site has its nearest point of the outline among the `feet`, at one of the `gaps`, and needs
    some `digits` here.
    """

    reach_share = SIZING.reach

    def __init__(
        self,
        scheme: ExactScheme,
        sites: Sites,
        patch: Patch,
        region: int,
        material: Material,
        experience: Experience,
    ) -> None:
        self.scheme, self.sites, self.patch = scheme, sites, patch
        self.material, self.kind, self.experience = material, material.kind, experience
        self.centre, self.slack = as_complex(patch.frame.centre), scheme.slack
        arcs = Arcs.of(scheme.cutter.chart, patch.faces).merged(scheme.facet_kinds)
        rim = np.append(arcs.start, arcs.at(0.5))
        self.radius = float(np.abs(self.placed(rim)).max())
        extent = np.abs(rim - self.centre).max()
        self.reach = self.reach_share * extent
        near = np.abs(sites.points - self.centre) < extent + self.reach + sites.sizes
        near[sites.first_disc : sites.first_source] &= sites.discs.regions == region
        gains = sites.gains
        # A vertex without features matters only where it lies on the patch.
        is_inside = np.zeros(len(near), bool)
        is_inside[sites_in(sites, patch)] = True
        near &= is_inside | (sites.digits + gains > 0)
        self.numbers = numbers = np.flatnonzero(near)
        places, gaps = arcs.nearest(sites.points[numbers])
        best = np.arange(len(numbers)), gaps.argmin(axis=1)
        self.feet, self.gaps = arcs[best[1]].at(places[best]), gaps[best]
        self.is_corner, self.is_source = numbers < sites.first_disc, numbers >= sites.first_source
        self.is_disc = ~self.is_corner & ~self.is_source
        self.mirrors = arcs[(scheme.survey.walls | scheme.cutter.material_interfaces)[arcs.facets]]
        is_inner = (gaps < self.slack) & (
            np.minimum(places, 1 - places) * arcs.lengths > self.slack
        )
        self.arcs = arcs.cut_at(sites.points[numbers[is_inner.any(axis=1)]], self.slack)

        # The features of a point nearby fade with its distance.
        reach = np.full(len(numbers), self.reach)
        corners = numbers[self.is_corner]
        weak = np.flatnonzero(sites.corners.strengths[corners] < 1)
        reach[weak] = np.minimum(reach[weak], sites.sizes[corners[weak]] * (1 + experience.smooth))
        apart = np.maximum(self.gaps - self.is_disc * sites.sizes[numbers], 0.0)
        self.gains = gains[numbers]
        self.digits = (sites.digits[numbers] + self.gains) * np.maximum(1 - apart / reach, 0.0)
        self.is_near, self.touches = (
            apart < reach,
            apart < self.slack + 0.1 * self.is_disc * sites.sizes[numbers],
        )

    def placed(self, points: Array) -> Array:
        """Return points in the complex plane of the features."""
        return self.kind.plane @ as_real(points - self.centre)

    def unplaced(self, z: Array) -> Array:
        return self.centre + as_complex(np.linalg.solve(as_real(self.kind.plane), as_real(z)))
