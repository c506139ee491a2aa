"""Rows at points: an operator, the boundary conditions, and the continuity between patches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..problem.strong import BoundaryOperator, Operator
from .equations import PointEquations, normal_derivative
from .layout import BoxLayout, face_measure
from .trial import TrialSpace


@dataclass(frozen=True)
class CollocatedRows:
    """Conditions on the subdomains of a `stencil`.

    `matrix` has shape (rows, stencil, components, features), and `target` (rows,).
    """

    stencil: list[int]
    matrix: Array
    target: Array

    def weighted(self, weights: Any) -> "CollocatedRows":
        spread = np.reshape(weights, (-1, 1, 1, 1))
        return CollocatedRows(self.stencil, spread * self.matrix, weights * self.target)

    def tested(self, tests: Array) -> "CollocatedRows":
        """Return the combinations (new rows, rows) of the rows."""
        return CollocatedRows(
            self.stencil, np.tensordot(tests, self.matrix, 1), tests @ self.target
        )


class BoxScheme:
    """What both methods do at points, of which there are `points` per axis of a patch.

    A row has weight one once lengths are measured in `unit` half widths of its patch, and its
    largest term is scaled to one. `troubles` says why the result cannot be trusted.
    """

    def __init__(
        self,
        equations: PointEquations,
        layout: BoxLayout,
        trial: TrialSpace,
        points: Array,
        unit: float,
    ) -> None:
        self.equations, self.layout, self.trial = equations, layout, trial
        self.form, self.points, self.unit = equations.form, points, unit
        self.half_widths = (layout.chart.hi - layout.chart.lo) / layout.counts / 2
        self.units = equations.scales(unit * self.half_widths)[0]
        self.troubles: list[str] = []

    def rows(self, patch: int) -> list[CollocatedRows]:
        """Return all the rows of a patch."""
        raise NotImplementedError

    def lengths(self, patch: int) -> Array:
        scaling = self.layout.patches[patch].frame.scaling
        return self.unit / np.linalg.norm(scaling, axis=0)

    def apply(
        self, patch: int, x: Array, factors: BoundaryOperator, target: Any = 0.0
    ) -> CollocatedRows:
        """Return an operator at points of a patch, one row each."""
        stencil, orders = self.trial.stencil(patch), sorted({index for _, index in factors})
        shape = x.shape[1], len(stencil), self.equations.size, len(self.trial.features[0])
        matrix = np.zeros(shape, dtype=np.result_type(float, *factors.values()))
        for place, subdomain in enumerate(stencil if orders else []):
            jets = dict(zip(orders, self.trial.derivatives(subdomain, x, orders), strict=True))
            for (b, index), factor in factors.items():
                matrix[:, place, b] += np.reshape(factor, (-1, 1)) * jets[index]
        return CollocatedRows(stencil, matrix, target + np.zeros(x.shape[1]))

    def residuals(self, patch: int, points: Points, load: Array) -> Iterator[CollocatedRows]:
        """Yield each equation at the points, scaled, for a load (equations, n)."""
        operator = self.form.operator(points)
        for a, scale in enumerate(self.equations.scales(self.lengths(patch))[1]):
            yield self.apply(patch, points.x, equation_of(operator, a), load[a]).weighted(scale)

    def conditions(self, patch: int) -> Iterator[tuple[Points, Array, CollocatedRows]]:
        """Yield each boundary condition with its points, and the `face_measure` of those."""
        own, lengths = self.layout.patches[patch], self.lengths(patch)
        boundary = self.layout.boundary(own, self.points)
        if boundary is None:
            return
        for condition in self.form.conditions:
            points = boundary[condition.facets[boundary.facets]]
            if len(points):
                factors = condition.operator(points)
                size = np.zeros(len(points))
                for (b, index), factor in factors.items():
                    size = np.hypot(size, abs(factor) * self.units[b] / (lengths**index).prod())
                rows = self.apply(patch, points.x, factors, condition.data(points))
                scaled = rows.weighted(1 / np.where(size > 0, size, np.inf))
                yield points, face_measure(own.frame, points, self.points), scaled

    def collocated_conditions(self, patch: int) -> list[CollocatedRows]:
        return [rows.weighted(np.sqrt(measure)) for _, measure, rows in self.conditions(patch)]

    def continuity(self, patch: int, most: int) -> Iterator[CollocatedRows]:
        """Yield the jumps of the normal derivatives below the equations' order and below `most`."""
        frame, lengths = self.layout.patches[patch].frame, self.lengths(patch)
        for other, points in self.layout.interfaces(patch, self.points):
            weights = np.sqrt(face_measure(frame, points, self.points))
            depth = 1 / np.linalg.norm(points.normals / lengths[:, None], axis=0)
            for b, across in enumerate(self.equations.across(points)):
                for order in range(min(across, most)):
                    factors = {
                        (b, i): f for i, f in normal_derivative(points.normals, order).items()
                    }
                    near, far = (self.apply(side, points.x, factors) for side in (patch, other))
                    jump = np.concatenate([near.matrix, -far.matrix], axis=1)
                    rows = CollocatedRows([patch, other], jump, near.target)
                    yield rows.weighted(weights * depth**order / self.units[b])


def equation_of(operator: Operator, equation: int) -> BoundaryOperator:
    return {(b, index): factor for (a, b, index), factor in operator.items() if a == equation}
