"""The rows of a form of values alone, such as a mass, on a subdomain that is no box.

Its roughest basis functions nearly vanish on it. Their means on the box's grid are then rounding,
in the operator and the mass alike, and the quotient would be a spurious rate of either sign. Sums
at points inside leave them as small as they are.
"""

import numpy as np

from ..arrays import Array
from ..quadrature.adaptive import Data
from .blocks import Space
from .region import Region

VALUES_AT_ONCE = 2**20


def rows_at_points(region: Region, space: Space, coefficients: Data) -> Array:
    """Return the weak rows (equations * tests, columns)."""
    basis, size, tests = space.basis, space.size, space.basis.tests
    rows = np.zeros(
        (size, len(tests), len(basis), size), np.result_type(float, *coefficients.values())
    )
    weighted = {key: value * region.points.weights for key, value in coefficients.items()}
    step = VALUES_AT_ONCE // len(tests)
    for start in range(0, len(region.points), step):
        xi = region.xi[:, start : start + step]
        tested, values = tests.values(xi), basis.features.series(xi, 0)[0] @ basis.transform
        for (a, _, b, _), weights in weighted.items():
            rows[a, :, :, b] += (tested * weights[start : start + step]) @ values
    return rows.reshape(size * len(tests), -1)
