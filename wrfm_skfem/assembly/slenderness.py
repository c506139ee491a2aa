"""How slender a part of a body is, which says how easily it bends."""

import numpy as np

from ..domain.chart import Chart
from ..domain.patch import Patch
from ..problem.description import Description

# No subdomain of a solid is longer than this many times the body's thickness. The condition of its
# rows grows with up to the third power of that ratio, and is lost to rounding at about 200.
LONGEST = 34.0
# The quadrature's usual margin covers a body whose slenderness cubed is below this.
STOCKY = 20.0


def body_thickness(chart: Chart) -> float:
    """Return twice the volume over the surface, which is the thickness of a plate."""
    triangulation = chart.triangulation
    faces = triangulation.facet_faces(triangulation.mesh.boundary_facets())
    volume = np.abs(np.linalg.det(chart.corners[:, 1:] - chart.corners[:, :1])).sum()
    surface = triangulation.quadrature.rule(faces, 1).weights.sum()
    return float(2 * volume / np.prod(range(1, chart.dim + 1)) / surface)


def slenderness(patch: Patch, thickness: float) -> float:
    """Return a patch's length over its own thickness, or over the body's if that is more.

    A thin patch in a thick body does not bend, since its neighbours hold it.
    """
    widths = 2 * patch.frame.half_widths
    own = widths.min() * min(patch.volume / widths.prod(), 1.0)
    return float(max(widths.max() / max(own, thickness), 1.0))


def leverage(problem: Description) -> float:
    """Return how much more exactly than usual the loads on a solid must be integrated.

    Loads that vary may all but cancel. What a rule leaves of them bends a slender body by the cube
    of its slenderness, and shows in no residual.
    """
    is_solid = problem.size >= problem.dim == 3
    if not (is_solid and any(term.varies_in_space for term in problem.load + problem.facet_load)):
        return 1.0
    chart = Chart.of(problem.triangulation)
    return max((chart.diameter / body_thickness(chart)) ** 3 / STOCKY, 1.0)
