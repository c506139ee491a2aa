"""The weak method for equations that have only a strong form.

Each subdomain tests its strong residual in the dual norm of the energy. Of two neighbours, one
also tests the jumps of the forces between them, and holds the rows for the jumps of the value
and of the derivatives that have a trace.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.partition import Cutter
from ...domain.points import Points
from ...problem.description import Description
from ...problem.sources import Source
from ...quadrature.adaptive import Data, plain_rule, resolve
from ...quadrature.tiles import Order, Tiles
from ...spaces.basis import Bases
from ...spaces.subdomain import Subdomain
from ..blocks import Block, Compressed, Load, Space
from ..local import in_basis, of_component
from ..region import Projector
from ..subdomain_boundary import SubdomainBoundary
from .conditions import JUMP_WEIGHT, Wall, fading_depth
from .corners import Corners
from .cutter import CautiousCutter
from .fitness import require_fit_conditions
from .modes import pressure_modes
from .norms import Norms, balanced
from .setting import Setting
from .symbols import along, boundary_terms, indices
from .trace import Rows, Trace
from .variation import derivative
from .volume import Volume

# Features reach this far beyond the operator's own wave number.
WAVE_MARGIN = 1.05


@dataclass(frozen=True)
class Local:
    """`rows` (equations * tests, columns) are the weak rows before `whiten` is applied to each
    equation, and `load` (equations, tests) their right side. `held` are the rows of the conditions
    and `given` their right side. `quadrature_errors` and `oscillation` are as in `Load`.
    """

    space: Space
    outline: SubdomainBoundary
    whiten: Array
    rows: Array
    load: Array
    quadrature_errors: Array
    oscillation: Array
    held: Array
    given: Array


class HigherScheme:
    """`accuracy` is the relative error that the quadrature may make. `modes` are the free levels
    of pressures."""

    def __init__(self, problem: Description, activation: str, seed: int, accuracy: float) -> None:
        self.setting, self.accuracy = Setting(problem), accuracy
        self.problem = replace(problem, sources=self.setting.sources)
        self.cutter: Cutter = CautiousCutter(self.setting, accuracy)
        self.order = self.setting.strong.order
        self.kinds = np.where(self.cutter.material_interfaces, -2, 0) + 3 * self.setting.kinds
        self.bases = Bases(activation, seed, self.order)
        self.corners = Corners.of(self.setting)
        require_fit_conditions(self.setting)
        self.modes = pressure_modes(self.setting, self.corners)

    def local(self, subdomain: Subdomain, start: float | None) -> Local:
        setting, patch = self.setting, subdomain.patch
        volume = Volume(setting, subdomain, self._order([subdomain]))
        measure = volume.region.volume
        norms = Norms(setting, subdomain, volume.operator, volume.region.points)
        basis, count = self.bases.of(subdomain, volume.region.grid, WAVE_MARGIN * norms.wave)
        finest = norms.energy(norms.finest) + norms.softest[:, None]
        stiffness = (finest / finest.min(axis=1, keepdims=True)).max(axis=0)
        basis = balanced(basis, stiffness, int(setting.trial_orders.max()))
        projector = Projector(volume.region, basis)
        space = Space(
            subdomain,
            basis,
            measure,
            softest=norms.softest,
            stiffest=finest.max(axis=1),
            rank=float((finest.min(axis=1) * setting.units**2).max()),
            wave=norms.wave,
            details=norms,
            coefficient_oscillation=norms.coefficient_oscillation(volume.detail(projector)),
        )
        outline = SubdomainBoundary(self.cutter.chart, patch, setting.walls, setting.kinds)
        rows, (load, oscillation) = volume.rows(basis, count), volume.load(projector)
        on_faces, held, given = self._add_outline(rows, space, outline)
        for corners in self.corners:
            corners.add_own(rows, space)
        whiten = np.array(norms.whiten(basis, subdomain.scaling, measure))
        constant = np.eye(len(basis.tests))[0] if basis.gram is None else basis.gram[0]
        return Local(
            space,
            outline,
            whiten * setting.scales[:, None, None],
            in_basis(rows, space, len(basis.tests), setting.size),
            load + on_faces,
            np.outer(volume.quadrature_errors, constant),
            norms.error_from(oscillation),
            held,
            given,
        )

    def block(self, local: Local, neighbours: list[Space], sources: list[Source]) -> Block:
        space, size, tests = local.space, self.setting.size, len(local.space.basis.tests)
        own: Rows = defaultdict(float)
        joined, forces, jumps, load = [], [], [], local.load
        for source in sources:
            xi = space.subdomain.patch.frame.local(source.point.x)
            load = load + np.outer(source(), space.basis.tests.values(xi))
        for number, other in enumerate(neighbours):
            tiles = local.outline.against(other.subdomain.patch)
            if tiles is not None:
                theirs: Rows = defaultdict(float)
                sheets, jump = self._join(space, other, tiles, (own, theirs))
                for corners in self.corners:
                    corners.add_shared((own, theirs), local.outline, [space, other])
                joined.append(number)
                forces.append(in_basis(theirs, other, tests, size))
                jumps.append(jump)
                load = load + sheets

        def whitened(rows: Array) -> Array:
            return (local.whiten @ rows.reshape(size, tests, -1)).reshape(size * tests, -1)

        weak = whitened(np.hstack([local.rows + in_basis(own, space, tests, size), *forces]))
        heights = np.cumsum([len(weak), len(local.held), *map(len, jumps)])
        widths = np.cumsum([part.shape[1] for part in (local.rows, *forces)])
        matrix = np.zeros((heights[-1], widths[-1]), dtype=np.result_type(weak, local.held))
        matrix[: len(weak)] = weak
        matrix[heights[0] : heights[1], : widths[0]] = local.held
        for number, jump in enumerate(jumps):
            rows = slice(*heights[number + 1 : number + 3])
            matrix[rows, : widths[0]] = jump[:, : widths[0]]
            matrix[rows, slice(*widths[number : number + 2])] = jump[:, widths[0] :]
        target = np.concatenate(
            [whitened(load)[:, 0], local.given, np.zeros(len(matrix) - heights[1])]
        )
        quadrature_error = np.pad(
            whitened(local.quadrature_errors)[:, 0], (0, len(matrix) - len(weak))
        )
        only = Load(target[:, None], quadrature_error, local.oscillation)
        return Block(matrix, joined, lambda _: only)

    def _order(self, subdomains: list[Subdomain]) -> Order:
        most = max(s.tests.degree + 1 + ceil(s.radius("sin") / 4) for s in subdomains)
        return Order(most + (not self.problem.mesh.affine), self.accuracy)

    def _rule(self, tiles: list[Tiles], spaces: list[Space]) -> Points:
        """Return a rule on faces that resolves the data of their conditions and sheets."""
        strong, order = self.setting.strong, self._order([space.subdomain for space in spaces])
        frame, rules = spaces[0].subdomain.patch.frame, []
        for some in tiles:
            facets = some.facets  # type: ignore[attr-defined]
            conditions = [c for c in strong.conditions if c.facets[facets].all()]

            def evaluate(points: Points, conditions: Any = conditions) -> Data:
                data = {("given", n): c.data(points) for n, c in enumerate(conditions)}
                return data | {("sheet", a): row for a, row in enumerate(self._density(points))}

            if self.setting.kinds[facets].any():
                rules.append(resolve(some, order, frame, evaluate, order.error, {}).points)
            else:
                rules.append(plain_rule(some, order))
        return Points.join([replace(rule, reference=None) for rule in rules])

    def _density(self, points: Points) -> Array:
        """Return the sheet sources (equations, n), less those that a support takes."""
        density: Array = np.zeros((self.setting.size, len(points)), self.problem.dtype)
        for sheet in self.setting.strong.sheets:
            here = sheet.facets[points.facets]
            if here.any():
                density[:, here] += sheet.density(points[here])
        density = density * ~self.problem.dirichlet.fixed[:, points.facets]
        return density if density.imag.any() else density.real

    def _add_outline(
        self, rows: Rows, space: Space, outline: SubdomainBoundary
    ) -> tuple[Any, Array, Array]:
        """Add the given forces to the rows. Return their load, then the conditions' own rows and
        right side."""
        setting, patch = self.setting, outline.patch
        kinds = setting.kinds[patch.faces.facets]
        load: Any = 0.0
        held, given = [np.zeros((0, setting.size * len(space.basis)))], [np.zeros(0)]
        for kind in np.unique(kinds[kinds > 0]):
            facet = patch.faces.facets[kinds == kind][0]
            conditions = [c for c in setting.strong.conditions if c.facets[facet]]
            if conditions:
                wall = Wall(
                    setting, space, conditions, self._rule(outline.tiles(kinds == kind), [space])
                )
                load = load + wall.add_forces(rows)
                matrix, target = wall.pointwise()
                held.append(matrix)
                given.append(target)
        if (inner := patch.enclosed & (kinds > 0)).any():
            # Both sides of an enclosed facet are listed, so each counts half.
            points = self._rule(outline.tiles(inner), [space])
            tested = Trace(space, points, 0).tested((0,) * len(points.x))
            load = load + self._density(points) @ tested.T / 2
        return load, np.vstack(held), np.concatenate(given)

    def _join(
        self, space: Space, other: Space, tiles: Tiles, rows: tuple[Rows, Rows]
    ) -> tuple[Array, Array]:
        """Add the jumps of the forces to the rows; return their load and the other jumps' rows."""
        setting, spaces = self.setting, [space, other]
        points = self._rule([tiles.also_in(other.subdomain.patch.frame)], spaces)
        near, far = (Trace(each, points, max(self.order - 1, 0)) for each in spaces)
        normals, widths = points.normals, np.minimum(space.details.widths, other.details.widths)
        orders = range(max(setting.test_orders.max(), 1) if setting.varies else 1)
        derivatives = {
            index: derivative(setting.strong.operator, points, index, widths)
            for order in orders
            for index in indices(len(widths), order)
        }
        terms = boundary_terms(derivatives, normals, setting.test_orders)
        # A support takes up the force, but lets the moments through.
        free = ~self.problem.dirichlet.fixed[:, points.facets]
        terms = {
            key: value if any(key[1]) else value * free[key[0]] for key, value in terms.items()
        }
        near.add_to(rows[0], near, terms, -1.0)
        far.add_to(rows[1], near, terms, 1.0)

        # A jump fades on the side where that costs less, over no more than the face's width.
        reach = np.maximum(*(fading_depth(each, normals) for each in spaces))
        widest = min(
            s.subdomain.patch.frame.half_widths.max() / (s.subdomain.degree or 1) for s in spaces
        )
        reach = np.minimum(reach, 2 * widest)
        energy = np.minimum(*(each.details.across(normals, reach) for each in spaces))
        traces = np.maximum(*(each.details.continuous(normals) for each in spaces))
        jumps = [np.zeros((0, setting.size * (len(space.basis) + len(other.basis))))]
        for order in range(traces.max()):
            factors = along(normals, order)
            sides = [trace.applied(factors) @ trace.basis.transform for trace in (near, far)]
            difference = np.hstack([sides[0], -sides[1]])
            for b in np.flatnonzero(traces.max(axis=1) > order).tolist():
                weights = np.sqrt(energy[b] * points.weights) * reach**order * (traces[b] > order)
                matrix = Compressed(JUMP_WEIGHT * weights[:, None] * difference).matrix
                jumps.append(of_component(matrix, b, setting.size))
        return self._density(points) @ near.tested((0,) * len(normals)).T, np.vstack(jumps)
