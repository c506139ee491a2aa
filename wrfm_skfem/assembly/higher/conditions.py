"""The rows of the boundary conditions.

Every condition is asked for point by point. One on a force, whose derivatives have no trace in
the energy space, also enters the weak rows in place of the force that integration by parts leaves.
"""

from collections import defaultdict

import numpy as np

from ...arrays import Array
from ...domain.points import Points
from ...problem.strong import BoundaryOperator, Condition
from ..blocks import Compressed, Space
from ..subdomain_boundary import depth
from .norms import Norms
from .setting import Setting
from .symbols import Pairing, along, power
from .trace import Rows, Trace

# The weight of jumps and conditions beside the weak rows. With 3 the estimate ran low at
# singular points, and with 7 high.
JUMP_WEIGHT = 5.0
# The same for conditions on forces. It only has to hold what the weak rows may miss.
FORCE_WEIGHT = 0.1
# A spring that is this much stiffer than the subdomain acts as a support, and not as a force.
STIFF_SPRING = 10.0
# Conditions whose highest normal derivatives differ by less than this share count as one.
ALIKE = 1e-8


def fading_depth(space: Space, normals: Array) -> Array:
    """Return the depth (n,) over which a space lets an error on its faces fade."""
    return depth(space.subdomain.patch, normals) / max(space.subdomain.degree, 1)


def level_of(setting: Setting, operator: BoundaryOperator) -> int:
    """Return by how many derivatives a condition exceeds the traces: 0 for a plate's bending
    moment, 1 for its shear force, and -1 for its slope."""
    return max((sum(index) - int(setting.trial_orders[b]) for b, index in operator), default=-1)


class Wall:
    """Some conditions at the points of a rule.

    `shares` (n, equations, conditions) combines the conditions into each equation's forces.
    `grips` (n, conditions) is 1 for a force, and falls to 0 as a spring turns into a support.
    """

    def __init__(
        self, setting: Setting, space: Space, conditions: list[Condition], points: Points
    ) -> None:
        self.setting, self.space, self.points = setting, space, points
        self.operators = [condition.operator(points) for condition in conditions]
        self.data = np.array([condition.data(points) for condition in conditions])
        self.levels = np.array([level_of(setting, operator) for operator in self.operators])
        self.trace = Trace(space, points, max(condition.order for condition in conditions))

        norms: Norms = space.details
        reach = fading_depth(space, points.normals)
        energy = norms.across(points.normals, reach)
        # The amplitude of each component in a boundary layer of unit energy.
        layers = 1 / np.sqrt(np.where(energy > 0, energy, np.inf))
        waves = np.maximum(np.abs(points.normals) / reach, 1 / norms.widths[:, None])
        sizes = np.zeros((len(conditions), *layers.shape))
        for c, operator in enumerate(self.operators):
            for (b, index), value in operator.items():
                sizes[c, b] += np.abs(value) * power(waves, index) * layers[b]
        response = np.linalg.norm(sizes, axis=1)
        self.weights = 1 / np.where(response > 0, response, np.inf)
        self.shares, self.grips = self._match(layers, reach)
        if len(points.x) == 1:
            self._take_end_loads()

    def pointwise(self) -> tuple[Array, Array]:
        """Return the rows (n, columns) and their right side."""
        matrices, targets, basis = [], [], self.space.basis
        for c, operator in enumerate(self.operators):
            weights = np.sqrt(self.points.weights) * self.weights[c]
            weights *= JUMP_WEIGHT + self.grips[:, c] * (FORCE_WEIGHT - JUMP_WEIGHT)
            dtype = np.result_type(float, *operator.values())
            matrix = np.zeros((len(weights), len(basis), self.setting.size), dtype)
            for b in {key[0] for key in operator}:
                image = self.trace.applied({i: v for (own, i), v in operator.items() if own == b})
                matrix[:, :, b] = weights[:, None] * (image @ basis.transform)
            compressed = Compressed(matrix.reshape(len(weights), -1))
            matrices.append(compressed.matrix)
            targets.append(compressed.target(weights * self.data[c]))
        return np.vstack(matrices), np.concatenate(targets)

    def add_forces(self, rows: Rows) -> Array:
        """Add the conditions on forces to the weak rows, and return their load."""
        dtype = np.result_type(self.shares, self.data)
        load = np.zeros((self.setting.size, len(self.space.basis.tests)), dtype)
        terms: Pairing = defaultdict(float)
        for a, c in np.argwhere(self.shares.any(axis=0)).tolist():
            order = int(self.setting.test_orders[a] - 1 - self.levels[c])
            for tested, factor in along(-self.points.normals, order).items():
                share = self.shares[:, a, c] * self.grips[:, c] * factor
                for (b, index), value in self.operators[c].items():
                    terms[a, tested, b, index] += share * value
                load[a] -= self.trace.tested(tested) @ (share * self.data[c])
        self.trace.add_to(rows, self.trace, terms, -1.0)
        return load

    def _match(self, layers: Array, reach: Array) -> tuple[Array, Array]:
        """Combine the conditions so that their highest normal derivatives are the forces'."""
        setting, normals, count = self.setting, self.points.normals, len(self.points)
        trial, inside = setting.trial_orders, setting.strong.operator(self.points)
        values = [*inside.values(), *(value for each in self.operators for value in each.values())]
        forces = np.zeros((count, setting.size, setting.size), np.result_type(float, *values))
        for (a, b, index), value in inside.items():
            if sum(index) == setting.test_orders[a] + trial[b]:
                forces[:, a, b] += value * power(normals, index)
        given = np.zeros((count, len(self.operators), setting.size), forces.dtype)
        for c, operator in enumerate(self.operators):
            for (b, index), value in operator.items():
                if sum(index) == trial[b] + self.levels[c]:
                    given[:, c, b] += value * power(normals, index) * self.weights[c]
        shares = np.zeros_like(given).transpose(0, 2, 1)
        grips = np.zeros((count, len(self.operators)))
        for level in np.unique(self.levels[self.levels >= 0]):
            chosen, tested = self.levels == level, (setting.test_orders > level)[:, None]
            units = (layers * reach ** -(trial[:, None] + level)).T[:, None]
            own = given[:, chosen] * units
            matched = (forces * units * tested) @ np.linalg.pinv(own, ALIKE)
            shares[:, :, chosen] = matched * self.weights[chosen].T[:, None]
            grips[:, chosen] = np.minimum(STIFF_SPRING * np.linalg.norm(own, axis=2), 1.0)
        return shares, grips * shares.any(axis=1)

    def _take_end_loads(self) -> None:
        """Move a point load at the end of a line into the condition on the force there."""
        is_force = self.setting.test_orders[:, None] - 1 == self.levels
        for facet, strength in self.setting.end_loads:
            for n in np.flatnonzero(self.points.facets == facet):
                change = np.linalg.pinv(self.shares[n] * is_force) @ strength
                self.data = self.data - np.outer(change, np.arange(len(self.points)) == n)
