"""All singular points of a problem in one list, and the features that each needs for some
digits."""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...assembly.exact.singularities import SingularPlaces
from ...domain.arcs import as_complex
from ...spaces.exact.draw import random_exponents
from ...spaces.exact.exponents import CLOSE
from .parameters import NECKS, SIZING

# With fewer digits than this, a vertex's angle is rounded, and it does without a power that is
# only a rigid turn.
FEW_DIGITS = 2.5
ROUGH_PRECISION, FULL_PRECISION = 1 / 256, 2.0**-36
# The random exponents for rough data start here. Lower ones hardly differ from the logarithm.
LOWEST_EXPONENT = 0.05
# A vertex without features that is asked for this many digits gets at least so many in all.
WAKING, FIRST_DIGITS = 0.4, 0.1
# The order of the poles at a neighbour's point source, and at the image of one. Elasticity needs
# two.
SOURCE_ORDER = 2


class Sites:
    """The corners, then the discs, then the point sources.

    Each has a place in `points`, a size in `sizes`, and `digits`: by how many powers of ten the
    error that it would cause without features exceeds the tolerance. Refinement adds `gains`.
    `is_pronounced` marks the full corners and the round discs.
    """

    def __init__(self, found: SingularPlaces, tol: float, seed: int) -> None:
        self.found, self.corners, self.discs = found, found.corners, found.discs
        diameter, corners, discs = found.chart.diameter, found.corners, found.discs
        sources = np.array([as_complex(s.point.x[:, 0]) for s in found.problem.sources], complex)
        self.points = np.concatenate([corners.points, discs.centres, sources])
        self.sizes = np.concatenate([corners.spacings, np.abs(discs.radii), 0 * sources.real])
        self.radii = np.concatenate([0 * corners.points, discs.radii, 0 * sources])
        self.is_slit = np.pad(discs.is_slit, (len(corners.points), len(sources)))
        self.first_disc, self.first_source = len(corners.points), len(self.points) - len(sources)
        is_weak, spans = corners.strengths < 1, corners.spacings / diameter
        # A weak vertex bends the solution beside its own facets. All of them together also shift
        # it, by their strength squared, which their first power undoes.
        ripple = SIZING.ripple * corners.strengths * spans**2 * np.sqrt(is_weak.sum())
        shift = SIZING.shift * corners.strengths**2 * spans * spans[is_weak].sum()
        harm = np.where(is_weak, np.maximum(ripple, np.minimum(shift, 1.5 * tol)), np.sqrt(spans))
        harm = np.concatenate(
            [harm, np.sqrt(np.abs(discs.radii) / diameter), np.ones(len(sources))]
        )
        self.digits = np.log10(harm / tol)
        self.is_pronounced = np.concatenate(
            [~is_weak, ~discs.is_slit, np.zeros(len(sources), bool)]
        )
        self.gains = np.zeros(len(harm))
        self.is_noisy = np.zeros(len(found.facet_kinds), bool)
        self.is_noisy[found.scan.noisy] = True
        self._offset = np.random.default_rng(seed).random()
        self._true: dict[tuple[int, bool], tuple[Array, bool]] = {}

    @cached_property
    def straight(self) -> Array:
        """The points (n, 2) in the chart's axes."""
        return np.column_stack([self.points.real, self.points.imag]) @ self.found.chart.rotation

    @cached_property
    def shapes(self) -> Array:
        """Those of `Wedges` for each weak vertex between walls, and zeros for the other sites."""
        corners, shapes = self.corners, np.zeros((2, len(self.points)), complex)
        if len(weak := np.flatnonzero(corners.strengths < 1)):
            shapes[:, weak] = self.found.wedges.shapes[:, [corners.wedges[n][0] for n in weak]]
        return shapes

    def likely_columns(self, numbers: Array) -> float:
        """Return about how many features per component some sites take."""
        digits, is_corner = (self.digits + self.gains)[numbers], numbers < self.first_disc
        terms = np.where(
            is_corner,
            np.maximum(SIZING.exponent_per_digit * digits, 1),
            SIZING.order_per_digit * digits + 1,
        )
        is_single = (terms == 1) & (self.shapes[1, numbers] != 0)
        return float((terms * (2 - is_single))[digits > 0].sum())

    def borders(self, numbers: Array, region: int) -> Array:
        """Mark the sites that a region has: its own discs, and any other site."""
        is_own = np.ones(len(self.points), bool)
        is_own[self.first_disc : self.first_source] = self.discs.regions == region
        return is_own[numbers]

    def raise_digits(self, wanted: Array) -> None:
        """Add digits. A vertex without features that is asked for enough gets its first term."""
        first = np.where(wanted >= WAKING, FIRST_DIGITS - self.digits - self.gains, 0.0)
        self.gains += np.maximum(wanted, first)

    def is_strong(self, site: int) -> bool:
        """Return whether a site is a disc, or a corner with an unbounded gradient."""
        if site >= self.first_disc or self.corners.jumps[site]:
            return True
        return bool(self._true_exponents(site, False)[0][0].real < NECKS.exponent)

    def order(self, site: int, digits: float) -> int:
        """Return that of the poles in a disc, or at a source."""
        if site >= self.first_source:
            return SOURCE_ORDER + round(SIZING.order_per_digit * digits)
        return max(round(SIZING.order_per_digit * digits * (1 + self.is_slit[site])), 1)

    def exponents(self, corner: int, digits: float, gain: float, excess: float) -> Array:
        """Return the exponents for a corner, the most needed first. `gain` is that part of the
        digits which refinement has added. A wide angle raises the exponents by the share
        `excess`."""
        corners, is_weak = self.corners, self.corners.strengths[corner] < 1
        is_rough_enough = is_weak and digits < FEW_DIGITS
        true, is_irregular = self._true_exponents(corner, is_rough_enough)
        highest = 1 + SIZING.exponent_per_digit * digits * (1 + excess)
        chosen = true[: max(int((true.real < highest).sum()), 1 if is_weak else 2)]
        lowest = true[0].real
        if corners.is_rough[corner]:
            # Between free sides a low power is all but a point source, which no row would see.
            lowest = LOWEST_EXPONENT if corners.is_held[corner] else min(lowest, 1.0)
            chosen = chosen if corners.is_held[corner] else np.union1d(chosen, [1.0])
        doubt = max(gain - 1, 0.0, digits - FEW_DIGITS if is_irregular else 0.0)
        count = round(
            SIZING.fillers_per_digit * (digits + 2 if corners.is_rough[corner] else doubt)
        )
        if not count and not corners.jumps[corner]:
            return chosen
        fillers = random_exponents(count, lowest, max(highest, lowest + 1), self._offset)
        return np.concatenate([np.zeros(int(corners.jumps[corner])), chosen, fillers])

    def _true_exponents(self, corner: int, roughly: bool) -> tuple[Array, bool]:
        if (corner, roughly) in self._true:
            return self._true[corner, roughly]
        wedges, members = self.found.wedges, self.corners.wedges[corner]
        true, is_irregular = wedges.exponents(
            members, ROUGH_PRECISION if roughly else FULL_PRECISION
        )
        if self.corners.jumps[corner] and len(members) > 1 or not len(true):
            true = np.union1d(true, [1.0])
        elif roughly and (np.abs(true - 1) < 0.4).sum() > 1:
            true = true[np.abs(true - 1) > CLOSE]
        return self._true.setdefault((corner, roughly), (true, is_irregular))
