"""Equations in strong form. Their forces come from integrating by parts until the tests have half
the order, and a plate has forces at its corners too."""

import numpy as np

from ...arrays import Array
from ...domain.points import Points
from ...linalg.inverse_cholesky import InverseCholesky
from ...problem.nullspace import FreeMode
from ...problem.strong import Operator
from ...quadrature.adaptive import Data
from ...spaces.basis import Basis
from ..blocks import Space
from ..derivatives import indices
from ..facet_data import FacetData
from ..formulation import WAVE_MARGIN, Formulation, Terms
from ..region import Projector
from ..subdomain_boundary import SubdomainBoundary
from ..trace import Pairing, Rows, Trace
from ..volume import Volume
from .conditions import JUMP_WEIGHT, Wall, fading_depth
from .corners import Corners
from .cutter import CautiousCutter
from .norms import SobolevNorms, balanced
from .posedness.conditions import require_fit_conditions
from .posedness.modes import pressure_modes
from .survey import EquationSurvey
from .symbols import boundary_terms
from .variation import derivative


class StrongFormulation(Formulation):
    survey: EquationSurvey

    def __init__(self, survey: EquationSurvey, accuracy: float) -> None:
        self.survey, self.order, self.sources = survey, survey.strong.order, survey.sources
        self.cutter, self.corners = CautiousCutter(survey, accuracy), Corners.of(survey)

    def free_modes(self) -> list[FreeMode]:
        require_fit_conditions(self.survey)
        return pressure_modes(self.survey, self.corners)

    def norms(self, volume: Volume) -> tuple[SobolevNorms, float]:
        norms = SobolevNorms(self.survey, volume.subdomain, _factors(volume), volume.region.points)
        return norms, WAVE_MARGIN * norms.wave

    def suited(self, basis: Basis, norms: SobolevNorms) -> Basis:
        stiffness = (norms.finest_energy / norms.finest_energy.min(axis=1)[:, None]).max(axis=0)
        return balanced(basis, stiffness, int(self.survey.trial_orders.max()))

    def space(
        self, volume: Volume, norms: SobolevNorms, projector: Projector
    ) -> tuple[Space, Array]:
        varying = {key: value for key, value in _factors(volume).items() if np.ndim(value)}
        detail = {}
        if varying:
            sizes = projector.oscillation(np.array(list(varying.values())), spikes=False)
            detail = {key: size for key, size in zip(varying, sizes, strict=True) if size > 0}
        space = Space(
            volume.subdomain,
            projector.basis,
            volume.measure,
            softest=norms.softest,
            stiffest=norms.finest_energy.max(axis=1),
            rank=float((norms.finest_energy.min(axis=1) * self.survey.units**2).max()),
            wave=norms.wave,
            norms=norms,
            coefficient_oscillation=norms.coefficient_oscillation(detail),
        )
        return space, norms.response

    def test_norm(self, space: Space) -> tuple[InverseCholesky, float]:
        return space.norms.whiten(space.basis, space.subdomain.scaling), space.measure**-0.5

    def add_walls(
        self, terms: Terms, facets: FacetData, space: Space, boundary: SubdomainBoundary
    ) -> None:
        conditions, kinds = self.survey.strong.conditions, self.survey.kinds[boundary.facets]
        for kind in np.unique(kinds[kinds > 0]).tolist():
            facet = boundary.facets[kinds == kind][0]
            numbers = [n for n, condition in enumerate(conditions) if condition.facets[facet]]
            if numbers:

                def data(points: Points, numbers: list[int] = numbers) -> Data:
                    return {("condition", n): conditions[n].data(points) for n in numbers}

                rule = facets.rule(kind, boundary.tiles(kinds == kind), [space], False, data, True)
                wall = Wall(self.survey, Trace(space, rule), numbers)
                terms.loads.append(wall.add_forces(terms.rows))
                terms.conditions.append((wall.pointwise(), rule))
        for corners in self.corners:
            corners.add_own(terms.rows, space)

    def fluxes(self, facets: FacetData, spaces: list[Space], points: Points) -> list[Pairing]:
        survey, widths = self.survey, np.minimum(*(space.norms.widths for space in spaces))
        derivatives = {
            index: derivative(survey.strong.operator, points, index, widths)
            for order in range(max(survey.test_orders.max(), 1) if survey.varies else 1)
            for index in indices(len(widths), order)
        }
        terms = boundary_terms(derivatives, points.normals, survey.test_orders)
        # A support takes up the force, but lets the moments through.
        free = ~survey.problem.dirichlet.fixed[:, points.facets]
        return [{k: -v if any(k[1]) else -v * free[k[0]] for k, v in terms.items()}] * 2

    def penalties(self, spaces: list[Space], normals: Array) -> list[Array]:
        # A jump fades on the side where that costs less, over no more than the face's width.
        reach = np.maximum(*(fading_depth(each, normals) for each in spaces))
        widest = min(
            s.subdomain.patch.frame.half_widths.max() / (s.subdomain.degree or 1) for s in spaces
        )
        reach = np.minimum(reach, 2 * widest)
        energy = JUMP_WEIGHT**2 * np.minimum(*(s.norms.across(normals, reach) for s in spaces))
        traces = np.maximum(*(each.norms.continuous(normals) for each in spaces))
        return [energy * reach ** (2 * k) * (traces > k) for k in range(traces.max())]

    def add_joint_ends(
        self, rows: tuple[Rows, Rows], boundary: SubdomainBoundary, spaces: list[Space]
    ) -> None:
        for corners in self.corners:
            corners.add_shared(rows, boundary, spaces)


def _factors(volume: Volume) -> Operator:
    return {(a, b, index): value for (a, _, b, index), value in volume.operator.items()}
