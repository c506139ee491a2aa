"""Periodic sides whose faces do not match: the target takes its values from the source."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays import Array
from ..domain.inverse_map import InverseMap
from ..domain.mortar import COINCIDENT, overlaps
from ..domain.points import Quadrature, Simplices, determinant
from ..domain.rules import simplex_rule
from .faces import Faces, face_nodes, face_shapes_at

# A face is bisected if it is this many times as wide as one opposite.
UNEVEN = 3.0
# An overlap below this share of the smaller face is rounding.
SLIVER = 1e-8
# An entry below this is rounding, and would only fill the matrix.
ROUNDING = 1e-14


class Overlay:
    """The parts in which the `targets` are covered by the `sources`, once those are shifted.

    Each part lies in the faces `on_target` and `on_source` (n,), and has `vertices` (n, dim, dim)
    in the barycentric coordinates of the first.
    """

    def __init__(self, quadrature: Quadrature, sources: Faces, targets: Faces, shift: Array):
        self.quadrature, self.sources, self.targets = quadrature, sources, targets
        self.shift, dim = shift, quadrature.dim
        lattice, corners, reaches = face_nodes(dim, 2)[1], [], []
        for side in (targets, sources):
            ends, nodes = (
                quadrature.place(side.simplices, at.T).x.T.reshape(len(side), -1, dim)
                for at in (np.eye(dim), lattice)
            )
            bends = np.abs(nodes - lattice @ ends).max(axis=(1, 2))
            corners.append(ends)
            reaches.append(2 * bends + COINCIDENT * np.ptp(quadrature.mesh.p, axis=1).max())
        units = (np.broadcast_to(np.eye(dim), ends.shape) for ends in corners)
        first, second, own, other = overlaps(corners[0] - shift, corners[1], *units, *reaches)  # type: ignore[call-arg]
        kept = np.maximum(np.abs(determinant(own)), np.abs(determinant(other))) > SLIVER
        self.on_target, self.on_source, self.vertices = first[kept], second[kept], own[kept]

    def too_wide(self) -> Array:
        """Return the elements whose face is much wider than one that it overlaps."""
        pair = self.targets[self.on_target], self.sources[self.on_source]
        widths = [np.ptp(faces.corners, axis=1).max(axis=1) for faces in pair]
        return np.append(*(pair[k].elements[widths[k] > UNEVEN * widths[1 - k]] for k in (0, 1)))

    def conditions(self, degree: int, unknowns: Array, taken: Array) -> tuple[csr_array, csr_array]:
        """Return rows that say u(target) = u(source), over each side's nodes face by face.

        Each of the target's `unknowns` (faces, nodes) has one, unless it is `taken` (a mask). On
        the rim of a face the values agree. Within it the lowest moments do, which keeps the flux.
        """
        dim, lattice = self.quadrature.dim, face_nodes(self.quadrature.dim, degree)[1]
        across = self._across(np.broadcast_to(lattice, (len(self.vertices), *lattice.shape)))
        # Each node is read in the source face that it lies deepest in.
        numbers = unknowns[self.on_target]
        parts, nodes = np.nonzero(~lattice.all(axis=1) & ~taken[numbers])
        order = np.argsort(-np.nan_to_num(across[:, parts, nodes].min(axis=0), nan=-np.inf))
        best = order[np.unique(numbers[parts, nodes][order], return_index=True)[1]]
        parts, nodes = parts[best], nodes[best]
        shapes = np.eye(len(lattice))[nodes], face_shapes_at(degree, across[:, parts, nodes]).T
        rims = self._rows(np.arange(len(parts)), parts, shapes)

        barycentric, weights = simplex_rule(dim - 1, degree + 1)
        points, inner = barycentric.T @ self.vertices, lattice[lattice.all(axis=1)]
        tests = (points[:, None] ** np.rint(degree * inner - 1)[:, None]).prod(axis=3)
        tests *= np.abs(determinant(self.vertices))[:, None, None] * weights
        moments = [
            tests @ face_shapes_at(degree, at.reshape(dim, -1)).T.reshape(*points.shape[:2], -1)
            for at in (points.transpose(2, 0, 1), self._across(points))
        ]
        # Solved for the face's own inner nodes, so that each of them is in one row only.
        own = np.zeros((len(self.targets), len(inner), len(inner)))
        np.add.at(own, self.on_target, moments[0][..., lattice.all(axis=1)])
        inverses = np.linalg.inv(own)[self.on_target]
        rows = len(inner) * self.on_target[:, None] + np.arange(len(inner))
        parts = np.arange(len(points)).repeat(len(inner))
        within = self._rows(rows.ravel(), parts, [np.vstack(inverses @ each) for each in moments])
        target, source = (csr_array(vstack(pair)) for pair in zip(rims, within, strict=True))
        return target, source

    def _rows(self, rows: Array, parts: Array, entries: Sequence[Array]) -> Iterator[csr_array]:
        """Yield for each side the sum of `entries` (n, nodes) on the faces of some `parts`."""
        sides = (self.on_target, len(self.targets)), (self.on_source, len(self.sources))
        for own, (faces, count) in zip(entries, sides, strict=True):
            nodes = own.shape[1]
            places = rows.repeat(nodes), (nodes * faces[parts, None] + np.arange(nodes)).ravel()
            own = np.where(np.abs(own) > ROUNDING, own, 0).ravel()
            yield csr_array((own, places), (rows.max(initial=-1) + 1, nodes * count))

    def _across(self, points: Array) -> Array:
        """Take points (parts, n, dim) of the target faces to the source faces: (dim, parts, n)."""
        near, far = self.targets.simplices[self.on_target], self.sources.simplices[self.on_source]
        dim, count = self.quadrature.dim, points.shape[1]
        own = Simplices(near.cells.repeat(count), (points @ near.vertices).reshape(-1, 1, dim))
        x = self.quadrature.place(own, np.ones((1, 1))).x - self.shift[:, None]
        reference = InverseMap(self.quadrature.mesh)(x, far.cells.repeat(count))
        offsets = reference.T.reshape(points.shape) - far.vertices[:, :1]
        edges = far.vertices[:, 1:] - far.vertices[:, :1]
        along = (offsets @ np.linalg.pinv(edges)).transpose(2, 0, 1)
        return np.vstack([1 - along.sum(axis=0, keepdims=True), along])
