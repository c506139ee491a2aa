"""A problem's strong form, with what is needed to weigh its rows whatever the units."""

import numpy as np

from ..arrays import Array
from ..domain.chart import Chart
from ..domain.points import Points
from ..errors import WRFMError
from ..problem.description import Description
from ..problem.strong import MultiIndex, strong_form

# Cells in which the coefficients' sizes are read.
SAMPLED_CELLS = 500
# A normal with less than this on an axis lies across that axis but for rounding.
SLANT = 1e-8


class PointEquations:
    """`sizes` holds the mean magnitude of each factor of the operator. `walls` (facets + 1,) marks
    the boundary and interior Dirichlet facets."""

    def __init__(self, problem: Description) -> None:
        self.form, self.size, self.dim = strong_form(problem), problem.size, problem.dim
        self.dtype, self.has_trace = problem.dtype, problem.has_trace
        triangulation = problem.triangulation
        self.chart = Chart.of(triangulation, upright=True)
        outer = np.append(problem.mesh.f2t[1] < 0, False)
        fixed = problem.dirichlet.fixed[self.has_trace]
        if (~outer & fixed.any(axis=0) & ~fixed.all(axis=0)).any():
            raise WRFMError(
                "Random features take Dirichlet data on interior facets only for all components "
                "at once. Fix them all there, or use solve_fem."
            )
        self.walls = outer | fixed.any(axis=0)
        some = triangulation.simplices(slice(None, None, -(-len(triangulation) // SAMPLED_CELLS)))
        factors = self.form.operator(triangulation.quadrature.rule(some, 3))
        self.sizes = {key: float(np.abs(value).mean()) for key, value in factors.items()}

    def scales(self, lengths: Array) -> tuple[Array, Array]:
        """Return a unit for each component, and a factor for each equation, that make the largest
        terms one for functions that vary over these lengths per axis."""
        terms = np.zeros((self.size, self.size))
        for (a, b, index), size in self.sizes.items():
            terms[a, b] = max(terms[a, b], size / (lengths**index).prod())
        units = np.ones(self.size)
        # A pressure takes the size at which it balances the other terms.
        for b in np.flatnonzero(~self.has_trace).tolist():
            a = int(terms[:, b].argmax())
            units[b] = (terms[a, self.has_trace].max() / terms[a, b]) or 1.0
        largest = (terms * units).max(axis=1)
        return units, 1 / np.where(largest > 0, largest, 1.0)

    def wave(self, lengths: Array) -> float:
        """Return the wave number, per such length, at which the highest terms meet the lowest."""
        highest = [(size, index) for (*_, index), size in self.sizes.items() if size > 0]
        order = self.form.order
        top = [s / (lengths**index).prod() for s, index in highest if sum(index) == order]
        plain = [size for size, index in highest if not any(index)]
        return float((max(plain) / max(top)) ** (1 / order)) if order and top and plain else 0.0

    def across(self, points: Points) -> Array:
        """Return the order (components,) of the equations across the faces under the points."""
        slanted = np.abs(points.normals).max(axis=1) > SLANT
        orders = np.zeros(self.size, dtype=int)
        for _, b, index in self.sizes:
            orders[b] = max(orders[b], slanted @ np.array(index))
        return orders

    def sources(self, spacing: Array) -> tuple[Points, Array] | None:
        """Return all sheet and point sources as points with strengths (equations, n).

        On a sheet the points are about `spacing` apart on each axis.
        """
        triangulation = self.chart.triangulation
        found = [(source.point, source()[:, None]) for source in self.form.sources]
        for sheet in self.form.sheets:
            faces = triangulation.facet_faces(np.flatnonzero(sheet.facets))
            corners = triangulation.quadrature.place(faces, np.eye(self.dim)).x
            spans = np.ptp(corners.reshape(self.dim, len(faces), -1), axis=2) / spacing[:, None]
            points = triangulation.quadrature.rule(faces, spans.max(axis=0).astype(int) + 2)
            found.append((points, sheet.density(points) * points.weights))
        if not found:
            return None
        places = Points.join([Points(p.x, p.cells, p.reference) for p, _ in found])
        return places, np.hstack([strengths for _, strengths in found])


def normal_derivative(normals: Array, order: int) -> dict[MultiIndex, Array]:
    """Return the factors of a derivative along the normals (dim, n)."""
    factors = {(0,) * len(normals): np.ones(normals.shape[1])}
    for _ in range(order):
        last, factors = factors, {}
        for index, factor in last.items():
            for axis, row in enumerate(normals):
                key = (*index[:axis], index[axis] + 1, *index[axis + 1 :])
                factors[key] = factors.get(key, 0) + factor * row
    return {index: factor for index, factor in factors.items() if factor.any()}
