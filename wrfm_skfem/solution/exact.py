"""A field in which some patches have exact features."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from ..domain.arcs import coincident
from ..domain.creases import distances
from ..domain.patch import group_by
from ..domain.points import Points, Simplices
from ..domain.triangulation import Triangulation
from ..spaces.exact.features import ExactFeatures, flattened, restored
from .features import FeatureField
from .field import Pieces
from .tiles import bisect, corners, diameters, join, select

# A piece is halved while its centre lies within this share of its size from a singular point, down
# to the diameter halved so many times, unless that adds too many.
NEAR, HALVINGS, MOST_ADDED = 0.7, 8, 20_000
# Beside a singular point the gradient is read at these shares of the way to the cell's centre.
STEPS_OFF = 1e-8, 1e-4, 0.16, 0.32, 0.48
# A kink shows where the gradient changes between the first two steps by this share of its change
# between the next two. A smooth one changes eight times less.
SHOWING = 5e-3
# A point this near a kink, as a share of the domain, lies on it. Pictures read beside vertices.
ON_KINK = 1e-6


@dataclass(frozen=True, eq=False)
class ExactField(FeatureField):
    """`exact` holds the features and the coefficients of those patches, which have no others.
    They are singular at the `points` (n, dim) and along the `edges` (n, 2, 3) of a solid, and all
    but regular at the `kinks` between the arcs of a curve."""

    kind: ClassVar[str] = "exact"
    exact: dict[int, tuple[ExactFeatures, Array]]
    points: Array
    kinks: Array
    edges: Array

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        shape = self.coefficients.shape[1], 1 + gradient * len(points.x), len(points)
        jets = np.empty(shape, dtype=self.coefficients.dtype)
        count, mesh = len(self.cover.frames), self.cover.finder.chart.triangulation.mesh
        patches = self.cover.finder.find(points) if count > 1 else np.zeros(len(points), dtype=int)
        for patch, own in enumerate(group_by(patches, count)):
            x = points.x.take(own, axis=1)
            if len(own) and patch in self.exact:
                features, coefficients = self.exact[patch]
                inward = mesh.p[:, mesh.t[:, points.cells[own]]].mean(axis=1) - x
                jets[:, :, own] = features.sums(x, inward, coefficients, gradient)
                if gradient and (found := self._singular_at(x))[0].size:
                    on, is_kink = found
                    beside = _gradients_beside(
                        features, coefficients, x[:, on], inward[:, on], is_kink
                    )
                    jets[:, 1:, own[on]] = beside
            elif len(own):
                jets[:, :, own] = self.on_patch(patch, x, t, gradient)
        return jets

    def _singular_at(self, x: Array) -> tuple[Array, Array]:
        """Return the numbers of the points that lie on a singular one, and which are kinks."""
        chart = self.cover.finder.chart
        rounding, reach = 64 * chart.rounding.max(), ON_KINK * chart.diameter
        gaps, nearest = self._tree.query(x.T, distance_upper_bound=max(rounding, reach))
        is_kink = nearest >= len(self.points)
        on = (gaps < np.inf) & (is_kink | (gaps <= rounding))
        if len(self.edges):
            on |= distances(x.T, self._lines).min(axis=1) < coincident(chart)
        return np.flatnonzero(on), (is_kink & (gaps < np.inf))[on]

    @cached_property
    def _lines(self) -> Array:
        return np.unique(self.edges, axis=0)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.vstack([self.points, self.kinks]))

    def pieces(self, t: float | None) -> Pieces:
        return self._graded

    @cached_property
    def _graded(self) -> Pieces:
        """Pieces that shrink toward the singular points, for integrals and pictures."""
        pieces, chart = super().pieces(None), self.cover.finder.chart
        if not len(self.points):
            return pieces
        quadrature, tree = chart.triangulation.quadrature, KDTree(self.points)
        done: list[tuple[Simplices, Array]] = []
        active, owners = pieces.simplices, np.arange(len(pieces.simplices))
        for _ in range(chart.dim * HALVINGS):
            vertices = corners(quadrature, active)
            gaps, sizes = tree.query(vertices.mean(axis=2).T)[0], diameters(vertices)
            is_near = (gaps < NEAR * sizes) & (sizes > chart.diameter / 2**HALVINGS)
            if (
                not is_near.any()
                or sum(len(own) for _, own in done) > len(pieces.simplices) + MOST_ADDED
            ):
                break
            done.append((active[~is_near], owners[~is_near]))
            active, owners = bisect(quadrature, active[is_near]), np.tile(owners[is_near], 2)
        for simplices, own in done:
            active, owners = join(active, simplices), np.append(owners, own)
        return replace(select(pieces, owners), simplices=active)

    def to_arrays(self) -> dict[str, Array]:
        numbers: list[Array] = []
        described = {patch: flattened(own, numbers) for patch, own in self.exact.items()}
        own = {"exact": np.array(json.dumps(described)), "exact_numbers": np.concatenate(numbers)}
        places = {"singular_points": self.points, "kinks": self.kinks, "singular_edges": self.edges}
        return super().to_arrays() | own | places

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        plain, numbers = FeatureField.from_arrays(triangulation, arrays), [arrays["exact_numbers"]]
        described = json.loads(arrays["exact"].item())
        exact = {int(patch): restored(own, numbers) for patch, own in described.items()}
        return cls(
            plain.cover,
            plain.coefficients,
            plain.errors,
            exact,
            arrays["singular_points"],
            arrays["kinks"],
            arrays.get("singular_edges", np.zeros((0, 2, 3))),
        )


def _gradients_beside(
    features: ExactFeatures, coefficients: Array, x: Array, inward: Array, is_kink: Array
) -> Array:
    """On a singular point the gradient is infinite, however faint the singularity. So it is read
    just beside it. Where a kink shows, it is extrapolated from further in, which gives that of the
    smooth curve."""
    first, second, near, middle, far = (
        features.sums(x + step * inward, inward, coefficients, True)[:, 1:] for step in STEPS_OFF
    )
    drift, change = (np.abs(own).max(axis=(0, 1)) for own in (second - first, middle - near))
    return np.where(is_kink & (drift > SHOWING * change), 3 * (near - middle) + far, first)
