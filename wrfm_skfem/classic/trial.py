"""The functions that a solution is sought among: features on patches, or on overlapping boxes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..domain.frame import Frame
from ..problem.strong import MultiIndex
from ..solution.blended import BlendedField
from ..solution.features import Cover, FeatureField
from ..solution.field import Field
from ..spaces.features import Features, degree_of_count
from ..spaces.windows import Partition
from .layout import BoxLayout


@dataclass(frozen=True)
class Draw:
    """The paper's features: frequencies and phases uniform in [-`reach`, `reach`]."""

    count: int
    dim: int
    reach: float
    activation: str
    seed: int

    def __call__(self, subdomain: int) -> Features:
        rng = np.random.default_rng([self.seed, subdomain])
        numbers = rng.uniform(-self.reach, self.reach, (self.dim + 1, self.count))
        return Features(numbers[:-1], numbers[-1], self.activation)


class TrialSpace(Protocol):
    """`frames` and `features` have one entry per subdomain."""

    frames: list[Frame]
    features: list[Features]

    def stencil(self, patch: int) -> list[int]:
        """Return the subdomains whose functions reach into a patch."""
        ...

    def derivatives(self, subdomain: int, x: Array, orders: list[MultiIndex]) -> list[Array]:
        """Return (points, features) for each multi-index."""
        ...

    def field(self, coefficients: Array) -> Field:
        """Return the sum with coefficients (subdomains, features, components)."""
        ...


class Separate:
    """The partition of unity ψa: each patch is a subdomain."""

    def __init__(self, layout: BoxLayout, draw: Draw) -> None:
        self.finder, self.frames = layout.finder, [patch.frame for patch in layout.patches]
        self.features = [draw(number) for number in range(len(self.frames))]
        self.degree = degree_of_count(draw.count, draw.dim)

    def stencil(self, patch: int) -> list[int]:
        return [patch]

    def derivatives(self, subdomain: int, x: Array, orders: list[MultiIndex]) -> list[Array]:
        frame = self.frames[subdomain]
        return self.features[subdomain].derivatives(frame.local(x), frame.scaling, orders)

    def field(self, coefficients: Array) -> Field:
        count = len(self.frames)
        cover = Cover(self.finder, self.frames, self.features, np.full(count, self.degree))
        return FeatureField(cover, np.concatenate(list(coefficients)), np.full(count, np.nan))


class Overlapping:
    """The partition of unity ψb or ψc: each box of the grid is a subdomain."""

    def __init__(self, layout: BoxLayout, draw: Draw, kind: str) -> None:
        self.layout, chart = layout, layout.chart
        self.partition = Partition(kind, chart.lo, chart.hi, layout.counts)
        self.frames = [self.partition.frame(box) for box in range(len(self.partition))]
        self.features = [draw(box) for box in range(len(self.partition))]

    def stencil(self, patch: int) -> list[int]:
        finder = self.layout.finder
        return self.partition.around((finder.lo[patch] + finder.hi[patch]) / 2)

    def derivatives(self, subdomain: int, x: Array, orders: list[MultiIndex]) -> list[Array]:
        return self.partition.derivatives(subdomain, self.features[subdomain], x, orders)

    def field(self, coefficients: Array) -> Field:
        triangulation = self.layout.chart.triangulation
        return BlendedField(triangulation, self.partition, self.features, coefficients)
