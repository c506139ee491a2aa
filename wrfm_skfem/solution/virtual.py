"""The virtual motion whose work gives a reaction: one on what is asked about, zero on other holds.

Any such function gives the true solution's reaction. The one of least energy passes on the least
of a computed solution's error, and is a rigid motion where statics alone decides.
"""

from functools import cached_property
from math import comb, factorial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..domain.points import Points
from ..domain.triangulation import barycentric_gradients
from ..errors import WRFMError
from ..problem.constraints import LinearConstraint
from ..problem.description import Description
from ..problem.forms import Coefficients, total
from .elements import ElementField
from .elements_shapes import shape_functions
from .lagrange import barycentric_nodes, nodal_field

# The degree is the highest up to this that keeps the unknowns below that.
USUAL_DEGREE, UNKNOWNS = 3, 10_000
# Supports that share a cell need more, by dimension up to this.
HIGHEST_DEGREE = {1: 12, 2: 8, 3: 5}
# Beside the energy: the mass that holds a motion which nothing else does, and a constraint's slack.
MASS, SLACK = 1e-13, 1e-13
# The motion must meet each constraint to this share.
MET = 1e-6


def virtual_motions(problem: Description, held: Array, facets: Array, asked: Array) -> ElementField:
    """Return one motion per component, side by side as components * components.

    `held` (components, facets + 1) marks where something holds a component. The motion is one on
    those among `facets` (a mask), and on the constraints that are `asked` (a mask).
    """
    dim, unknowns = problem.dim, problem.size * len(problem.triangulation) / factorial(problem.dim)
    first = int(np.clip((UNKNOWNS / unknowns) ** (1 / dim), 1, USUAL_DEGREE))
    for degree in range(first, HIGHEST_DEGREE[dim] + 1):
        space = _Space(problem, degree)
        if (values := space.motions(held, facets, asked)) is not None:
            return nodal_field(problem.triangulation, degree, space.dofs, values)
        if unknowns * degree**dim > 10 * UNKNOWNS:
            break
    raise WRFMError(
        "The supports and held facets lie too close together for this mesh to tell their "
        "reactions apart. Refine the mesh, or ask for them together."
    )


