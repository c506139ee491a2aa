"""The check that a closed flow, whose pressure has a free level, gets as much as it loses."""

import numpy as np

from ....arrays import Array
from ....domain.points import Points
from ....errors import WRFMError
from ....problem.compatibility import BALANCED, QUADRATURE_MARGIN
from ...derivatives import power
from ..survey import EquationSurvey

# Gauss points per axis of the two rules whose difference bounds the quadrature error.
COUNTS = (4, 7)


def require_balanced_inflow(survey: EquationSurvey, body: int, equation: int) -> None:
    """Compare the integral of a constraint's right side with the flux that the conditions give."""
    (rough, _), (net, gross) = (_imbalance(survey, body, equation, count) for count in COUNTS)
    if abs(net) > BALANCED * gross + QUADRATURE_MARGIN * abs(net - rough):
        raise WRFMError(
            "The problem has no solution: the flow through the boundary is given everywhere, and "
            f"misses the sources inside by {abs(net):.3g}. Balance them, or leave an outlet free."
        )


def _imbalance(
    survey: EquationSurvey, body: int, equation: int, count: int
) -> tuple[complex, float]:
    triangulation, mesh = survey.problem.triangulation, survey.problem.mesh
    cells, rule = triangulation.bodies == body, triangulation.quadrature.rule
    inside = rule(triangulation.simplices(cells[triangulation.cells]), count)
    parts = [-survey.strong.load(inside)[equation] * inside.weights]
    kinds = survey.kinds * (survey.walls & np.append(cells[mesh.f2t[0]], False))
    gross = 0.0
    for kind in np.unique(kinds[kinds > 0]):
        points = rule(triangulation.facet_faces(np.flatnonzero(kinds == kind)), count)
        flux, size = _outflow(survey, equation, points)
        parts.append(flux * points.weights)
        gross += size @ points.weights
    return np.concatenate(parts).sum(), gross + np.abs(parts[0]).sum()


def _outflow(survey: EquationSurvey, equation: int, points: Points) -> tuple[Array, Array]:
    """Return the constraint's flux (n,) from the conditions on values, and its gross size."""
    strong, dtype = survey.strong, survey.problem.dtype
    given = [c for c in strong.conditions if c.order == 0 and c.facets[points.facets[0]]]
    factors: Array = np.zeros((len(points), len(given), survey.size), dtype)
    data: Array = np.zeros((len(points), len(given), 1), dtype)
    for c, condition in enumerate(given):
        data[:, c, 0] = condition.data(points)
        for (b, _), value in condition.operator(points).items():
            factors[:, c, b] = value
    values = (np.linalg.pinv(factors) @ data)[:, :, 0]
    flux: Array = np.zeros(len(points), dtype)
    size = np.zeros(len(points))
    for (a, b, index), value in strong.operator(points).items():
        if a == equation and any(index):
            flux += value * power(points.normals, index) * values[:, b]
            size += np.abs(value * values[:, b])
    return flux, size
