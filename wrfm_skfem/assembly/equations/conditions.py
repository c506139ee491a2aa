"""The rows of the boundary conditions.

Every condition is asked for point by point. One on a force, whose derivatives have no trace in
the energy space, also enters the weak rows in place of the force that integration by parts leaves.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from ...arrays import Array
from ...problem.strong import BoundaryOperator, StrongForm, strong_form
from ..blocks import Moment, Reader, Space
from ..derivatives import along, power
from ..pointwise import Pointwise
from ..subdomain_boundary import depth
from ..trace import Pairing, Rows, Trace
from .norms import SobolevNorms
from .survey import EquationSurvey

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


def level_of(survey: EquationSurvey, operator: BoundaryOperator) -> int:
    """Return by how many derivatives a condition exceeds the traces: 0 for a plate's bending
    moment, 1 for its shear force, and -1 for its slope."""
    return max((sum(index) - int(survey.trial_orders[b]) for b, index in operator), default=-1)


class Wall:
    """The conditions of some `numbers`, on a trace.

    `shares` (n, equations, conditions) combines the conditions into each equation's forces.
    `grips` (n, conditions) is 1 for a force, and falls to 0 as a spring turns into a support.
    """

    def __init__(self, survey: EquationSurvey, trace: Trace, numbers: list[int]) -> None:
        space, points = trace.space, trace.points
        self.survey, self.trace, self.numbers, self.points = survey, trace, numbers, points
        self.operators = [survey.strong.conditions[n].operator(points) for n in numbers]
        self.levels = np.array([level_of(survey, operator) for operator in self.operators])

        norms: SobolevNorms = space.norms
        reach = fading_depth(space, points.normals)
        energy = norms.across(points.normals, reach)
        # The amplitude of each component in a boundary layer of unit energy.
        layers = 1 / np.sqrt(np.where(energy > 0, energy, np.inf))
        waves = np.maximum(np.abs(points.normals) / reach, 1 / norms.widths[:, None])
        sizes = np.zeros((len(numbers), *layers.shape))
        for c, operator in enumerate(self.operators):
            for (b, index), value in operator.items():
                sizes[c, b] += np.abs(value) * power(waves, index) * layers[b]
        response = np.linalg.norm(sizes, axis=1)
        self.weights = 1 / np.where(response > 0, response, np.inf)
        self.shares, self.grips = self._match(layers, reach)
        self._own_data = self._read(survey.strong)

    def pointwise(self) -> list[Pointwise]:
        found, normals = [], self.points.normals
        for c, operator in enumerate(self.operators):
            weights = self.weights[c] * (
                JUMP_WEIGHT + self.grips[:, c] * (FORCE_WEIGHT - JUMP_WEIGHT)
            )
            images = {
                b: self.trace.image({i: v for (own, i), v in operator.items() if own == b})
                @ self.trace.basis.transform
                for b in sorted({key[0] for key in operator})
            }
            data = partial(self._data_of, c)
            orders = {sum(index) for _, index in operator}
            if len(images) == len(orders) == 1 and self.levels[c] < 0:
                across = np.array([v * power(normals, key[1]) for key, v in operator.items()])
                factor = across.sum(axis=0)
                if np.all(np.abs(factor) > np.abs(across).sum(axis=0) / 2):
                    # It prescribes a value or a normal derivative, so it takes part in the balance.
                    images = {b: image / factor[:, None] for b, image in images.items()}
                    data = partial(self._data_of, c, unit=factor)
                    found.append(
                        Pointwise(np.abs(weights * factor) ** 2, images, data, min(orders))
                    )
                    continue
            found.append(Pointwise(weights**2, images, data, None))
        return found

    def add_forces(self, rows: Rows) -> Reader:
        """Add the conditions on forces to the weak rows, and return their load."""
        terms: Pairing = defaultdict(float)
        parts = []
        for a, c in np.argwhere(self.shares.any(axis=0)).tolist():
            order = int(self.survey.test_orders[a] - 1 - self.levels[c])
            for tested, factor in along(-self.points.normals, order).items():
                share = self.shares[:, a, c] * self.grips[:, c] * factor
                parts.append((a, tested, c, share))
                for (b, index), value in self.operators[c].items():
                    terms[a, tested, b, index] += share * value
        self.trace.add_to(rows, terms, sign=-1.0)

        def read(moment: Moment) -> Pairing:
            load: Pairing = defaultdict(float)
            for a, tested, c, share in parts:
                load[a, tested] -= share * self._data_of(c, moment)[:, 0]
            return load

        return self.trace.load(read)

    def _match(self, layers: Array, reach: Array) -> tuple[Array, Array]:
        """Combine the conditions so that their highest normal derivatives are the forces'."""
        survey, normals, count = self.survey, self.points.normals, len(self.points)
        trial, inside = survey.trial_orders, survey.strong.operator(self.points)
        values = [*inside.values(), *(value for each in self.operators for value in each.values())]
        forces = np.zeros((count, survey.size, survey.size), np.result_type(float, *values))
        for (a, b, index), value in inside.items():
            if sum(index) == survey.test_orders[a] + trial[b]:
                forces[:, a, b] += value * power(normals, index)
        given = np.zeros((count, len(self.operators), survey.size), forces.dtype)
        for c, operator in enumerate(self.operators):
            for (b, index), value in operator.items():
                if sum(index) == trial[b] + self.levels[c]:
                    given[:, c, b] += value * power(normals, index) * self.weights[c]
        shares = np.zeros_like(given).transpose(0, 2, 1)
        grips = np.zeros((count, len(self.operators)))
        for level in np.unique(self.levels[self.levels >= 0]):
            chosen, tested = self.levels == level, (survey.test_orders > level)[:, None]
            units = (layers * reach ** -(trial[:, None] + level)).T[:, None]
            own = given[:, chosen] * units
            matched = (forces * units * tested) @ np.linalg.pinv(own, ALIKE)
            shares[:, :, chosen] = matched * self.weights[chosen].T[:, None]
            grips[:, chosen] = np.minimum(STIFF_SPRING * np.linalg.norm(own, axis=2), 1.0)
        return shares, grips * shares.any(axis=1)

    def _data_of(self, c: int, moment: Moment, unit: Array | float = 1.0) -> Array:
        other = moment.problem
        data = self._own_data if other is None else self._read(strong_form(other))
        return (data[c] / unit)[:, None]

    def _read(self, strong: StrongForm) -> Array:
        """A point load at the end of a line moves into the condition on the force there."""
        data = np.array([strong.conditions[n].data(self.points) for n in self.numbers])
        is_force = self.survey.test_orders[:, None] - 1 == self.levels
        for facet, strength in self.survey.end_loads:
            for n in np.flatnonzero(self.points.facets == facet):
                change = np.linalg.pinv(self.shares[n] * is_force) @ strength
                data = data - np.outer(change, np.arange(len(self.points)) == n)
        return data
