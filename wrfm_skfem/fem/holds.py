"""Slips, conductors, joints, supports and constraints, as conditions on the unknowns of a space."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import pinv
from scipy.sparse import csr_array, vstack
from skfem.assembly import Dofs

from ..arrays import Array
from ..domain.points import Points, Simplices
from ..problem.description import Description
from ..problem.dirichlet import Slip
from ..problem.forms import Term
from ..problem.joints import Joint
from ..problem.supports import SupportPatch
from ..solution.elements_shapes import shape_functions
from .elimination import Elimination
from .faces import Faces, face_moments, face_nodes, face_shapes
from .grid import RefinedMesh

# What is left of a tie that others imply: rounding.
IMPLIED = 1e-10
# Sides that meet at less than this angle share one normal at the node. Second-order facets on a
# smooth curve meet at up to 11 degrees.
SMOOTH_ANGLE = {"straight": 1e-6, "curved": np.radians(20)}

HeldValues = Callable[[float | None], Array]


class Holds:
    """What holds the model beyond values on facets. `fixed` marks the unknowns that those set.

    Conditions at nodes are eliminated. The `functionals` (constraints, unknowns) remain, and
    `assemble` gives such a row from linear terms.
    """

    def __init__(
        self,
        problem: Description,
        grid: RefinedMesh,
        dofs: list[Dofs],
        fixed: Array,
        assemble: Callable[[list[Term]], Array],
    ) -> None:
        self.problem, self.grid, self.dofs = problem, grid, dofs
        self.offsets, self.size = np.cumsum([0] + [int(each.N) for each in dofs]), len(fixed)
        self.count = max(each.element.maxdeg for each in dofs) + 2
        self.elimination = Elimination(fixed)
        self._data: list[HeldValues] = []
        # For each conductance: its joint and component, a rule, and the unknowns on both sides.
        self.contacts: list[tuple[Joint, int, Points, Array, Array]] = []
        self._terminals: list[int] = []
        # The unknowns on periodic targets that have their value already.
        self._taken = fixed.copy()
        for joint in sorted(problem.joints, key=lambda joint: joint in grid.unlike):
            twins = None if joint in grid.unlike else grid.twins(joint)
            if twins:
                self._join(joint, *twins)
            else:
                self._project(joint)
        for conductor in problem.dirichlet.conductors:
            faces = grid.faces(np.flatnonzero(conductor.facets))
            own = np.unique(self._unknowns(faces, conductor.component))
            self._terminals.append(own[0])
            nodes, first = self._picking(own), self._picking(np.full_like(own, own[0]))
            self._tie(nodes, first, 1.0, lambda t, own=own: 0.0 * own)  # type: ignore[misc]
        for slip in problem.dirichlet.slips:
            faces = grid.faces(np.flatnonzero(slip.facets))
            points = self._rule(faces)
            self._slide_at_rims(slip, faces, points)
            self._slide_within(slip, faces, points)
        means: dict[SupportPatch, tuple[Array, Points]] = {}
        rows = [csr_array((0, self.size))]
        for each in problem.constraints:
            if each.patch is None:
                rows.append(csr_array(assemble(each.terms)[None]))
                continue
            if each.patch not in means:
                means[each.patch] = self._mean_rule(each.patch)
            rows.append(self._mean(*means[each.patch], each.component or 0))
        self.functionals = csr_array(vstack(rows))

    def meet(self, u: Array, t: float | None, *, homogeneous: bool = False) -> Array:
        """Return `u` changed to meet all holds. Its fixed unknowns stay."""
        u = self.elimination.meet(u, None if homogeneous else [data(t) for data in self._data])
        if not self.problem.constraints:
            return u
        values = [0 if homogeneous else each.value(t) for each in self.problem.constraints]
        columns, inverse = self._lift
        return u + columns @ (inverse @ (values - self.functionals @ u))

    def contact(self, t: float | None) -> csr_array:
        """Return the matrix of the integrals of conductance [u] [v]."""
        matrix = csr_array((self.size, self.size))
        for joint, a, points, source, target in self.contacts:
            assert joint.conductance is not None
            shapes = self._shapes(a)[0]
            weights = (joint.conductance(points.x, t)[a] * points.weights).reshape(len(source), -1)
            jumps, both = np.vstack([shapes, -shapes]), np.hstack([target, source])
            local = (jumps * weights[:, None]) @ jumps.T
            rows, columns = np.broadcast_arrays(both[:, :, None], both[:, None])
            matrix += csr_array((local.ravel(), (rows.ravel(), columns.ravel())), matrix.shape)
        return matrix

    def load(self, t: float | None) -> Array:
        """Return the net sources of the conductors. A test is constant on each."""
        fluxes = np.array([each.flux(t) for each in self.problem.dirichlet.conductors])
        vector = np.zeros(self.size, dtype=fluxes.dtype)
        vector[self._terminals] = fluxes
        return vector

    @cached_property
    def _lift(self) -> tuple[csr_array, Array]:
        """Functions that meet the conditions at nodes, and how they combine to unit functionals."""
        trial = self.elimination.trial
        rows = self.functionals @ trial
        read = np.unique(rows.indices)
        dense = rows[:, read].toarray()
        norms = np.linalg.norm(dense, axis=1)
        norms[norms == 0] = 1
        return trial[:, read], pinv(dense / norms[:, None]) / norms if len(read) else dense.T

    def _unknowns(self, faces: Faces, component: int) -> Array:
        return self.offsets[component] + faces.dofs(self.dofs[component])

    def _rule(self, faces: Faces) -> Points:
        return self.grid.triangulation.quadrature.rule(faces.simplices, self.count)

    def _shapes(self, component: int) -> tuple[Array, Array]:
        return face_shapes(self.grid.dim, self.dofs[component].element.maxdeg, self.count)

    def _at_nodes(self, values: Array, component: int) -> Array:
        """Take data (..., points) on a rule to the nodes (..., faces * nodes), face by face."""
        projection = self._shapes(component)[1]
        rows = values.shape[:-1]
        return (values.reshape(*rows, -1, projection.shape[1]) @ projection.T).reshape(*rows, -1)

    def _join(self, joint: Joint, sources: Faces, targets: Faces) -> None:
        points = self._rule(targets)
        for a in np.flatnonzero(self.problem.has_trace).tolist():
            degree = self.dofs[a].element.maxdeg
            gaps = targets.nodes(degree)[:, :, None] - joint.shift - sources.nodes(degree)[:, None]
            across = np.abs(gaps).sum(axis=3).argmin(axis=2)
            source = np.take_along_axis(self._unknowns(sources, a), across, axis=1)
            target = self._unknowns(targets, a)
            if joint.tied[a]:

                def offsets(t: float | None, a: int = a) -> Array:
                    return self._at_nodes(joint.offset(points.x, t)[a], a)

                self._tie(self._picking(target), self._picking(source), joint.factor, offsets)
                self._taken[target] |= joint.periodic
            elif joint.conductance is not None and not joint.is_crack:
                self.contacts.append((joint, a, points, source, target))

    def _project(self, joint: Joint) -> None:
        """Tie periodic sides whose faces do not match."""
        overlay = self.grid.overlay(joint)
        points = self._rule(overlay.targets)
        for a in np.flatnonzero(joint.tied).tolist():
            source, target = (self._unknowns(f, a) for f in (overlay.sources, overlay.targets))
            rows, across = overlay.conditions(self.dofs[a].element.maxdeg, target, self._taken)
            self._taken[target] = True

            def offsets(t: float | None, a: int = a, rows: csr_array = rows) -> Array:
                return rows @ self._at_nodes(joint.offset(points.x, t)[a], a)

            sides = rows @ self._picking(target), across @ self._picking(source)
            self._tie(*sides, joint.factor, offsets)

    def _picking(self, unknowns: Array) -> csr_array:
        places = np.arange(unknowns.size), unknowns.ravel()
        return csr_array((np.ones(unknowns.size), places), (unknowns.size, self.size))

    def _tie(
        self, target: csr_array, source: csr_array, factor: complex, offsets: HeldValues
    ) -> None:
        self.elimination.add(target - factor * source, target - source / factor, IMPLIED)
        self._data.append(offsets)

    def _slide_at_rims(self, slip: Slip, faces: Faces, points: Points) -> None:
        """Hold each node on the rim of a face in the directions that the normals around it span."""
        mesh, first = self.problem.mesh, slip.components[0]
        angle = SMOOTH_ANGLE["straight" if mesh.affine else "curved"]
        lattice = face_nodes(self.grid.dim, self.dofs[first].element.maxdeg)[1]
        rim = np.tile(~lattice.all(axis=1), len(faces))
        nodes, owners = np.unique(faces.dofs(self.dofs[first]).ravel()[rim], return_inverse=True)
        normals = self._at_nodes(points.normals, first).T[rim]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        # A mean normal that weighs faces by their size lets nothing leak past a slight kink.
        areas = points.weights.reshape(len(faces), -1).sum(axis=1).repeat(len(owners) // len(faces))
        weighted = areas[:, None] * normals
        counts, spans = np.zeros((2, len(nodes), self.grid.dim, self.grid.dim))
        np.add.at(counts, owners, normals[:, :, None] * normals[:, None])
        np.add.at(spans, owners, normals[:, :, None] * weighted[:, None])
        spread, (sizes, directions) = np.linalg.eigvalsh(counts), np.linalg.eigh(spans)
        node, rank = np.nonzero(spread > np.tan(angle / 2) ** 2 * spread[:, -1:])
        held = directions[node, :, rank]
        unknowns = self.offsets[slip.components] + nodes[node, None]
        places = np.arange(len(node)).repeat(self.grid.dim), unknowns.ravel()
        rows = csr_array((held.ravel(), places), (len(node), self.size))

        def values(t: float | None) -> Array:
            found = self._at_nodes(slip.value(points.x, t)[0], first)[rim]
            moments = np.zeros(spans.shape[:2], dtype=found.dtype)
            np.add.at(moments, owners, weighted * found[:, None])
            return (held * moments[node]).sum(axis=1) / sizes[node, rank]

        self.elimination.add(rows, rows, np.sin(angle / 2))
        self._data.append(values)

    def _slide_within(self, slip: Slip, faces: Faces, points: Points) -> None:
        """Hold moments of u·n on each face. Values at its nodes would give order 3/2 on a curve."""
        first, dim = slip.components[0], self.grid.dim
        tests = face_moments(dim, self.dofs[first].element.maxdeg, self.count)
        if not len(tests):
            return
        weights = points.weights.reshape(len(faces), 1, -1)
        tests = tests * weights / weights.sum(axis=2, keepdims=True)
        normals = points.normals.reshape(dim, len(faces), 1, -1)
        entries = (tests * normals) @ self._shapes(first)[0].T
        unknowns = np.array([self._unknowns(faces, a) for a in slip.components])[:, :, None]
        numbers = np.arange(tests[..., 0].size).reshape(len(faces), -1, 1)
        places = tuple(np.broadcast_to(each, entries.shape).ravel() for each in (numbers, unknowns))
        rows = csr_array((entries.ravel(), places), (numbers.size, self.size))
        self.elimination.add(rows, rows, IMPLIED)
        self._data.append(
            lambda t: (tests @ slip.value(points.x, t).reshape(len(faces), -1, 1)).ravel()
        )

    def _mean_rule(self, patch: SupportPatch) -> tuple[Array, Points]:
        """Return the elements under the points of a support's mean, and those points."""
        grid = self.grid
        points, elements = patch.rule(Simplices(grid.cells, grid.reference), self.count - 1)
        return elements, points

    def _mean(self, elements: Array, points: Points, component: int) -> csr_array:
        dofs, grid = self.dofs[component], self.grid
        assert points.reference is not None
        local = grid.tree.local(grid.leaves[elements], points.reference)
        values = shape_functions(dofs.element.maxdeg, local)[0] * points.weights
        unknowns = self.offsets[component] + dofs.element_dofs[:, elements]
        return csr_array(np.bincount(unknowns.ravel(), values.ravel(), self.size)[None])
