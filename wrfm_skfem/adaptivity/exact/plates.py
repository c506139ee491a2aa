"""Exact features for a uniform polygonal plate, all in one subdomain."""

from dataclasses import dataclass
from math import log10
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.equations.survey import EquationSurvey
from ...assembly.exact.boundary_data import scan
from ...assembly.exact.plates import PlateScheme
from ...assembly.exact.samples import spread_points
from ...domain.arcs import Arcs, as_complex
from ...domain.patch import Patch
from ...domain.points import Points
from ...spaces.exact.draw import random_exponents
from ...spaces.exact.exponents import CLOSE, HIGHEST_EXPONENT
from ...spaces.exact.features import ExactFeatures
from ...spaces.exact.goursat import Deflections, LoadedPlate
from ...spaces.exact.levels import singular_coarse
from ...spaces.exact.operators import ALIKE, Diffusion
from ...spaces.exact.plate_exponents import plate_exponents
from ...spaces.exact.subdomain import ExactSubdomain, Experience, Material, Resolution
from ...spaces.subdomain import Subdomain
from ..estimator import Approximation
from ..refinement import Plan, Refiner
from .branch_cuts import BranchCuts
from .parameters import ENRICHMENT, LIMITS, PLATES
from .sites import SOURCE_ORDER

# The factors of the bi-Laplacian.
BENDING = {(4, 0): 1, (2, 2): 2, (0, 4): 1}
# The rules on arcs ask a material only for its plane.
ISOTROPIC = Material(
    np.zeros(0), Diffusion(np.eye(2), 1.0, 0.0), np.zeros(0), None, np.zeros(1), False
)


class PlateRefiner(Refiner):
    """Enriches the plate's features while that pays, and then starts again from the `plain`
    subdomains."""

    def __init__(
        self, scheme: PlateScheme, degree: int, design: "PlateDesign", plain: list[Subdomain]
    ) -> None:
        super().__init__(scheme, degree)
        self.design, self.plain = design, plain

    def __call__(self, approximation: Approximation, indicators: Array, tol: float) -> Plan:
        subdomain, error = approximation.system.spaces[0].subdomain, indicators.sum()
        if not isinstance(subdomain, ExactSubdomain):
            return super().__call__(approximation, indicators, tol)
        past = subdomain.experience
        if error < PLATES.least_fall * past.errors:
            richer = self.design.subdomain(Experience(past.smooth + ENRICHMENT.longest_step, error))
            if richer.count <= PLATES.most_columns:
                return Plan([richer], [0], True)
        return Plan(self.plain, [0] * len(self.plain), True)


