"""The integrals of the strong residual over a subdomain's inside."""

from collections import defaultdict

import numpy as np

from ...arrays import Array
from ...domain.sampling import resolve
from ...domain.tiling import Order
from ...problem.strong import Operator
from ...spaces.subdomain import Subdomain
from ..basis import Basis
from ..region import Projector, Region, volume_tiles
from .setting import Setting
from .trace import Rows


class Volume:
    """The rule and the data of a subdomain. `doubts` are the errors of the loads' integrals."""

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
        self.doubts = np.array([sample.doubts.get((a,), 0.0) for a in range(setting.size)])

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
        unseen = projector.unseen(self.loads, moments)
        return volume * moments[(..., *tests.indices)], np.sqrt(volume) * unseen

    def detail(self, projector: Projector) -> Operator:
        """Return the size of what the tests miss of each coefficient that varies."""
        keys = [key for key, value in self.operator.items() if np.ndim(value)]
        if not keys:
            return {}
        sizes = projector.unseen(np.array([self.operator[key] for key in keys]), spikes=False)
        return {key: size for key, size in zip(keys, sizes, strict=True) if size > 0}
