"""The rows that join two subdomains."""

from collections import defaultdict

import numpy as np

from ..domain.points import Points
from .blocks import Moment, Space
from .derivatives import along
from .facet_data import FacetData, combine
from .formulation import Formulation
from .pointwise import Pointwise
from .trace import Pairing, Rows, Trace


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
        own: Rows,
        external: Rows,
    ) -> None:
        near, far = (Trace(space, points) for space in spaces)
        self.rows: tuple[Rows, Rows] = own, defaultdict(float)
        fluxes = formulation.fluxes(facets, spaces, points)
        sheet = facets.operator(points)
        near.add_to(own, combine((1, fluxes[0]), (1, sheet)))
        near.add_to(external, sheet)
        far.add_to(self.rows[1], fluxes[1], near, -1.0)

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
            jump = np.hstack([sides[0], -sides[1]])
            self.conditions += [
                Pointwise(penalty[b], {b: jump}, None, order)
                for b in np.flatnonzero(penalty.any(axis=1)).tolist()
            ]
