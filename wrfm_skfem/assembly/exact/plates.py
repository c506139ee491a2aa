"""The weak method for a thin plate whose one subdomain has exact features."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.arcs import as_complex
from ...domain.points import Points
from ...problem.sources import Source
from ...problem.strong import Condition, strong_form
from ...spaces.exact.subdomain import ExactSubdomain
from ...spaces.subdomain import Subdomain
from ..blocks import Block, Load, Space
from ..derivatives import indices
from ..equations.formulation import StrongFormulation
from .local import LAYER, RANK, SAMPLES, ExactLocal, orthonormalised
from .rules import rule_on_arcs
from .samples import spread_points
from .scheme import ExactScheme
from .space import ExactSpace

# Toward a corner the weights stop growing at this share of the resolved length, or rounding would
# rule the rows.
NEAREST = 1e-4
# Forces and moments are summed about these places on each side, over this share of the radius.
SPOTS, SPOT_WIDTH = np.arange(4) / 4, 0.3
# Those sums outweigh their energy by this much.
BALANCE = 5.0


class PlateScheme(ExactScheme):
    """A condition of order k that is off by r over a length ρ costs the energy ρ^(2k - 3) r² per
    length, in units of the bending stiffness."""

    def local(self, subdomain: Subdomain, *arguments: Any) -> Any:
        if not isinstance(subdomain, ExactSubdomain):
            return super().local(subdomain, *arguments)
        chart, length = self.cutter.chart, subdomain.resolution.length
        rule = rule_on_arcs(subdomain.arcs, [subdomain], self.scan, self.slack)
        reaches, parts = (
            np.maximum(rule.reaches, NEAREST * length),
            [self._corner_forces(subdomain)],
        )
        for condition in strong_form(self.problem).conditions:
            is_on = condition.facets[rule.points.facets]
            parts.append(_rows(subdomain, condition, rule.points[is_on], reaches[is_on]))
        inside = spread_points(chart, subdomain.patch, SAMPLES[2])
        x = np.hstack([inside.x, rule.points.x])
        inward = np.hstack([np.ones_like(inside.x), -rule.points.normals])
        weights = np.append(inside.weights, LAYER * rule.points.weights * rule.reaches)
        samples = np.sqrt(weights)[:, None] * subdomain.exact.jets(x, inward, False)[0, 0]
        softest = np.array([chart.diameter**-4])
        transform, rows = orthonormalised(subdomain, np.vstack(parts), samples * softest**0.5)
        space = ExactSpace(
            subdomain=subdomain,
            basis=None,  # type: ignore[arg-type]
            measure=subdomain.patch.volume,
            softest=softest,
            stiffest=np.array([1 / (LAYER * length**4)]),
            rank=RANK,
            transform=transform,
            samples=samples[:, None],
            affine=None,
            stiffness=1.0,
        )
        nothing = rows[:0]
        return ExactLocal(space, rows, nothing, nothing, nothing, np.zeros(0), np.zeros(0, bool))

    def block(
        self, local: Any, neighbours: list[Space], sources: list[Source], *earlier: Any
    ) -> Block:
        if not isinstance(local, ExactLocal):
            return super().block(local, neighbours, sources, *earlier)
        load = Load(local.rows[:, -1:].copy(), np.zeros(len(local.rows)), np.zeros(1))
        return Block(np.ascontiguousarray(local.rows[:, :-1]), [], lambda _: load)

    def _corner_forces(self, subdomain: ExactSubdomain) -> Array:
        """Return the rows that leave no force where two free edges meet."""
        assert isinstance(self.formulation, StrongFormulation)
        rows = [np.zeros((0, len(subdomain.exact) + 1))]
        for corners in self.formulation.corners:
            for vertex in np.flatnonzero(np.bincount(corners.vertices.ravel()) == 2):
                if (factors := corners.forces[corners.vertices == vertex].sum(axis=0)).any():
                    x = self.problem.mesh.p[:, [vertex]]
                    inward = subdomain.patch.frame.centre[:, None] - x
                    bends = _derivatives(subdomain, x, inward, list(indices(2, 2)))[:, 0]
                    weight = self.cutter.chart.diameter / np.abs(factors).max()
                    rows.append(np.append(weight * factors @ bends, 0.0)[None])
        return np.vstack(rows)


def _rows(subdomain: ExactSubdomain, condition: Condition, points: Points, reaches: Array) -> Array:
    """Return the weighted rows of a condition, with the right side as their last column."""
    operator = {index: factor for (_, index), factor in condition.operator(points).items()}
    derivatives = _derivatives(subdomain, points.x, -points.normals, list(operator))
    factors = np.array([factor + np.zeros(len(points)) for factor in operator.values()])
    sizes = np.linalg.norm(factors / reaches ** np.sum([*operator], axis=1)[:, None], axis=0)
    rows = np.column_stack([np.einsum("kn,knf->nf", factors, derivatives), condition.data(points)])
    rows /= sizes[:, None]
    weighted = rows * np.sqrt(points.weights / reaches**3)[:, None]
    if condition.order < 2:
        return weighted
    # Forces and moments reach across the plate, which the rows at points do not weigh. One that
    # gathers at a corner would cost them almost nothing.
    centres = subdomain.arcs.start + SPOTS[:, None] * (subdomain.arcs.end - subdomain.arcs.start)
    radius = subdomain.patch.frame.half_widths.max()
    bumps = np.exp(-np.abs(centres.reshape(-1, 1) - as_complex(points.x)) / (SPOT_WIDTH * radius))
    sums = (bumps * points.weights * (radius / reaches) ** condition.order) @ rows
    return np.vstack([weighted, BALANCE / radius**2 * sums])


def _derivatives(subdomain: ExactSubdomain, x: Array, inward: Array, wanted: list[Any]) -> Array:
    families: Any = subdomain.exact.families
    return np.concatenate([own.derivatives(x, inward, wanted) for own in families], axis=2)
