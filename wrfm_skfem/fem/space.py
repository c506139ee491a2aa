"""A problem on one grid with elements of one degree: its unknowns, matrices and loads."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import block_diag, csr_array
from scipy.sparse.linalg import splu
from skfem.assembly import Dofs

from ..arrays import Array
from ..clock import check_deadline
from ..problem.description import Description
from ..problem.forms import Coefficients, Term, total
from ..solution.elements import ElementField
from ..solution.elements_shapes import lagrange, shape_functions
from .assembly import assemble_matrix, assemble_vector
from .batches import ElementBatch, Shapes, cell_batches, face_batches
from .faces import slit
from .grid import RefinedMesh
from .holds import Holds

# Tables of shape functions that are kept for the next matrix or load. Each takes up to 30 MB.
KEPT_BASES = 24


def pressures(problem: Description) -> Array:
    """Mark the components that constrain the derivatives of another and have no diffusion.

    They get one degree less, which makes the Taylor-Hood pair.
    """
    found = np.zeros(problem.size, dtype=bool)
    if problem.size > 1:
        triangulation = problem.triangulation
        points = triangulation.quadrature.rule(triangulation.simplices(), 1)
        keys = total(problem.operator, points, problem.time and problem.time[1])
        diffusive = {a for a, i, b, j in keys if a == b and i and j}
        for a, i, b, j in keys:
            found[b] |= bool(i) != bool(j) and a in diffusive and b not in diffusive
    return found


class ElementSpace:
    """The unknowns run component by component, each from `offsets[a]` on."""

    def __init__(
        self, problem: Description, grid: RefinedMesh, degree: int, lowered: Array
    ) -> None:
        self.problem, self.grid, self.degree, self.lowered = problem, grid, degree, lowered
        self.degrees = [degree - int(lower) for lower in lowered]
        numbered = {d: Dofs(grid.mesh, lagrange(grid.dim, d)) for d in set(self.degrees)}
        if interfaces := [joint.target for joint in problem.joints if not joint.periodic]:
            for dofs in numbered.values():
                slit(dofs, grid.vertices, np.isin(grid.facets, np.concatenate(interfaces)))
        self.dofs = [numbered[d] for d in self.degrees]
        self.offsets = np.cumsum([0] + [int(dofs.N) for dofs in self.dofs])
        self.size = int(self.offsets[-1])
        self.components = np.repeat(np.arange(len(lowered)), np.diff(self.offsets))
        self._basis = lru_cache(KEPT_BASES)(ElementBatch.basis)

        self.cells = cell_batches(grid, degree)
        wanted = np.zeros(problem.mesh.nfacets + 1, dtype=bool)
        functionals = [
            term for each in problem.constraints for term in each.terms if term.on_facets
        ]
        for term in problem.facet_operator + problem.facet_load + functionals:
            wanted |= term.mask  # type: ignore[arg-type]
        self.faces = face_batches(grid, wanted, degree)
        self._held = face_batches(grid, problem.dirichlet.fixed.max(axis=0), degree)

    def basis(self, batch: ElementBatch, component: int) -> Shapes:
        return self._basis(batch, self.dofs[component])

    def coefficients(
        self, terms: list[Term], t: float | None
    ) -> Iterator[tuple[ElementBatch, Coefficients]]:
        for batches, on_facets in ((self.cells, False), (self.faces, True)):
            chosen = [term for term in terms if term.on_facets == on_facets]
            for batch in batches if chosen else []:
                check_deadline()
                yield batch, total(chosen, batch.points, t)

    def matrix(self, terms: list[Term], t: float | None) -> csr_array:
        return assemble_matrix(self.coefficients(terms, t), self.basis, self.offsets)

    def operator(self, t: float | None) -> csr_array:
        matrix = self.matrix(self.problem.operator + self.problem.facet_operator, t)
        return matrix + self.holds.contact(t) if self.holds and self.holds.contacts else matrix

    @cached_property
    def holds(self) -> Holds | None:
        if not self.problem.holds:
            return None

        def row(terms: list[Term]) -> Array:
            parts = self.coefficients(terms, self.problem.start)
            return assemble_vector(parts, self.basis, self.offsets)

        return Holds(self.problem, self.grid, self.dofs, self.fixed, row)

    def row_sums(self) -> Array:
        """Return a(1, v) for each test of a steady problem, with the 1 in its own component."""
        terms = self.problem.operator + self.problem.facet_operator
        parts = (
            (batch, {key[:2]: value for key, value in found.items() if key[2:] == (key[0], 0)})
            for batch, found in self.coefficients(terms, None)
        )
        return assemble_vector(parts, self.basis, self.offsets)

    def load(self, t: float | None) -> Array:
        terms = self.problem.load + self.problem.facet_load
        vector = assemble_vector(self.coefficients(terms, t), self.basis, self.offsets)
        for source, values in zip(self.problem.sources, self._at_sources, strict=True):
            vector = vector + source(t)[self.components] * values
        return vector + self.holds.load(t) if self.holds else vector

    def moments(self, data: Iterator[tuple[ElementBatch, Array]]) -> Array:
        """Integrate values (components, points) on batches against every shape function."""
        parts = ((p, {(a, 0): row for a, row in enumerate(values)}) for p, values in data)
        return assemble_vector(parts, self.basis, self.offsets)  # type: ignore[arg-type]

    @cached_property
    def gram(self) -> csr_array:
        """The matrix of the L2 inner product."""
        blocks = {}
        for degree in set(self.degrees):
            a = self.degrees.index(degree)
            parts = [(batch, {(a, 0, a, 0): 1.0}) for batch in self.cells]
            own = slice(*self.offsets[a : a + 2])
            blocks[degree] = assemble_matrix(parts, self.basis, self.offsets)[own, own]  # type: ignore[arg-type]
        return block_diag([blocks[degree] for degree in self.degrees], format="csr")

    def norm(self, u: Array) -> float:
        return float(np.sqrt(abs(np.vdot(u, self.gram @ u))))

    @cached_property
    def fixed(self) -> Array:
        """Which unknowns the Dirichlet data set."""
        fixed = np.zeros(self.size, dtype=bool)
        for a, dofs in enumerate(self.dofs):
            nodes = dofs.element.doflocs
            on_face = np.column_stack([1 - nodes.sum(axis=1), nodes]).T < 1e-9
            for face, members in enumerate(on_face):
                held = self.problem.dirichlet.fixed[a, self.grid.facets[:, face]]
                fixed[self.offsets[a] + dofs.element_dofs[members][:, held]] = True
        return fixed

    def boundary_values(self, t: float | None) -> Array:
        """Return a function that meets the Dirichlet data and all holds.

        The data enter by their L2 projection, which needs no value at a jump.
        """
        values = self.moments((p, self.problem.dirichlet(p.points, t)) for p in self._held)
        values[~self.fixed] = 0
        if values.any():
            moments = values[self.fixed]
            solved = self._boundary_gram.solve(np.column_stack([moments.real, moments.imag]))
            values[self.fixed] = solved @ [1, 1j] if np.iscomplexobj(values) else solved[:, 0]
        return self.holds.meet(values, t) if self.holds else values

    def held_part(self, u: Array) -> Array:
        """Return what to take from `u` so that it meets homogeneous data and holds."""
        if self.holds is None:
            return u * self.fixed
        return u - self.holds.meet(u * ~self.fixed, None, homogeneous=True)

    @cached_property
    def _boundary_gram(self) -> splu:
        fixed = self.problem.dirichlet.fixed
        parts = (
            (batch, {(a, 0, a, 0): row[batch.points.facets] * 1.0 for a, row in enumerate(fixed)})
            for batch in self._held
        )
        gram = assemble_matrix(parts, self.basis, self.offsets)[self.fixed][:, self.fixed]  # type: ignore[arg-type]
        return splu(gram.tocsc(), diag_pivot_thresh=0)

    @cached_property
    def _at_sources(self) -> list[Array]:
        """The value of every shape function at each point source."""
        tree, found = self.grid.tree, []
        for source in self.problem.sources:
            assert source.point.reference is not None
            node = tree.descend(source.point.cells, source.point.reference)
            local = tree.local(node, source.point.reference)
            element = np.argmax(self.grid.leaves == node)
            found.append(np.zeros(self.size))
            for a, dofs in enumerate(self.dofs):
                unknowns = self.offsets[a] + dofs.element_dofs[:, element]
                found[-1][unknowns] = shape_functions(self.degrees[a], local)[0, :, 0]
        return found

    def jet(self, u: Array, batch: ElementBatch, gradient: bool = True) -> Array:
        """Return the values and gradients (components, 1 + dim, points) of `u` on a batch."""
        jets = []
        for a, dofs in enumerate(self.dofs):
            nodal = u[self.offsets[a] + dofs.element_dofs[:, batch.elements].T]
            jet = nodal @ shape_functions(self.degrees[a], batch.local, gradient)
            if gradient:
                jet[1:] = np.einsum("inq,ijnq->jnq", jet[1:], batch.inverse)
            jets.append(jet.reshape(len(jet), -1))
        return np.array(jets)

    def values(self, u: Array, batch: ElementBatch) -> Array:
        return self.jet(u, batch, gradient=False)[:, 0]

    def interpolation(self, other: "ElementSpace") -> csr_array:
        """Return the matrix that takes a function of another degree at this space's nodes."""
        pairs = zip(other.dofs, self.dofs, strict=True)
        return block_diag([_interpolation(*pair) for pair in pairs], format="csr")

    def field(self, states: Array, times: Array, errors: Array) -> ElementField:
        """Return the function with the unknowns `states` (instants, size)."""
        grid, top = self.grid, self.dofs[int(np.argmax(self.degrees))]
        parts = zip(np.split(states, self.offsets[1:-1], axis=1), self.dofs, strict=True)
        values = [part if own is top else part @ _interpolation(own, top).T for part, own in parts]
        return ElementField(
            grid.triangulation,
            grid.tree,
            self.degree,
            grid.leaves,
            grid.cells,
            top.element_dofs,
            np.stack(values, axis=1).astype(np.result_type(states, self.problem.dtype), copy=False),
            times,
            errors,
        )


def _interpolation(source: Dofs, target: Dofs) -> csr_array:
    table = shape_functions(source.element.maxdeg, target.element.doflocs.T)[0].T
    _, first = np.unique(target.element_dofs, return_index=True)
    nodes, elements = np.unravel_index(first, target.element_dofs.shape)
    rows = np.arange(target.N).repeat(table.shape[1])
    return csr_array((table[nodes].ravel(), (rows, source.element_dofs[:, elements].T.ravel())))
