"""A field of random features on patches."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.frame import Frame
from ..domain.patch import cut_roots, group_by
from ..domain.patch_finder import PatchFinder
from ..domain.points import Points, Simplices
from ..domain.triangulation import Triangulation
from ..spaces.features import Features
from .expansion import REACH, Expansion
from .field import Pieces


@dataclass(frozen=True, eq=False)
class Cover:
    """Patches with their frames and features, and the polynomial degrees that resolve those."""

    finder: PatchFinder
    frames: list[Frame]
    features: list[Features]
    degrees: Array

    @cached_property
    def ends(self) -> Array:
        return np.cumsum([0] + [len(features) for features in self.features])

    @cached_property
    def tiling(self) -> tuple[Simplices, Array]:
        """Simplices that tile the mesh, and the patch of each."""
        finder, chart = self.finder, self.finder.chart
        boxes = zip(finder.roots, finder.lo, finder.hi, strict=True)
        parts = [
            cut_roots(chart, *box, finder.band(n)).simplices(chart) for n, box in enumerate(boxes)
        ]
        cells, vertices = (
            np.concatenate(p) for p in zip(*((s.cells, s.vertices) for s in parts), strict=True)
        )
        return Simplices(cells, vertices), np.repeat(np.arange(len(parts)), [len(p) for p in parts])

    def to_arrays(self) -> dict[str, Array]:
        finder = self.finder
        bands = {"bands": finder.bands, "distances": finder.distances}
        return {
            **{name: array for name, array in bands.items() if array is not None},
            "rotation": finder.chart.rotation,
            "nodes": finder.chart.nodes,
            "lo": finder.lo,
            "hi": finder.hi,
            "roots": np.concatenate(finder.roots),
            "root_counts": np.array([len(roots) for roots in finder.roots]),
            "centres": np.array([frame.centre for frame in self.frames]),
            "scalings": np.array([frame.scaling for frame in self.frames]),
            "activation": np.array(self.features[0].activation),
            "frequencies": np.hstack([features.frequencies for features in self.features]),
            "phases": np.concatenate([features.phases for features in self.features]),
            "feature_counts": np.diff(self.ends),
            "degrees": self.degrees,
        }

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        chart = Chart(triangulation, arrays["rotation"], arrays["nodes"])
        roots = np.split(arrays["roots"], np.cumsum(arrays["root_counts"])[:-1])
        frames = [Frame(*pair) for pair in zip(arrays["centres"], arrays["scalings"], strict=True)]
        whole = Features(arrays["frequencies"], arrays["phases"], arrays["activation"].item())
        runs = np.split(np.arange(len(whole)), np.cumsum(arrays["feature_counts"])[:-1])
        finder = PatchFinder(
            chart, arrays["lo"], arrays["hi"], roots, arrays.get("bands"), arrays.get("distances")
        )
        return cls(finder, frames, [whole[run] for run in runs], arrays["degrees"])


@dataclass(frozen=True, eq=False)
class FeatureField:
    """`coefficients` (features, components) run through the patches. `errors` (patches,) are
    their shares of the estimated error. The features of a `SlabField` have one axis more than the
    mesh, and take as `t` a time in [-1, 1]."""

    kind: ClassVar[str] = "features"
    cover: Cover
    coefficients: Array
    errors: Array

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        shape = self.coefficients.shape[1], 1 + gradient * len(points.x), len(points)
        jets = np.empty(shape, dtype=self.coefficients.dtype)
        count = len(self.cover.frames)
        patches = self.cover.finder.find(points) if count > 1 else np.zeros(len(points), dtype=int)
        for patch, own in enumerate(group_by(patches, count)):
            if len(own):
                jets[:, :, own] = self.on_patch(patch, points.x.take(own, axis=1), t, gradient)
        return jets

    def on_patch(self, patch: int, x: Array, t: float | None, gradient: bool) -> Array:
        """Return (components, 1 or 1 + dim, n): the sum of one patch's features, anywhere."""
        frame, features = self.cover.frames[patch], self.cover.features[patch]
        own = self.coefficients[self.cover.ends[patch] : self.cover.ends[patch + 1]]
        if t is not None:
            features = features.at_last(t)
        last = self._expansions.get(patch)
        if last is None or last[0] != t:
            last = self._expansions[patch] = t, Expansion.of(features, own)
        expansion = last[1]
        xi, scaling = frame.local(x), frame.scaling if gradient else None
        if expansion is None or np.abs(xi).max(initial=0) > REACH:
            return features.sums(xi, own, scaling)
        return expansion.sums(xi, scaling)

    @cached_property
    def _expansions(self) -> dict[int, tuple[float | None, Expansion | None]]:
        """For each patch that was asked for, the last time and the expansion then."""
        return {}

    def pieces(self, t: float | None) -> Pieces:
        simplices, patches = self.cover.tiling
        return Pieces(simplices, self.cover.degrees[patches], patches, self.errors[patches])

    def to_arrays(self) -> dict[str, Array]:
        return {**self.cover.to_arrays(), "coefficients": self.coefficients, "errors": self.errors}

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        return cls(
            Cover.from_arrays(triangulation, arrays), arrays["coefficients"], arrays["errors"]
        )
