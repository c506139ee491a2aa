"""Forms: operators up to second order in divergence form, with Dirichlet and natural conditions."""

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from ..linalg.inverse_cholesky import InverseCholesky
from ..problem.nullspace import FreeMode, free_modes
from ..spaces.basis import Basis
from .blocks import Space
from .facet_data import FacetData, combine
from .formulation import WAVE_MARGIN, Formulation, Terms
from .norms import Scales
from .region import Projector
from .slenderness import body_thickness
from .subdomain_boundary import SubdomainBoundary, depth, holding_width
from .survey import Survey
from .trace import Pairing, Trace
from .volume import Volume
from .walls import Walls


class Forms(Formulation):
    """If it is `lasting`, a later load may have a flux though the first has none."""

    is_conservative = True

    def __init__(self, survey: Survey, lasting: bool) -> None:
        self.survey, self.cutter, self.order = survey, survey.cutter, 2
        self.sources, self._may_have_flux = survey.problem.sources, lasting or survey.load_has_flux
        self._test_norms: dict[Any, InverseCholesky] = {}
        self._scales: dict[Any, Scales] = {}
        self._thickness = body_thickness(survey.chart) if survey.problem.size > 1 else np.inf
        self._require_supported()

    def free_modes(self) -> list[FreeMode]:
        return free_modes(self.survey.problem)

    def norms(self, volume: Volume) -> tuple[Scales, float]:
        subdomain, operator = volume.subdomain, volume.operator
        # Congruent boxes of one material have the same norms.
        is_alike = volume.is_constant and subdomain.patch.is_box
        entries = ((name, complex(value)) for name, value in operator.items())
        key = (subdomain.scaling.tobytes(), *entries) if is_alike else None
        if (scales := self._scales.get(key)) is None:
            body = volume.problem.size, self.survey.chart.diameter, self._thickness
            scales = Scales.of(subdomain, operator, volume.region.weights, *body)
            self._scales |= {key: scales} if is_alike else {}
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
            rank=norms.conduction.max() * degree**2 / holding_width(patch),
            wave=norms.wave,
            norms=norms,
            constant=volume.operator if volume.is_constant else None,
            series=volume.series(),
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
        reach = np.minimum(reach, 2 * min(max(patch.frame.half_widths) for patch in patches))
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
        if boundary.is_wall.any():
            Walls(facets, space, boundary).add_to(terms)

    def _require_supported(self) -> None:
        survey, problem = self.survey, self.survey.problem
        fixed = problem.dirichlet.held[problem.has_trace]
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
