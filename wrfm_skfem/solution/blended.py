"""A field of random features on overlapping boxes, joined by a partition of unity."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.patch import cut_roots
from ..domain.points import Points, Simplices
from ..domain.triangulation import Triangulation
from ..spaces.features import Features, degree_of_count
from ..spaces.windows import Partition
from .field import Pieces


@dataclass(frozen=True, eq=False)
class BlendedField:
    """Each box has as many `features`. `coefficients` has shape (boxes, features, components)."""

    kind: ClassVar[str] = "blended"
    triangulation: Triangulation
    partition: Partition
    features: list[Features]
    coefficients: Array

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        dim, count = points.x.shape
        shape = self.coefficients.shape[2], 1 + gradient * dim, count
        jets = np.zeros(shape, dtype=self.coefficients.dtype)
        for box, features in enumerate(self.features):
            frame, profiles = self.partition.frame(box), self.partition.profiles(box, points.x, 1)
            psi = prod((profile[0] for profile in profiles), start=np.ones(count))
            near = np.flatnonzero(psi)
            xi, scaling = frame.local(points.x[:, near]), frame.scaling if gradient else None
            own = features.sums(xi, self.coefficients[box], scaling)
            jets[:, :, near] += psi[near] * own
            for axis in range(gradient * dim):
                slope = prod(profile[k == axis][near] for k, profile in enumerate(profiles))
                jets[:, 1 + axis, near] += slope * own[:, 0]
        return jets

    def pieces(self, t: float | None) -> Pieces:
        simplices, boxes = self._tiling
        degree = degree_of_count(len(self.features[0]), self.triangulation.dim)
        return Pieces(simplices, np.full(len(boxes), degree), boxes, np.full(len(boxes), np.nan))

    @cached_property
    def _tiling(self) -> tuple[Simplices, Array]:
        chart, roots = (
            Chart.of(self.triangulation, upright=True),
            np.arange(len(self.triangulation)),
        )
        corners = map(self.partition.corners, range(len(self.partition)))
        parts = [cut_roots(chart, roots, lo, hi).simplices(chart) for lo, hi in corners]
        cells = np.concatenate([part.cells for part in parts])
        simplices = Simplices(cells, np.concatenate([part.vertices for part in parts]))
        return simplices, np.repeat(np.arange(len(parts)), [len(part) for part in parts])

    def to_arrays(self) -> dict[str, Array]:
        partition = self.partition
        return {
            "partition": np.array(partition.kind),
            "lo": partition.lo,
            "hi": partition.hi,
            "counts": np.array(partition.counts),
            "activation": np.array(self.features[0].activation),
            "frequencies": np.array([features.frequencies for features in self.features]),
            "phases": np.array([features.phases for features in self.features]),
            "coefficients": self.coefficients,
        }

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        counts = tuple(arrays["counts"].tolist())
        partition = Partition(arrays["partition"].item(), arrays["lo"], arrays["hi"], counts)
        pairs = zip(arrays["frequencies"], arrays["phases"], strict=True)
        features = [Features(*pair, arrays["activation"].item()) for pair in pairs]
        return cls(triangulation, partition, features, arrays["coefficients"])