class _Space:
    """Continuous Lagrange elements on the simplices of the mesh, for each component."""

    def __init__(self, problem: Description, degree: int) -> None:
        self.problem, self.degree, self.triangulation = problem, degree, problem.triangulation
        self.steps = np.rint(degree * barycentric_nodes(problem.dim, degree)).astype(int)
        # A node is named by its simplex's vertices, each as often as its share.
        repeated = [np.repeat(np.arange(len(steps)), steps) for steps in self.steps.T]
        names = np.sort(self.triangulation.vertices[:, repeated], axis=2).reshape(-1, degree)
        numbers = np.unique(names, axis=0, return_inverse=True)[1]
        self.dofs = numbers.reshape(-1, comb(degree + problem.dim, degree)).T
        self.count = int(numbers.max()) + 1

    def motions(self, held: Array, facets: Array, asked: Array) -> Array | None:
        """Return the nodal values, or None if the constraints cannot all be met."""
        size, constraints = self.problem.size, self.problem.constraints
        values: Array = np.zeros((size, self.count, size))
        fixed = np.repeat(~self.problem.has_trace[:, None], self.count, axis=1)
        for a in range(size):
            # A node between a facet that is asked about and another takes its share, so that
            # the motions of all holds add up to one.
            touching = self._on_facets @ held[a]
            values[a, :, a] = self._on_facets @ (held[a] & facets) / np.maximum(touching, 1)
            fixed[a] |= touching > 0
        values, free = values.reshape(-1, size), np.flatnonzero(~fixed)
        rows = sparse.vstack([sparse.csr_array((0, len(values))), *map(self._row, constraints)])
        rows, energy = sparse.csr_array(rows), self._energy()
        goals = np.zeros((len(constraints), size))
        for index in np.flatnonzero(asked):
            goals[index, constraints[index].component] = 1
        if len(free):
            slack = -SLACK * sparse.eye_array(len(constraints))
            matrix = [[energy[free][:, free], rows[:, free].T], [rows[:, free], slack]]
            loads = np.vstack([-(energy @ values)[free], goals - rows @ values])
            solver = splu(sparse.block_array(matrix, format="csc"), "MMD_AT_PLUS_A", 1e-3)
            values = values.astype(loads.dtype)
            values[free] = solver.solve(loads)[: len(free)]
        if np.abs(rows @ values - goals).max(initial=0) > MET:
            return None
        return values.T.reshape(size * size, self.count)

    @cached_property
    def _on_facets(self) -> sparse.csr_array:
        """Counts (nodes, facets + 1) the faces of a facet that have a node."""
        sides, nodes = np.nonzero(self.steps == 0)
        shape = self.count, self.problem.mesh.nfacets + 1
        places = self.dofs[nodes].ravel(), self.triangulation.facets.T[sides].ravel() % shape[1]
        return sparse.csr_array((np.ones(len(places[0])), places), shape)

    def _shapes(self, points: Points, roots: Array) -> Array:
        """Return the jets (1 + dim, nodes, n) of the shape functions of each point's simplex."""
        assert points.reference is not None
        vertices = self.triangulation.reference[roots]
        slopes = barycentric_gradients(vertices)[:, 1:]
        local = np.einsum("nij,jn->in", slopes, points.reference - vertices[:, 0].T)
        shapes = shape_functions(self.degree, local, gradient=True)
        mapping = self.triangulation.quadrature.mapping()
        inverse = mapping.invDF(points.reference[..., None], tind=points.cells)[..., 0]
        shapes[1:] = np.einsum("ikn,nij,jdn->dkn", shapes[1:], slopes, inverse, optimize=True)
        return shapes

    def _energy(self) -> sparse.csr_array:
        """The square of the strain for a vector, and of the gradient for any other field."""
        triangulation, dim = self.triangulation, self.problem.dim
        points = triangulation.quadrature.rule(triangulation.simplices(), self.degree + 1)
        roots = np.arange(len(triangulation)).repeat(len(points) // len(triangulation))
        shapes = self._shapes(points, roots) * np.sqrt(points.weights)
        shapes[0] /= np.ptp(self.problem.mesh.p, axis=1).max()
        places = np.broadcast_arrays(np.arange(len(points)), self.dofs[:, roots])
        value, *slopes = (
            sparse.csr_array((part.ravel(), [p.ravel() for p in places]), (len(points), self.count))
            for part in shapes
        )
        plain, blocks = sum(d.T @ d for d in slopes) + MASS * (value.T @ value), []
        for size in self.problem.layout:
            blocks.append(sparse.block_diag([plain] * size))
            if size == dim > 1:
                blocks[-1] += sparse.block_array([[b.T @ a for b in slopes] for a in slopes])
        return sparse.csr_array(sparse.block_diag(blocks) / plain.diagonal().mean())

    def _row(self, constraint: LinearConstraint) -> sparse.csr_array:
        """Return a constraint on the shape functions. That of a support takes a mean."""
        triangulation = self.triangulation
        samples: list[tuple[Points, Coefficients]] = []
        if constraint.patch is not None:
            points = constraint.patch.rule(triangulation.simplices(), self.degree + 2)[0]
            samples = [(points, {(constraint.component or 0, 0): 1.0})]
        else:
            for term in constraint.terms:
                mask = (
                    np.ones(self.problem.mesh.nelements, bool) if term.mask is None else term.mask
                )
                if term.on_facets:
                    simplices = triangulation.facet_faces(np.flatnonzero(mask))
                else:
                    simplices = triangulation.simplices(mask[triangulation.cells])
                points = triangulation.quadrature.rule(simplices, self.degree + 4)
                samples.append((points, total([term], points, self.problem.start)))
        row: Array = np.zeros((self.problem.size, self.count), dtype=self.problem.dtype)
        for points, coefficients in samples:
            roots = self._field.leaves_under(points)
            shapes = self._shapes(points, roots) * points.weights
            for (a, i), coefficient in coefficients.items():
                np.add.at(row[a], self.dofs[:, roots], coefficient * shapes[i])
        scale = np.abs(row).sum() if constraint.patch is None else 1
        return sparse.csr_array(row.reshape(1, -1) / (scale or 1))

    @cached_property
    def _field(self) -> ElementField:
        return nodal_field(self.triangulation, self.degree, self.dofs, np.zeros((0, self.count)))
