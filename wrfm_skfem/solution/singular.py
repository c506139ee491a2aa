"""The points at which a gradient is unbounded, and the warning for those who ask for it there.

A solver returns a finite number even there, which only tells how far it has refined.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array
from ..domain.curving import vertex_weights
from ..domain.points import Points
from ..domain.ridges import Ridges
from ..domain.triangulation import describe_point
from ..errors import is_called_by_user, warn
from .evaluation import MeshFunction, cell_widths
from .faceting import FACETED

# A point this near a vertex or an edge, as a share of its cell, lies on it.
ON_RIDGE = 1e-6
# An angle must pass its limit by this much. The sides of curved cells never quite line up.
MARGIN, MARGIN_OF_CURVES = np.radians(0.5), np.radians(8)
# The widest angles with a bounded gradient: where one component is held on just one of the two
# sides, and where a clamped side meets a free one.
MIXED, CLAMPED = np.pi / 2, np.pi / 3
# The points of one call that are looked at closely, of each kind.
EXAMINED = 4
# A gradient is smooth where a polynomial of this degree fits it to this share of its size.
SMOOTH_DEGREE, SMOOTH_MISFIT = 5, 1e-3
# A gradient grows like a power if, over this many halvings of the distance, each change is at
# least the last, by factors that agree this well, and is this share of the gradient.
POWER_RUN, POWER_SPREAD, POWER_SHARE = 4, 1.3, 0.02
HALVINGS = 20


class Singularities:
    """Knows the singular points of a solution from its mesh, its conditions and its values."""

    def __init__(self, solution: MeshFunction) -> None:
        self.solution, self.mesh = solution, solution.mesh

    def warn_of(self, points: Points, t: float | None) -> None:
        """Warn if the located points include a singular one."""
        if self.solution._dim == 1 or not (found := self._find(points, t)):
            return
        index, cause = found
        warn(
            f"The gradient is unbounded at {describe_point(points.x[:, index])}, so its value "
            f"there, or a stress or flux made from it, has no meaning. {cause}"
        )

    def corners_under(self, points: Points) -> Array:
        """Return for each point the singular one of the `_corners` that it lies on, or -1."""
        found = np.full(len(points), -1)
        rows, ends = self._on_ridges(points)
        if len(rows):
            found[rows] = [self._corner_numbers.get(tuple(pair), -1) for pair in ends.tolist()]
        return found

    def _find(self, points: Points, t: float | None) -> tuple[int, str] | None:
        rows, problem = self._on_ridges(points)[0], self.solution._problem
        sources = [s.point for s in problem.sources if np.any(s(t))] if problem else []
        if not (len(rows) or sources) or not is_called_by_user():
            return None
        for source in sources:
            gaps = np.linalg.norm(points.x - source.x, axis=0)
            if (near := gaps <= ON_RIDGE * cell_widths(self.mesh, source.cells)).any():
                return int(near.argmax()), "A point source lies there."
        sizes = np.abs(self.solution._jets(points[rows], t, gradient=True)[:, 1:]).max(axis=(0, 1))
        rows = rows[np.argsort(-np.nan_to_num(sizes, nan=np.inf))]
        corners = self.corners_under(points[rows])
        for row, corner in [*zip(rows[corners >= 0], corners[corners >= 0], strict=True)][
            :EXAMINED
        ]:
            if not self._is_smooth(points[[row]], t):
                return row, self._cause(corner)
        for row in rows[corners < 0][:EXAMINED]:
            if not self._is_on_kink(points[[row]]) and self._grows_like_a_power(points[[row]], t):
                return row, "It grows toward that point. Take an integral, or a point nearby."
        return None

    def _on_ridges(self, points: Points) -> tuple[Array, Array]:
        """Return the points on a vertex, or in 3D an edge, and its lowest and highest vertex."""
        assert points.reference is not None
        touched = vertex_weights(self.mesh, points.reference) > ON_RIDGE
        rows = np.flatnonzero((touched.sum(axis=0) < self.solution._dim) & (points.cells >= 0))
        vertices = np.where(touched[:, rows], self.mesh.t[:, points.cells[rows]], np.nan)
        return rows, np.array([np.fmin.reduce(vertices), np.fmax.reduce(vertices)], dtype=int).T

    @cached_property
    def _corners(self) -> Ridges:
        """The ridges of the boundary at which all but special solutions are singular."""
        solution, problem = self.solution, self.solution._problem
        ridges = Ridges.of(solution._triangulation, np.zeros(self.mesh.nelements, dtype=int))
        limits = np.full(len(ridges), np.pi)
        if problem is not None:
            dirichlet = problem.dirichlet
            others = [s.facets for s in dirichlet.slips] + [c.facets for c in dirichlet.conductors]
            conditions = np.vstack([dirichlet.fixed, *others])[:, ridges.facets]
            limits[(conditions[:, 0] != conditions[:, 1]).any(axis=0)] = MIXED
            fewer, more = np.sort(conditions.sum(axis=0), axis=0)
            limits[(fewer == 0) & (more > 1) & (problem.dim in problem.layout)] = CLAMPED
            for joint in problem.joints:
                # A periodic side goes on beyond itself.
                limits[np.isin(ridges.facets, [*joint.source, *joint.target]).any(axis=0)] = np.inf
        is_straight = self.mesh.doflocs.shape[1] == self.mesh.nvertices
        return ridges[ridges.angles > limits + (MARGIN if is_straight else MARGIN_OF_CURVES)]

    @cached_property
    def _corner_numbers(self) -> dict[tuple[int, int], int]:
        return {
            key: number
            for number, (*low, high) in enumerate(self._corners.ends.tolist())
            for key in [(high, high), *((a, b) for a in low for b in (a, high))]
        }

    def _cause(self, corner: int) -> str:
        angle = self._corners.angles[corner]
        is_reentrant = angle > np.pi + MARGIN
        change = "" if is_reentrant else ", and the boundary condition changes"
        cause = f"Two sides meet there at {np.degrees(angle):.0f}°{change}."
        excess = angle - (np.pi if is_reentrant else MIXED)
        if MARGIN < excess < FACETED and self.mesh.doflocs.shape[1] == self.mesh.nvertices:
            return f"{cause} If the facets stand for a curve, solve on wrfm.curved(mesh)."
        return f"{cause} Round the corner, or take an integral or a point nearby."

    def _gradients(self, x: Array, t: float | None) -> Array:
        """Return (entries, n), with NaN outside the domain."""
        jets = self.solution._jets(self.solution._locator.locate(x), t, gradient=True)
        return jets[:, 1:].reshape(-1, x.shape[1])

    def _is_smooth(self, point: Points, t: float | None) -> bool:
        """Whether the data leave out the corner's singular part, as manufactured ones do."""
        dim, extent = self.solution._dim, np.ptp(self.mesh.p, axis=1).max()
        # Beyond the cell, since on one element any solution is a polynomial.
        radius = min(1.5 * cell_widths(self.mesh, point.cells)[0], extent / 8)
        rng, count = np.random.default_rng(0), 100 * dim**2
        offsets = rng.normal(size=(dim, count))
        offsets *= rng.uniform(0.03, 1, count) ** 2 / np.linalg.norm(offsets, axis=0)
        gradients = self._gradients(point.x + radius * offsets, t)
        inside = np.isfinite(gradients).all(axis=0)
        factors = [np.ones(inside.sum()), *offsets[:, inside]]
        powers = np.prod([*combinations_with_replacement(factors, SMOOTH_DEGREE)], axis=1).T
        wanted = gradients[:, inside].T
        misfit = np.abs(powers @ np.linalg.lstsq(powers, wanted)[0] - wanted).max(initial=0)
        # A solution that is itself far off has to be smooth to rounding.
        is_accurate = self.solution.report.estimated_error < SMOOTH_MISFIT / 10
        value = np.abs(self.solution._jets(point, t, gradient=False)).max() / extent
        size = np.abs(wanted).max(initial=0)
        return bool(misfit <= SMOOTH_MISFIT * is_accurate * size + 1e-9 * (size + value))

    def _is_on_kink(self, point: Points) -> bool:
        """Whether the field bends there only because the arcs of a curve do not quite line up."""
        kinks = getattr(self.solution._field, "kinks", np.empty((0, len(point.x))))
        gaps = np.linalg.norm(kinks - point.x.T, axis=1)
        return bool((gaps <= ON_RIDGE * cell_widths(self.mesh, point.cells)).any())

    def _grows_like_a_power(self, point: Points, t: float | None) -> bool:
        """Follow rays to the point from the middles of the cells around it."""
        mesh, ends = self.mesh, self._on_ridges(point)[1][0]
        cells = (mesh.t == ends[0]).any(axis=0) & (mesh.t == ends[1]).any(axis=0)
        rays = mesh.p[:, mesh.t[:, cells]].mean(axis=1) - point.x
        x = point.x[..., None] + 2.0 ** -np.arange(HALVINGS)[:, None] * rays[:, None]
        gradients = self._gradients(x.reshape(len(x), -1), t).reshape(-1, HALVINGS, cells.sum())
        gradients = np.nan_to_num(gradients)
        sizes = np.maximum.accumulate(np.linalg.norm(gradients, axis=(0, 2)))
        changes = np.linalg.norm(np.diff(gradients, axis=1), axis=(0, 2))
        runs = np.lib.stride_tricks.sliding_window_view(changes, POWER_RUN)
        runs = runs[runs.min(axis=1) > POWER_SHARE * sizes[POWER_RUN:]]
        factors = runs[:, 1:] / runs[:, :-1]
        is_steady = factors.max(axis=1) < POWER_SPREAD * factors.min(axis=1)
        return bool((is_steady & (factors.prod(axis=1) > 1)).any())
