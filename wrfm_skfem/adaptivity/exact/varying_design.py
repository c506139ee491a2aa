"""The features of one patch in the plane on which the coefficients vary."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ...arrays import Array
from ...assembly.exact.fits import PROBED, degree_to_fit
from ...assembly.exact.samples import spread_points
from ...spaces.exact import draw
from ...spaces.exact.analytic import Poles, Powers
from ...spaces.exact.families import FeatureFamily, Harmonic
from ...spaces.exact.products import Products
from ...spaces.exact.varying import VaryingEquation
from .design import PlaneDesign, Split
from .parameters import VARYING

# A conductivity below this share of its greatest vanishes.
VANISHING = 1e-6


class VaryingDesign(PlaneDesign):
    """Polynomials in x and y are the smooth family, and lose nothing at a wide angle."""

    most_columns, wide_angle, reach_share = VARYING.most_columns, 0.0, VARYING.reach

    @cached_property
    def equation(self) -> VaryingEquation:
        assert self.material.equation is not None
        return self.material.equation

    def _wave_number(self) -> complex:
        return 1j * self.equation.rate

    def _smooth_degree(self, digits: float) -> int | Split | None:
        wanted = self._degree_for_conductivity(VARYING.conductivity_share * 10**-digits)
        if wanted > VARYING.hopeless_degree:
            return None
        usual, raised = (
            VARYING.degree_share * self._degree(digits + added)
            for added in (0, self.experience.smooth)
        )
        degree = max(min(usual, VARYING.usual_degree), wanted, VARYING.least_degree)
        degree = round(degree + raised - usual)
        return Split() if degree > VARYING.highest_degree else degree

    def _degree_for_conductivity(self, error: float) -> float:
        """A solution is singular where the conductivity has a zero, complex ones too. So its series
        falls like that of the conductivity's logarithm, however smooth the conductivity itself is.

        On a wall, such as the axis of a body of revolution, a zero leaves the solution regular.
        """
        chart, patch = self.scheme.cutter.chart, self.patch
        x, vertices = spread_points(chart, patch, PROBED).x, patch.faces.y.reshape(-1, 2).T
        jets = self.equation.conductivity_at(np.hstack([x, chart.rotation @ vertices]))
        sizes, slopes = np.abs(jets[0]), np.linalg.norm(jets[1:], axis=0)
        if sizes.min() < VANISHING * sizes.max():
            return 0.0
        if (slopes / sizes).max() * np.linalg.norm(patch.frame.half_widths) > VARYING.steepest:
            return inf
        return degree_to_fit(
            patch.frame.local(x), np.log(jets[0, None, :PROBED] / jets[0, 0]), error
        )

    def _families(
        self,
        singular: list[Any],
        sources: Array,
        strengths: Array,
        degree: int,
        digits: float,
        seed: int,
    ) -> list[FeatureFamily]:
        """The logarithms at the sources come last, where their rows look for them."""
        orders, frame = [*map(self._orders_of_products, singular)], self.patch.frame
        if len(sources):
            singular = [*singular, draw.logarithms(self.kind, self.placed(sources), self.radius)]
            orders.append(np.full(len(sources), _order(digits)))
        factors = Harmonic(frame.centre, self.kind.plane, tuple(singular))
        orders = [np.minimum(own, VARYING.highest_order) for own in orders]
        return [Products.of(frame, factors, degree, orders)]

    def _orders_of_products(self, potentials: Powers | Poles) -> Array:
        if isinstance(potentials, Poles):
            return VARYING.pole_order * potentials.orders
        places = self.placed(self.sites.points[self.numbers])
        own = np.abs(potentials.vertices[:, None] - places).argmin(axis=1)
        numbers = self.numbers[own]
        lags = VARYING.weak_lag * np.log10(self.radius / self.sites.sizes[numbers]).clip(0)
        return _order(self.digits[own]) - lags * ~self.sites.is_pronounced[numbers]


def _order(digits: Any) -> Any:
    return VARYING.least_order + VARYING.order_per_digit * digits
