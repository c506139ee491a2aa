"""The norms of the difference between a solution and a reference, at one time."""

import numpy as np

from ..arrays import Array
from ..domain.lattice import lattice
from ..domain.points import Points, Simplices
from ..domain.rules import simplex_rule
from ..problem.data import Values
from .cubature import CHUNK, Cubature
from .differences import jets_by_differences, safe_steps
from .solution import Solution
from .tiles import corners, diameters, follow, with_local_degrees
from .transfer import same_mesh

# The aim for the squared norms. It is met by the lower of two rules, so the result is better.
TOLERANCE = 0.01
# Relative differences in value and in gradient below these are rounding, and not worth resolving.
VALUE_NOISE, GRADIENT_NOISE = 1e-13, 1e-10
# The most Gauss points per axis to start with, by dimension. Refinement adds what is missing.
FIRST_COUNT = {1: 32, 2: 12, 3: 6}
# A simplex may be this much larger than the other solution's pieces and still see their error.
SIZE_RATIO = 3.0
# The largest difference is sought on fine lattices, of this order by dimension, in a few simplices.
PEAK_LATTICE, PEAK_SIMPLICES = {1: 128, 2: 24, 3: 10}, 8


class Distance:
    """Measures `u - reference` with about `budget` points in each of its stages.

    `squares` holds the integrals of the squared difference, its squared gradient, the same two
    for the reference, the area that both cover and the whole area. `peaks` holds the largest
    magnitudes of the difference and of the reference.
    """

    def __init__(
        self,
        u: Solution,
        reference: Solution | Values,
        components: Array,
        t: float | None,
        budget: float,
    ) -> None:
        self.u, self.reference, self.components, self.t = u, reference, components, t
        self.extent = float(np.ptp(u.mesh.p, axis=1).max())
        self.peaks = np.zeros(2)
        self._highest: list[tuple[float, Simplices]] = []

        solutions = [u, reference] if isinstance(reference, Solution) else [u]
        tilings = [(s, s._field.pieces(self._time_of(s))) for s in solutions]
        (self.host, pieces), *guests = sorted(tilings, key=lambda pair: -len(pair[1].simplices))
        self.quadrature = self.host._triangulation.quadrature
        pieces = with_local_degrees(self.quadrature, pieces)
        for guest, theirs in guests:
            vertices = corners(guest._triangulation.quadrature, theirs.simplices)
            pieces = follow(self.quadrature, pieces, vertices, SIZE_RATIO)
        simplices, ceilings = pieces.simplices, pieces.degrees.astype(int) + 3
        counts = np.minimum(ceilings, FIRST_COUNT[u._dim])

        cubature = Cubature(self.quadrature, self._integrand, self._allowed, budget)
        kept, weights, correction = self._sample(cubature, simplices, 2.0 * counts**u._dim)
        found = cubature.total(simplices[kept], counts[kept], ceilings[kept], weights)
        self.squares = found * correction
        self._seek_peaks(simplices, 1)
        for _, simplex in sorted(self._highest, key=lambda pair: -pair[0])[:PEAK_SIMPLICES]:
            self._seek_peaks(simplex, PEAK_LATTICE[u._dim])

    def _sample(
        self, cubature: Cubature, simplices: Simplices, costs: Array
    ) -> tuple[Array, Array, Array | float]:
        """Return the simplices to integrate with care, the weights that keep the sum fair, and
        the factors that take the luck of the draw out of each sum.

        If all would cost too much, a cheap rule looks at each. Those with a large share of a norm
        are all kept, and the rest are drawn in proportion to their share.
        """
        if costs.sum() <= 2 * cubature.budget:
            return np.arange(len(costs)), np.ones(len(costs)), 1.0
        rough = cubature.each(simplices, np.full(len(costs), 2))
        shares = rough / np.maximum(rough.sum(axis=1, keepdims=True), np.finfo(float).tiny)
        shares = shares[:4].sum(axis=0) + shares[5] + 1 / len(costs)
        chances = np.minimum(shares * cubature.budget / (shares @ costs), 1)
        # Evenly through a shuffled list, which cannot fall in step with a structured mesh.
        order = np.random.default_rng(0).permutation(len(costs))
        drawn = np.diff(np.floor(chances[order].cumsum() + 0.5), prepend=0) > 0
        kept = np.sort(order[drawn])
        drawn_sums = rough[:, kept] @ (1 / chances[kept])
        correction = np.divide(
            rough.sum(axis=1), drawn_sums, np.ones(len(rough)), where=drawn_sums > 0
        )
        return kept, 1 / chances[kept], correction

    def _allowed(self, squares: Array) -> Array:
        gradient = squares[3] + squares[2] / self.extent**2
        floors = [VALUE_NOISE**2 * squares[2], GRADIENT_NOISE**2 * gradient, 0, gradient]
        return TOLERANCE * (squares + [*floors, np.inf, np.inf])

    def _integrand(self, simplices: Simplices, count: int, points: Points) -> Array:
        if isinstance(self.reference, Solution):
            truth = self._jets(self.reference, points, True)
        else:
            function, barycentric = self.reference, simplex_rule(self.u._dim, count)[0]
            steps = safe_steps(corners(self.quadrature, simplices), barycentric, self.extent)
            truth = jets_by_differences(lambda x: function(x, self.t), points.x, steps)
        squares = self._squares(simplices, self._jets(self.u, points, True), truth)
        rows = [row for square in squares for row in (square[0], square[1:].sum(axis=0))]
        shared = ~np.isnan(rows[0])
        return np.array([*np.where(shared, rows, 0), shared, np.ones(len(points))])

    def _seek_peaks(self, simplices: Simplices, order: int) -> None:
        """Look at lattice points, which unlike Gauss points reach the corners and the boundary."""
        barycentric = lattice(self.u._dim, order).points
        step = CHUNK // barycentric.shape[1]
        for start in range(0, len(simplices), step):
            chunk = simplices[start : start + step]
            # Just inside, since a callable may jump or be infinite on the boundary itself.
            vertices = corners(self.quadrature, chunk)
            rounding = np.spacing(np.abs(vertices).max(axis=(0, 2))) / diameters(vertices)
            shrink = np.clip(64 * rounding, 1e-9, 0.5)[:, None, None]
            inward = chunk.vertices.mean(axis=1, keepdims=True) - chunk.vertices
            inner = Simplices(chunk.cells, chunk.vertices + shrink * inward)
            points = self.quadrature.place(inner, barycentric)
            if isinstance(self.reference, Solution):
                truth = self._jets(self.reference, points, False)
            else:
                truth = self.reference(points.x, self.t)[:, None]
            self._squares(chunk, self._jets(self.u, points, False), truth)

    def _squares(self, simplices: Simplices, jets: Array, truth: Array) -> Array:
        """Return the squares (2, 1 or 1 + dim, n) of difference and reference, and note peaks."""
        jets, truth = jets[self.components], truth[self.components]
        squares = np.array([(np.abs(part) ** 2).sum(axis=0) for part in (jets - truth, truth)])
        values = np.where(np.isnan(squares[0, 0]), 0, squares[:, 0])
        highest = np.sqrt(values.reshape(2, len(simplices), -1).max(axis=2))
        self.peaks = np.maximum(self.peaks, highest.max(axis=1))
        for row in np.argsort(highest[0])[-PEAK_SIMPLICES // 2 :]:
            self._highest.append((highest[0, row], simplices[[row]]))
        return squares

    def _jets(self, solution: Solution, points: Points, gradient: bool) -> Array:
        if not same_mesh(solution.mesh, self.host.mesh):
            points = solution._locator.locate(points.x)
        return solution._jets(points, self._time_of(solution), gradient)

    def _time_of(self, solution: Solution) -> float | None:
        return None if solution.time is None else solution._moment(self.t)