@dataclass(frozen=True)
class PlateDesign:
    """The `arcs` around a `patch`, with the `scales` and the `exponents` of the powers at their
    starts. The first round aims at some `digits`, and `offset` seeds the random exponents."""

    patch: Patch
    arcs: Arcs
    scales: Array
    exponents: list[Array]
    load: LoadedPlate
    digits: float
    offset: float

    @classmethod
    def of(cls, scheme: PlateScheme, tol: float, seed: int) -> "PlateDesign | None":
        """Return None unless exact features can serve all of the plate."""
        survey, chart = scheme.survey, scheme.cutter.chart
        assert isinstance(survey, EquationSurvey)
        if survey.varies or survey.strong.sheets or scheme.cutter.material_interfaces.any():
            return None
        regions = scheme.cutter.regions()
        if len(regions) > 1 or (load := _load(survey, regions[0])) is None:
            return None
        arcs = Arcs.of(chart, regions[0].faces).merged(survey.kinds)
        if len(arcs) > PLATES.most_corners or arcs.bow.any():
            return None
        cuts = BranchCuts.of(arcs, arcs.start, arcs.start, arcs.start[:0], scheme.slack)
        clearance = arcs.nearest(load.points)[1].min(initial=np.inf) / load.radius
        if (
            cuts.is_blocked.any()
            or cuts.widths.min() < LIMITS.sharp_notch
            or clearance < PLATES.clearance
        ):
            return None

        def read(points: Points) -> Array:
            rows = np.zeros((len(survey.strong.conditions), len(points)))
            for row, own in zip(rows, survey.strong.conditions, strict=True):
                row[own.facets[points.facets]] = own.data(points[own.facets[points.facets]])
            return rows

        scheme.scan = found = scan(arcs, read, arcs.lengths, chart.diameter, tol)
        gaps = np.abs(found.points[:, None] - arcs.start).min(axis=1)
        if len(found.noisy) or (gaps > 2 * found.gaps + scheme.slack).any():
            return None
        scales = -load.radius * cuts.steps / np.abs(cuts.steps)
        if (exponents := _exponents(survey, arcs, 2 * np.pi - cuts.widths)) is None:
            return None
        offset = np.random.default_rng(seed).random()
        return cls(regions[0], arcs, scales, exponents, load, -log10(tol), offset)

    def subdomain(self, experience: Experience) -> ExactSubdomain:
        digits, load, arcs = self.digits + experience.smooth, self.load, self.arcs
        degree = round(PLATES.least_degree + PLATES.degree_per_digit * digits)
        highest, fillers = 1 + PLATES.exponent_per_digit * digits, int(experience.smooth)
        exponents = [np.arange(degree + 1.0)]
        for own in self.exponents:
            own = own[: max((own.real < highest).sum(), 2)]
            lowest = own.real.min(initial=HIGHEST_EXPONENT - 1)
            exponents.append(
                np.append(own, random_exponents(fillers, lowest, HIGHEST_EXPONENT, self.offset))
            )
        counts = np.array([*map(len, exponents)])
        vertices, scales = np.append(load.centre, arcs.start), np.append(load.radius, self.scales)
        free = Deflections(
            vertices.repeat(counts),
            scales.repeat(counts),
            np.concatenate(exponents),
            singular_coarse(counts),
        )
        features, sources = ExactFeatures((load, free)), np.zeros(len(load.points))
        resolution = Resolution(
            load.radius / degree,
            1.0,
            arcs.start,
            counts[1:],
            load.points,
            sources,
            sources + SOURCE_ORDER,
            np.zeros(len(arcs), bool),
        )
        return ExactSubdomain(
            patch=self.patch,
            count=len(features),
            material=ISOTROPIC,
            exact=features,
            known=1,
            smooth_degree=degree,
            resolution=resolution,
            sites=np.zeros(0, int),
            experience=experience,
            arcs=arcs,
        )


def _exponents(survey: EquationSurvey, arcs: Arcs, angles: Array) -> list[Array] | None:
    """Return those at the start of each arc, where the plate fills one of the `angles`. None where
    one is too low."""
    middles, found = arcs.points(np.full(len(arcs), 0.5)), []
    sides: list[list[Any]] = [[] for _ in range(len(arcs))]
    for condition in survey.strong.conditions:
        for n in np.flatnonzero(condition.facets[arcs.facets]).tolist():
            operator = condition.operator(middles[[n]]).items()
            sides[n].append(
                {i: np.ravel(c)[0] for (_, i), c in operator if sum(i) == condition.order}
            )
    for n, before in enumerate(np.abs(arcs.start[:, None] - arcs.end).argmin(axis=1)):
        first = np.angle(arcs.end[n] - arcs.start[n])
        conditions = [(first, own) for own in sides[n]] + [
            (first + angles[n], own) for own in sides[before]
        ]
        if len(conditions) != 4:
            return None
        exponents, lowest = plate_exponents(conditions), PLATES.lowest_exponent
        if all((0, 0) not in own for _, own in conditions):
            # A twist bears the corner's force, and is a polynomial.
            exponents, lowest = (
                exponents[np.abs(exponents - 2) > CLOSE],
                PLATES.lowest_free_exponent,
            )
        if (exponents.real < lowest).any():
            return None
        found.append(exponents)
    return found


def _load(survey: EquationSurvey, patch: Patch) -> LoadedPlate | None:
    """Return the response to the loads, if the equation is D Δ²u = constant, with point loads."""
    strong, points = survey.strong, spread_points(survey.chart, patch, 1)
    operator = {
        index: factor for (_, _, index), factor in strong.operator(points).items() if factor
    }
    stiffness = operator.get((4, 0), 0.0)
    if operator.keys() != BENDING.keys() or any(
        abs(operator[k] - stiffness * share) > ALIKE * abs(stiffness)
        for k, share in BENDING.items()
    ):
        return None
    if not strong.is_uniformly_loaded:
        return None
    corners, centre = as_complex(survey.chart.triangulation.mesh.p), complex(*patch.frame.centre)
    places = np.array([as_complex(source.point.x[:, 0]) for source in strong.sources], complex)
    forces = np.array([source()[0] for source in strong.sources]) / stiffness
    return LoadedPlate(
        centre,
        np.abs(corners - centre).max(),
        strong.load(points)[0, 0] / stiffness,
        places,
        forces,
    )
