"""The rows of the boundary conditions.

Every condition is asked for point by point. One on a force, whose derivatives have no trace in
the energy space, also enters the weak rows in place of the force that integration by parts leaves.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.quadrature import Points
from ...problem.strong import BoundaryOperator, Condition
from ..outline import depth
from ..scheme import Compressed, Space
from .norms import Norms
from .setting import Setting
from .symbols import Pairing, along, power
from .trace import Rows, Trace

# A jump is taken to fade over this share of the depth, per degree of the features.
FADING = 1.0
# The weight of jumps and conditions beside the weak rows.
JUMP_WEIGHT = 1.0
# The same for conditions on forces, which the weak rows hold already.
FORCE_WEIGHT = 0.1
# A spring that is this much stiffer than the subdomain acts as a support, and not as a force.
STIFF_SPRING = 10.0
# Coefficients are read this share of a patch's width inside a face, where they may have a pole.
NUDGE = 1e-9


def fading_depth(space: Space, normals: Array) -> Array:
    return FADING * depth(space.subdomain.patch, normals) / space.subdomain.degree


def inward(space: Space, points: Points) -> Points:
    step = NUDGE * depth(space.subdomain.patch, points.normals) + np.spacing(np.abs(points.x).max())
    return replace(points, x=points.x - step * points.normals, reference=None)


class Wall:
    """Some conditions at the points of a rule. Each has a `level`: by how many derivatives it
    exceeds the traces, so that 0 is a bending moment, 1 a shear force, and -1 a slope."""

    def __init__(
        self, setting: Setting, space: Space, conditions: list[Condition], points: Points
    ) -> None:
        self.setting, self.space, self.points = setting, space, points
        self.norms: Norms = space.details
        self.operators = [condition.operator(points) for condition in conditions]
        self.data = [condition.data(points) for condition in conditions]
        self.levels = np.array([level_of(setting, operator) for operator in self.operators])
        self.trace = Trace(space, points, max(condition.order for condition in conditions))
        self.depth = fading_depth(space, points.normals)
        self.waves = np.maximum(np.abs(points.normals) / self.depth, 1 / self.norms.widths[:, None])
        self.energy = self.norms.across(points.normals, self.depth)

    def pointwise(self) -> tuple[Array, Array]:
        """Return the rows (n, columns) and their right side."""
        matrices, targets, size = [], [], self.setting.size
        for operator, data, level in zip(self.operators, self.data, self.levels, strict=True):
            response = self._response(operator)
            weights = np.sqrt(self.points.weights) / np.where(response > 0, response, np.inf)
            weights *= JUMP_WEIGHT if level < 0 else FORCE_WEIGHT
            dtype = np.result_type(float, *operator.values())
            matrix = np.zeros((len(weights), len(self.space.basis), size), dtype)
            for b in {key[0] for key in operator}:
                image = self.trace.applied({i: v for (c, i), v in operator.items() if c == b})
                matrix[:, :, b] = weights[:, None] * (image @ self.space.basis.transform)
            compressed = Compressed(matrix.reshape(len(weights), -1))
            matrices.append(compressed.matrix)
            targets.append(compressed.target(weights * data))
        return np.vstack(matrices), np.concatenate(targets)

    def add_forces(self, rows: Rows) -> Any:
        """Add the conditions on forces to the weak rows, and return their load."""
        setting, load = self.setting, np.zeros((self.setting.size, len(self.space.basis.tests)))
        terms: Pairing = defaultdict(float)
        for level in np.unique(self.levels[self.levels >= 0]).tolist():
            chosen = np.flatnonzero(self.levels == level)
            shares = self._shares([self.operators[c] for c in chosen], level)
            for a in np.flatnonzero(setting.test_orders > level).tolist():
                order = int(setting.test_orders[a]) - 1 - level
                for tested, factor in along(-self.points.normals, order).items():
                    for share, c in zip(shares[a], chosen, strict=True):
                        for (b, index), value in self.operators[c].items():
                            terms[a, tested, b, index] += share * factor * value
                        work = self.trace.tested(tested) @ (share * factor * self.data[c])
                        load = load - np.outer(np.arange(setting.size) == a, work)
        self.trace.add_to(rows, self.trace, terms, -1.0)
        return load

    def _response(self, operator: BoundaryOperator) -> Array:
        """Return the size (n,) of a condition on a boundary layer of unit energy."""
        sizes = np.zeros(self.energy.shape)
        for (b, index), value in operator.items():
            sizes[b] += np.abs(value) * power(self.waves, index)
        return np.sqrt((sizes**2 / np.where(self.energy > 0, self.energy, np.inf)).sum(axis=0))

    def _shares(self, operators: list[BoundaryOperator], level: int) -> Array:
        """Return the combination (equations, conditions, n) that best matches each force."""
        setting, normals = self.setting, self.points.normals
        trial, inside = (
            setting.trial_orders,
            setting.strong.operator(inward(self.space, self.points)),
        )
        values = [*inside.values(), *(v for operator in operators for v in operator.values())]
        forces = np.zeros(
            (len(self.points), setting.size, setting.size), np.result_type(float, *values)
        )
        for (a, b, index), value in inside.items():
            if sum(index) == setting.test_orders[a] + trial[b]:
                forces[:, a, b] += value * power(normals, index)
        given = np.zeros((len(self.points), len(operators), setting.size), forces.dtype)
        for c, operator in enumerate(operators):
            for (b, index), value in operator.items():
                if sum(index) == trial[b] + level:
                    given[:, c, b] += value * power(normals, index)
        # The components count alike on a layer of unit energy, and the conditions by their size.
        layers = np.sqrt(np.where(self.energy > 0, self.energy, np.inf))
        units = (self.depth ** -(trial[:, None] + level) / layers).T[:, None]
        sizes = np.array([self._response(operator) for operator in operators]).T
        sizes = np.where(sizes > 0, sizes, np.inf)
        given = given * units / sizes[:, :, None]
        damping = np.minimum(STIFF_SPRING * np.linalg.norm(given, axis=2), 1.0) / sizes
        return ((forces * units) @ np.linalg.pinv(given, 1e-8) * damping[:, None]).transpose(
            1, 2, 0
        )


def level_of(setting: Setting, operator: BoundaryOperator) -> int:
    return max((sum(index) - int(setting.trial_orders[b]) for b, index in operator), default=-1)
