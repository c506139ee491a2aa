"""The integrals of the strong residual over a subdomain's inside."""

from collections import defaultdict

import numpy as np

from ...arrays import Array
from ...problem.strong import Operator
from ...quadrature.adaptive import resolve
from ...quadrature.tiles import Order
from ...spaces.basis import Basis
from ...spaces.subdomain import Subdomain
from ..region import Projector, Region, volume_tiles
from .setting import Setting
from .trace import Rows


class Volume:
    """The rule and the data of a subdomain. `quadrature_errors` are the errors of the loads'
    integrals.
    """

    def __init__(self, setting: Setting, subdomain: Subdomain, order: Order) -> None:
        self.subdomain, patch = subdomain, subdomain.patch
        tiles, marks = volume_tiles(setting.cutter.chart, patch, by_cells=False)
        if marks is not None:
            # One box holds all the data, so it gets points to spare.
            order = Order(order.most + 2, order.error)
        data, typical = setting.data, setting.typical
        sample = resolve(tiles, order, patch.frame, data, order.error, typical, marks)
        self.region = Region(patch, sample.points, [], np.ones(1))
        self.operator = {key: value for key, value in sample.data.items() if len(key) == 3}
        self.loads = np.array([sample.data[a,] for a in range(setting.size)])
        self.quadrature_errors = np.array(
            [sample.quadrature_errors.get((a,), 0.0) for a in range(setting.size)]
        )

    def rows(self, basis: Basis, count: int) -> Rows:
        means = self.region.means(basis, count, len(basis.means) - 1)
        rows: Rows = defaultdict(float)
        for (a, b, index), value in self.operator.items():
            chain = self.region.volume * basis.features.factor(self.subdomain.scaling, index)
            rows[a, b] = rows[a, b] + means(value, sum(index)) * chain
        return rows

    def load(self, projector: Projector) -> tuple[Array, Array]:
        """Return the tested loads (equations, tests), and the L2 norm of what the tests miss."""
        tests, volume = projector.tests, self.region.volume
        moments = self.region.moments(self.loads, tests.degree)
        oscillation = projector.oscillation(self.loads, moments)
        return volume * moments[(..., *tests.indices)], np.sqrt(volume) * oscillation

    def detail(self, projector: Projector) -> Operator:
        """Return the size of what the tests miss of each coefficient that varies."""
        keys = [key for key, value in self.operator.items() if np.ndim(value)]
        if not keys:
            return {}
        sizes = projector.oscillation(np.array([self.operator[key] for key in keys]), spikes=False)
        return {key: size for key, size in zip(keys, sizes, strict=True) if size > 0}
