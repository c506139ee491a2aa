"""How slender a part of a body is, which says how easily it bends."""

import numpy as np

from ..domain.chart import Chart
from ..domain.patch import Patch

# No subdomain of a solid is longer than this many times the body's thickness. The condition of its
# rows grows with up to the third power of that ratio, and is lost to rounding at about 200.
LONGEST = 34.0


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
