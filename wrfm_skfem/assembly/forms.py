"""Forms: operators up to second order in divergence form, with Dirichlet and natural conditions."""

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from ..linalg.inverse_cholesky import InverseCholesky
from ..problem.nullspace import FreeMode, free_modes
from ..quadrature.adaptive import Data
from ..spaces.basis import Basis
from .blocks import Moment, Reader, Space
from .facet_data import FacetData, combine
from .formulation import WAVE_MARGIN, Formulation, Terms
from .norms import Scales
from .pointwise import Pointwise
from .region import Projector
from .slenderness import body_thickness
from .subdomain_boundary import SubdomainBoundary, depth
from .survey import Survey
from .times import values_at
from .trace import Pairing, Trace
from .volume import Volume

# A Robin coefficient counts up to this share of a jump's weight times the degree squared.
STIFFEST_EXCHANGE = 0.04


class Forms(Formulation):
    """If it is `lasting`, a later load may have a flux though the first has none."""

    def __init__(self, survey: Survey, lasting: bool) -> None:
        self.survey, self.cutter, self.order = survey, survey.cutter, 2
        self.sources, self._may_have_flux = survey.problem.sources, lasting or survey.load_has_flux
        self._test_norms: dict[Any, InverseCholesky] = {}
        self._thickness = body_thickness(survey.chart) if survey.problem.size > 1 else np.inf
        self._require_supported()

    def free_modes(self) -> list[FreeMode]:
        return free_modes(self.survey.problem)

    def norms(self, volume: Volume) -> tuple[Scales, float]:
        size, diameter = volume.problem.size, self.survey.chart.diameter
        weights = volume.region.weights
        scales = Scales.of(
            volume.subdomain, volume.operator, weights, size, diameter, self._thickness
        )
        return scales, max(WAVE_MARGIN * scales.wave, volume.wave())

    def suited(self, basis: Basis, norms: Scales) -> Basis:
        return basis.suited_to((norms.along / norms.mass[:, None]).max(axis=0) + 1)

    def space(self, volume: Volume, norms: Scales, projector: Projector) -> tuple[Space, Array]:
        patch, degree = volume.subdomain.patch, volume.subdomain.tests.degree
        response = degree**2 * np.exp(np.log(norms.along + 1e-300).mean(axis=1)) + norms.mass
        detail = volume.coefficient_oscillation(projector)
        space = Space(
            volume.subdomain,
            projector.basis,
            volume.measure,
            softest=norms.least / self.survey.chart.diameter**2 + norms.bulk,
            stiffest=degree**2 * (norms.along.max(axis=1) + norms.mass),
            rank=norms.conduction.max() * degree**2 / patch.frame.half_widths.max(),
            wave=norms.wave,
            norms=norms,
            constant=volume.operator if volume.is_constant else None,
            has_strong_rows=volume.is_constant,
            cell=self.survey.chart.triangulation.cells[patch.roots[0]],
            planes=tuple(volume.planes),
            coefficient_oscillation=detail and (detail[0] / response[:, None, None], detail[1]),
        )
        return space, response

    def test_norm(self, space: Space) -> tuple[InverseCholesky, float]:
        scaling = space.subdomain.scaling
        return space.norms.whiten(space.basis, scaling, space.measure, self._test_norms)

    def fluxes(self, facets: FacetData, spaces: list[Space], points: Points) -> list[Pairing]:
        return [facets.flux(spaces[0], points, 1), facets.flux(spaces[1], points, -1)]

    def penalties(self, spaces: list[Space], normals: Array) -> list[Array]:
        # A jump fades on the side where that costs less, over no more than the face's width.
        patches = [space.subdomain.patch for space in spaces]
        reach = np.maximum(*(depth(patch, normals) for patch in patches))
        reach = np.minimum(reach, 2 * min(patch.frame.half_widths.max() for patch in patches))
        penalty = np.minimum(*(space.norms.penalty(normals, reach) for space in spaces))
        return [penalty * self.survey.problem.has_trace[:, None]]

    def add_walls(
        self, terms: Terms, facets: FacetData, space: Space, boundary: SubdomainBoundary
    ) -> None:
        if (self._may_have_flux or not space.has_strong_rows) and boundary.is_open.any():
            rule = facets.rule("open", boundary.tiles(boundary.is_open), [space], terms=False)
            cut = Trace(space, rule)
            if not space.has_strong_rows:
                cut.add_to(terms.rows, facets.flux(space, rule, 1), sign=-1.0)
            flux = partial(facets.load_flux, space, rule, 1)
            terms.loads.append(cut.load(lambda moment: combine((-1, flux(moment)))))
        if not boundary.is_wall.any():
            return
        dirichlet = facets.problem.dirichlet

        def values(at: Points) -> Data:
            read = partial(dirichlet, at)
            return facets.sampled("dirichlet", read, dirichlet.varies_in_time)

        varying = None if all(each.constant for each in dirichlet.values) else values
        rule = facets.rule("wall", boundary.tiles(boundary.is_wall), [space], True, varying)
        wall, points = Trace(space, rule), rule
        fixed = dirichlet.fixed[:, points.facets]
        terms.loads.append(_add_natural(terms, facets, wall, 1.0 - fixed))
        if fixed.any():
            outflow = facets.outflow(space, points) * fixed
            terms.layers = _layers(boundary, space, points, outflow) if outflow.any() else ()
            reach = depth(space.subdomain.patch, points.normals)
            penalty = space.norms.penalty(points.normals, reach, outflow > 0) * fixed
            conditions = [
                Pointwise(penalty[a], {a: wall.values}, partial(_dirichlet, facets, points, a))
                for a in np.flatnonzero(fixed.any(axis=1)).tolist()
            ]
            terms.conditions.append((conditions, rule))

    def _require_supported(self) -> None:
        survey, problem = self.survey, self.survey.problem
        fixed = problem.dirichlet.fixed[problem.has_trace]
        if (survey.interior & fixed.any(axis=0) & ~fixed.all(axis=0)).any():
            raise WRFMError(
                "The weak method takes Dirichlet data on interior facets only for all components "
                "at once. Fix them all there, or use solve_fem."
            )
        for term in survey.facet_terms:
            keys = survey.keys(term)
            if any(key[1] for key in keys):
                raise WRFMError(
                    f"{term.name} holds a derivative of the test function on facets, which the "
                    "weak method cannot take. State boundary values with dirichlet=, or use "
                    "solve_fem."
                )
            if survey.interior[term.mask].any() and any(key[3:] > (0,) for key in keys):
                raise WRFMError(
                    f"{term.name} holds a derivative of the solution on interior facets, where "
                    "that has two values. Use values alone there, or use solve_fem."
                )
        for term in problem.mass:
            if any(key[1] or key[3] for key in survey.keys(term)):
                raise WRFMError(
                    f"{term.name} in mass= holds a gradient, which the weak method cannot take. "
                    "Use values alone, such as u * v, or use solve_fem."
                )


