"""The rows that join a subdomain to its neighbours."""

from collections import defaultdict
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..quadrature.tiles import Tiles
from .balance import Ledger, Outflow
from .blocks import Moment, Reader, Space
from .derivatives import along
from .facet_data import FacetData, combine
from .formulation import Formulation
from .local import Local
from .pointwise import FacetRows, Pointwise
from .ties import Tie, TieRows
from .trace import Pairing, Rows, Trace, affine_count, in_basis


class JointRows:
    """The first of the `spaces` tests the jump of the flux: the weak `rows` over its own features
    and over the other's, with their `load`. `conditions` ask that the value does not jump, nor the
    normal derivatives that have a trace."""

    def __init__(
        self,
        formulation: Formulation,
        facets: FacetData,
        spaces: list[Space],
        points: Points,
        rows: tuple[Rows, Rows],
        external: Rows,
    ) -> None:
        near, far = (Trace(space, points) for space in spaces)
        fluxes = formulation.fluxes(facets, spaces, points)
        sheet = facets.operator(points)
        near.add_to(rows[0], combine((1, fluxes[0]), (1, sheet)))
        near.add_forces(external, sheet)
        far.add_to(rows[1], fluxes[1], near, -1.0)

        def inflow(moment: Moment) -> Pairing:
            sides = zip(spaces, (1, -1), strict=True)
            fluxes = [(side, facets.load_flux(s, points, side, moment)) for s, side in sides]
            return combine((1, facets.load(points, moment)), *fluxes)

        self.load, self.conditions = near.load(inflow), []
        for order, penalty in enumerate(formulation.penalties(spaces, points.normals)):
            sides = [
                trace.image(along(points.normals, order)) @ trace.basis.transform
                if order
                else trace.values
                for trace in (near, far)
            ]
            jump = np.concatenate([sides[0], -sides[1]], axis=1)
            self.conditions += [
                Pointwise(penalty[b], {b: jump}, None, order)
                for b in range(len(penalty))
                if np.count_nonzero(penalty[b])
            ]


class Joints:
    """Gathers the joints and ties that one subdomain holds.

    `own` is what they add to its weak rows, and `fluxes` the same over the columns of each of the
    `joined` neighbours. `jumps` and `ties` have their pointwise rows, each with the place of its
    far side: 0 for the subdomain itself. `ends` has the points on the two sides of each.
    """

    def __init__(self, formulation: Formulation, local: Local, rules: dict[Any, Points]) -> None:
        self.formulation, self.local, self.rules = formulation, local, rules
        self.own: Rows = defaultdict(float)
        self.joined: list[int] = []
        self.fluxes: list[Array] = []
        self.loads: list[Reader] = []
        self.jumps: list[tuple[int, FacetRows]] = []
        self.ties: list[tuple[int, FacetRows]] = []
        self.ends: list[tuple[Array, Array]] = []
        self._external: Rows = defaultdict(float)
        self._outflows: list[Outflow] = []

    def add(
        self, number: int, other: Space, facets: FacetData, tiles: Tiles | None, ties: list[Tie]
    ) -> None:
        """Join the neighbour with a `number` across the `tiles` that it shares, and by `ties`."""
        local, formulation = self.local, self.formulation
        spaces, tests = [local.space, other], len(local.space.basis.tests)
        place = 0 if other is local.space else len(self.fluxes) + 1
        beyond: Rows = defaultdict(float)
        if tiles is not None:
            rule = facets.rule(number, [tiles.also_in(other.subdomain.patch.frame)], spaces)
            joint = JointRows(formulation, facets, spaces, rule, (self.own, beyond), self._external)
            formulation.add_joint_ends((self.own, beyond), local.boundary, spaces)
            self._note(joint, rule, rule, self.jumps, place)
        if place:
            self.joined.append(number)
            self.fluxes.append(in_basis(beyond, other, tests))
            self._outflows.append(local.balance.outflow(self.fluxes[-1]))
        for tie in ties:
            near: Rows = defaultdict(float)
            far: Rows = defaultdict(float) if place else near
            name = number, tie.number, tie.side
            rows = TieRows(formulation, facets, spaces, tie, name, (near, far))
            self._note(rows, rows.points, rows.far_points, self.ties, place)
            # Each side has counted its own flux through a tie as an external force.
            for key, part in near.items():
                self.own[key] = self.own[key] + part
                forces = part[: affine_count(local.space.basis.tests)]
                self._external[key] = self._external[key] + forces
            if place:
                self.fluxes[-1] = self.fluxes[-1] + in_basis(far, other, tests)

    def ledger(self) -> Ledger | None:
        if (local := self.local).external is None:
            return None
        external = local.external + local.balance.of_rows(local.space, self._external)
        return Ledger(local.balance, len(local.rows), external, self._outflows)

    def _note(
        self,
        joint: JointRows | TieRows,
        near: Points,
        far: Points,
        listed: list[tuple[int, FacetRows]],
        place: int,
    ) -> None:
        self.loads.append(joint.load)
        self.ends.append((near.x, far.x))
        if joint.conditions:
            rows = FacetRows(joint.conditions, near, self.local.balance, self.local.space.size)
            listed.append((place, rows))
