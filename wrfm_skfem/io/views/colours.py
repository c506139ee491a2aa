"""The values at the two ends of a colour bar."""

import numpy as np

from ...arrays import Array
from ...domain.points import determinant

# A spike narrower than this share of the domain covers a few pixels, and need not fit the bar.
NARROW = 0.01
# The bar is cut short only where that gains this share of its length.
WORTH_CLIPPING = 0.05
# A field that is this flat away from its spikes has nothing else to show.
FLAT = 1e-4
# An end this near zero, half a colour step, is labelled zero.
NEGLIGIBLE = 2e-3


class ColourRange:
    """Spans a field on `points` (n, 3) and `cells`, less the tips of its singularities."""

    def __init__(self, points: Array, cells: Array) -> None:
        self.dim = cells.shape[1] - 1
        corners = points[cells, : self.dim]
        sizes = np.abs(determinant(corners[:, 1:] - corners[:, :1]))
        self.weights = np.bincount(cells.ravel(), np.repeat(sizes, self.dim + 1), len(points))

    def __call__(self, values: Array) -> tuple[float, float]:
        known = np.flatnonzero(np.isfinite(values))
        known = known[np.argsort(values[known])]
        low, high = self._ends(values[known], self.weights[known]) if len(known) else (0.0, 0.0)
        low, high = (end * (abs(end) > NEGLIGIBLE * (high - low)) + 0.0 for end in (low, high))
        margin = (abs(high) or 1.0) * 1e-3 * (high - low <= 1e-12 * abs(high))
        return low - margin, high + margin

    def remark(self, values: Array, limits: tuple[float, float]) -> str:
        """Return the words for a title that tell of values beyond the bar."""
        beyond = np.nan_to_num(np.maximum(limits[0] - values, values - limits[1]), nan=0.0)
        if beyond.max() <= 2 * NEGLIGIBLE * (limits[1] - limits[0]):
            return ""
        return f" (reaches {values[beyond.argmax()]:.3g})"

    def _ends(self, ordered: Array, weights: Array) -> tuple[float, float]:
        whole = ordered[[0, -1]]
        shares = np.cumsum(weights) / weights.sum()
        tail = NARROW**self.dim
        bulk = ordered[np.searchsorted(shares[:-1], [tail, 1 - tail])]
        # A line has no colours, and shows its whole range.
        if self.dim > 1 and np.ptp(bulk) > FLAT * np.ptp(whole):
            whole = np.where(np.abs(whole - bulk) > WORTH_CLIPPING * np.ptp(bulk), bulk, whole)
        return float(whole[0]), float(whole[1])