def _add_natural(terms: Terms, facets: FacetData, wall: Trace, free: Array) -> Reader:
    """Add the natural conditions of the `free` (components, n) to the rows; return their load."""
    space, points = wall.space, wall.points
    exchange, flux = facets.operator(points), facets.flux(space, points, 1)
    free = free * _tempered(exchange, space, points)
    external = combine((free - 1, flux), (free, exchange))
    wall.add_to(terms.external, external)
    strong = combine((free, flux), (free, exchange))
    wall.add_to(terms.rows, strong if space.has_strong_rows else external)

    def natural(moment: Moment) -> Pairing:
        inflow = facets.load(points, moment) if free.any() else {}
        return combine((free - 1, facets.load_flux(space, points, 1, moment)), (free, inflow))

    return wall.load(natural)


def _dirichlet(facets: FacetData, points: Points, component: int, moment: Moment) -> Array:
    dirichlet = (moment.problem or facets.problem).dirichlet
    read = partial(dirichlet, points)
    return values_at(read, dirichlet.varies_in_time, moment)[component]


def _tempered(exchange: Data, space: Space, points: Points) -> Array | float:
    """Return factors (components, n) that keep a stiff Robin side from swamping the other rows."""
    if not exchange:
        return 1.0
    weights = space.norms.penalty(points.normals, depth(space.subdomain.patch, points.normals))
    sizes = np.zeros_like(weights)
    for (a, _, b, j), value in exchange.items():
        if a == b and not j:
            sizes[a] = np.abs(value)
    limits = np.where(weights > 0, STIFFEST_EXCHANGE * space.subdomain.degree**2 * weights, np.inf)
    return np.minimum(limits / np.maximum(sizes, 1e-100), 1.0)


def _layers(
    boundary: SubdomainBoundary, space: Space, points: Points, outflow: Array
) -> tuple[tuple[int, int, float], ...]:
    """Find the outflow layers that a cut along an axis can take off."""
    normals = points.normals
    across = np.einsum("in,ain->an", normals, space.norms.conduction @ normals)
    widths = np.where(across * outflow > 0, across / (outflow + 1e-300), np.inf).min(axis=0)
    straight, found = boundary.chart.rotation.T @ normals, []
    for axis, end in np.ndindex(len(normals), 2):
        facing = (straight[axis] * (2 * end - 1) > 1 - 1e-9) & (widths < np.inf)
        if facing.any():
            found.append((axis, end, float(np.median(widths[facing]))))
    return tuple(found)
