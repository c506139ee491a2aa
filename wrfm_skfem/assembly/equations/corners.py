"""Kirchhoff's corner forces on the free edges of a plate.

The shear force of a free edge holds the derivative of the twisting moment along it. Where that
moment jumps there is a point force, which no condition on the edges speaks of. Setting it to the
point load there makes the solution unique, and is what the plate's energy asks for.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...domain.corners import CORNER
from ...domain.partition import shared_faces
from ...domain.points import Points
from ...problem.strong import Condition
from ..blocks import Space
from ..derivatives import indices, power
from ..subdomain_boundary import SubdomainBoundary
from ..trace import Pairing, Rows, Trace
from .conditions import level_of
from .survey import EquationSurvey
from .symbols import boundary_terms

# A moment below this share of the stiffness comes from rounding in the normals.
NO_MOMENT = 1e-10


class Corners:
    """The twisting moment of one component, on the `facets` (n,) where its shear force is given.

    `vertices` (n, 2) are their ends, with the domain on the left. `moments` (n, 2, 3) holds the
    factors of the second derivatives there, and `forces` each facet's half of their jump.
    """

    def __init__(self, survey: EquationSurvey, component: int, conditions: list[Condition]) -> None:
        self.component, self.chart, mesh = component, survey.cutter.chart, survey.problem.mesh
        parts = [_twisting(survey, component, condition) for condition in conditions]
        facets, x, normals, moments = (np.concatenate(part) for part in zip(*parts, strict=True))
        self.facets, first = np.unique(facets, return_index=True)
        x, normals, moments = x[first], normals[first], moments[first]
        ends = mesh.facets[:, self.facets].T
        gaps = np.linalg.norm(mesh.p.T[ends] - x[:, :1], axis=2)
        self.vertices = np.where(gaps[:, :1] < gaps[:, 1:], ends, ends[:, ::-1])
        self.moments, jumps = moments, moments - _at_vertices(self.vertices, moments)
        felt = np.abs(jumps).max(axis=2) > NO_MOMENT * np.abs(moments).max()
        if mesh.doflocs.shape[1] > mesh.nvertices:
            # Curved cells meet at slight angles that the curve does not have.
            turns = np.linalg.norm(normals - _at_vertices(self.vertices, normals), axis=2)
            felt &= turns > CORNER / 2
        self.forces = jumps * (felt * [-1, 1])[:, :, None]

    @classmethod
    def of(cls, survey: EquationSurvey) -> list["Corners"]:
        found = []
        for a in np.flatnonzero((survey.test_orders == 2) & (survey.trial_orders == 2)).tolist():
            shears = [c for c in survey.strong.conditions if _is_shear(survey, a, c)]
            if shears:
                found.append(cls(survey, a, shears))
        return [corners for corners in found if corners.moments.any()]

    def add_own(self, rows: Rows, space: Space) -> None:
        """Add the forces at the corners on a subdomain's walls."""
        faces = space.subdomain.patch.faces
        faces = faces[np.isin(faces.facets, self.facets)]
        own = np.searchsorted(self.facets, faces.facets)
        gaps = np.abs(self.chart.nodes[self.vertices[own]][:, :, None] - faces.y[:, None])
        reached = (gaps <= 4 * self.chart.rounding).all(axis=3).any(axis=2)
        reached &= self.forces[own].any(axis=2)
        x = self.chart.triangulation.mesh.p[:, self.vertices[own][reached]]
        self._add([(rows, space, 1.0)], x, self.forces[own][reached])

    def add_shared(
        self, rows: tuple[Rows, Rows], boundary: SubdomainBoundary, spaces: list[Space]
    ) -> None:
        """Add the jump of the moment where the faces between two subdomains end on a free edge."""
        chart, patch, other = self.chart, boundary.patch, spaces[1].subdomain.patch
        nodes, slack = chart.nodes[self.vertices], 64 * chart.rounding
        lo, hi = np.maximum(patch.lo, other.lo) - slack, np.minimum(patch.hi, other.hi) + slack
        near = np.flatnonzero(((nodes.max(axis=1) >= lo) & (nodes.min(axis=1) <= hi)).all(axis=1))
        faces = shared_faces(chart, boundary.open_faces, other) if len(near) else None
        if faces is None or not len(faces):
            return
        steps = nodes[near, 1] - nodes[near, 0]
        offsets = faces.y.reshape(-1, 1, 2) - nodes[near, 0]
        places = np.clip((offsets * steps).sum(axis=2) / (steps**2).sum(axis=1), 0, 1)
        hits = (np.abs(offsets - places[:, :, None] * steps) <= slack.max()).all(axis=2)
        ends = np.flatnonzero(hits.any(axis=1))
        shares = hits[ends] / hits[ends].sum(axis=1, keepdims=True)
        moments = (shares * (1 - places[ends])) @ self.moments[near, 0]
        moments = moments + (shares * places[ends]) @ self.moments[near, 1]
        quadrature, simplices = chart.triangulation.quadrature, faces.simplices(chart)
        x, normals = quadrature.place(simplices, np.eye(2)).x, quadrature.rule(simplices, 1).normals
        tangents = _turned(normals)[:, ends // 2]
        signs = np.sign((tangents * (x[:, ends ^ 1] - x[:, ends])).sum(axis=0))
        sides = list(zip(rows, spaces, (1.0, -1.0), strict=True))
        self._add(sides, x[:, ends], signs[:, None] * moments)

    def _add(self, sides: list[tuple[Rows, Space, float]], x: Array, factors: Array) -> None:
        if len(factors):
            a, points = (
                self.component,
                Points(x, np.zeros(len(factors)), None, np.ones(len(factors))),
            )
            terms: Pairing = {
                (a, (0, 0), a, index): factors[:, k] for k, index in enumerate(indices(2, 2))
            }
            traces = [Trace(space, points) for _, space, _ in sides]
            for trace, (rows, _, sign) in zip(traces, sides, strict=True):
                trace.add_to(rows, terms, traces[0], sign)


def _is_shear(survey: EquationSurvey, a: int, condition: Condition) -> bool:
    if len(survey.extents) != 2 or condition.order != 3:
        return False
    points = survey.on_facets(condition.facets)
    operator = condition.operator(points)
    own = [v * power(points.normals, i) for (b, i), v in operator.items() if (b, sum(i)) == (a, 3)]
    return level_of(survey, operator) == 1 and bool(own) and bool(np.all(sum(own)))


def _twisting(
    survey: EquationSurvey, a: int, condition: Condition
) -> tuple[Array, Array, Array, Array]:
    """Return the facets of a condition, and at their ends (n, 2, ...) x, normal and moment."""
    triangulation = survey.problem.triangulation
    faces = triangulation.facet_faces(np.flatnonzero(condition.facets))
    middles = triangulation.quadrature.rule(faces, 1)
    ends = faces[np.repeat(np.arange(len(faces)), 2)]
    corners = triangulation.quadrature.place(faces, np.eye(2)).x
    ahead = (_turned(middles.normals) * (corners[:, 1::2] - corners[:, ::2])).sum(axis=0) > 0
    vertices = np.where(ahead[:, None, None], faces.vertices, faces.vertices[:, ::-1])
    # A face that has shrunk to a point has the normal of that point.
    points = triangulation.quadrature.rule(
        replace(ends, vertices=np.repeat(vertices.reshape(-1, 1, 2), 2, axis=1)), 1
    )
    normals, given = points.normals, condition.operator(points)
    flux = boundary_terms({(0, 0): survey.strong.operator(points)}, normals, survey.test_orders)
    zero = np.zeros(len(points))
    shear = np.array([given.get((a, index), 0.0) + zero for index in indices(2, 3)])
    plain = np.array([flux.get((a, (0, 0), a, index), 0.0) + zero for index in indices(2, 3)])
    across = np.array([power(normals, index) for index in indices(2, 3)])
    rest = shear * (plain * across).sum(axis=0) / (shear * across).sum(axis=0) - plain
    rest *= np.abs(rest) > NO_MOMENT * np.abs(plain).max(axis=0)
    # What is left is the moment's derivative along the edge: divide by that.
    tangents = _turned(normals)
    derivative = tangents[1, :, None, None] * np.eye(4, 3) + tangents[0, :, None, None] * np.eye(
        4, 3, -1
    )
    moments = np.einsum("nmk,kn->nm", np.linalg.pinv(derivative), rest)
    x, normals, moments = (
        part.reshape(len(faces), 2, -1) for part in (points.x.T, normals.T, moments)
    )
    return middles.facets, x, normals, moments


def _turned(normals: Array) -> Array:
    """Return the tangents that have the domain on their left."""
    return np.array([-normals[1], normals[0]])


def _at_vertices(vertices: Array, values: Array) -> Array:
    """Return for values (n, 2, k) at the facets' ends their mean over each vertex."""
    sums = np.zeros((vertices.max() + 1, values.shape[2]), values.dtype)
    np.add.at(sums, vertices, values)
    return sums[vertices] / np.bincount(vertices.ravel())[vertices][:, :, None]
