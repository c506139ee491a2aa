"""A conforming split of any mesh into simplices, on which subdomains are cut."""

from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from skfem.refdom import RefHex, RefLine, RefQuad, RefTet, RefTri

from ..arrays import Array
from ..errors import MeshError
from .points import Quadrature, Simplices, determinant

# A cell whose volume is this small beside its edges is flat to rounding.
FLAT_CELL = 1e-13


class Triangulation:
    """The simplices ("roots") of a mesh: its cells, or the parts of quadrilaterals and hexahedra.

    `cells` (n,) names each root's cell and `corners` (n, dim + 1) its vertices within that cell.
    Face k of a root lies opposite its vertex k.
    """

    def __init__(self, mesh: skfem.Mesh) -> None:
        _require_supported(mesh)
        self.mesh = mesh
        self.dim: int = mesh.dim()
        self.quadrature = Quadrature(mesh)
        _require_sound_cells(mesh, self.quadrature)
        self.cells, self.corners = _split_cells(mesh)
        self.vertices: Array = mesh.t[self.corners, self.cells[:, None]]
        self.face_corners = np.array(
            [np.delete(np.arange(self.dim + 1), k) for k in range(self.dim + 1)]
        )

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def reference(self) -> Array:
        """The roots' vertices in their cells' coordinates, (n, dim + 1, dim)."""
        return self.mesh.refdom.p.T[self.corners]

    @cached_property
    def facets(self) -> Array:
        """The mesh facet under each face, (n, dim + 1), or -1 inside a cell."""
        side_of = np.full(1 << self.mesh.refdom.nnodes, -1)
        masks = np.arange(len(side_of))
        for side, members in enumerate(self.mesh.refdom.facets):
            side_of[masks & ~sum(1 << member for member in members) == 0] = side
        bits = 1 << self.corners
        sides = side_of[bits.sum(axis=1, keepdims=True) - bits]
        return np.where(sides < 0, -1, self.mesh.t2f[sides, self.cells[:, None]])

    @cached_property
    def neighbours(self) -> Array:
        """The root beyond each face, (n, dim + 1), or -1 on the boundary."""
        if len(self) == self.mesh.nelements:
            pairs = self.mesh.f2t[:, self.facets]
            return np.where(pairs[0] == self.cells[:, None], pairs[1], pairs[0])
        faces = np.sort(self.vertices[:, self.face_corners].reshape(-1, self.dim), axis=1)
        order = np.lexsort(faces.T)
        twin = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
        beyond = np.full(len(faces), -1)
        beyond[order[twin]] = order[twin + 1] // (self.dim + 1)
        beyond[order[twin + 1]] = order[twin] // (self.dim + 1)
        return beyond.reshape(-1, self.dim + 1)

    @cached_property
    def bodies(self) -> Array:
        """The number of the connected part of the domain that each cell belongs to."""
        pairs = self.mesh.f2t[:, self.mesh.f2t[1] >= 0]
        return connected_labels(self.mesh.nelements, pairs[0], pairs[1])

    def simplices(self, roots: Any = slice(None)) -> Simplices:
        return Simplices(self.cells[roots], self.reference[roots])

    def faces(self, roots: Array, sides: Array) -> Simplices:
        """Return face `sides[i]` of each `roots[i]`."""
        reference = self.reference[roots]
        vertices = reference[np.arange(len(roots))[:, None], self.face_corners[sides]]
        inward = barycentric_gradients(reference)[np.arange(len(roots)), sides]
        normals = -inward / np.linalg.norm(inward, axis=1, keepdims=True)
        return Simplices(self.cells[roots], vertices, normals, self.facets[roots, sides])

    def facet_faces(self, facets: Array) -> Simplices:
        """Return the mesh facets as faces, each seen from its first cell as in scikit-fem."""
        wanted = np.zeros(self.mesh.nfacets + 1, dtype=bool)
        wanted[facets] = True
        roots, sides = np.nonzero(wanted[self.facets])
        first = self.mesh.f2t[0, self.facets[roots, sides]] == self.cells[roots]
        return self.faces(roots[first], sides[first])


def barycentric_gradients(vertices: Array) -> Array:
    """Return the gradients (n, dim + 1, dim) of the barycentric coordinates of simplices."""
    inverse = np.linalg.inv(vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1)
    return np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)


def connected_labels(count: int, first: Array, second: Array) -> Array:
    """Number the connected parts of the graph with the edges (first, second)."""
    if count > 64:
        graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), (count, count))
        return connected_components(graph, directed=False)[1]
    # Building a sparse graph costs more than the whole job on a few nodes.
    reach = np.eye(count)
    reach[first, second] = reach[second, first] = 1
    for _ in range(count.bit_length()):
        reach = np.sign(reach @ reach)
    lowest = reach.argmax(axis=1)
    return (np.cumsum(lowest == np.arange(count)) - 1)[lowest]


def _split_cells(mesh: skfem.Mesh) -> tuple[Array, Array]:
    count, refdom = mesh.nelements, mesh.refdom
    if refdom is RefHex:
        # Coning from the lowest vertex, of the cell and of each face, makes neighbours agree.
        sides = np.array(refdom.facets)
        apex = mesh.t.argmin(axis=0)
        away = np.array([[s for s in sides if corner not in s] for corner in range(8)])[apex]
        lowest = mesh.t[away, np.arange(count)[:, None, None]].argmin(axis=2)
        turned = np.take_along_axis(away, (lowest[..., None] + np.arange(4)) % 4, axis=2)
        bases = turned[:, :, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
        return np.repeat(np.arange(count), 6), np.column_stack([np.repeat(apex, 6), bases])
    pattern = [[0, 1, 2], [0, 2, 3]] if refdom is RefQuad else [list(range(refdom.nnodes))]
    return np.repeat(np.arange(count), len(pattern)), np.tile(pattern, (count, 1))


def _require_supported(mesh: Any) -> None:
    if not isinstance(mesh, skfem.Mesh):
        hint = "Pass basis.mesh." if hasattr(mesh, "mesh") else "Read a file with wrfm.load_mesh."
        raise MeshError(f"Expected a scikit-fem mesh, got {type(mesh).__name__}. {hint}")
    if type(mesh).__name__.endswith("DG"):
        raise MeshError(
            f"{type(mesh).__name__} is not supported: it is a periodic mesh. Give the ordinary "
            'mesh that it was made from, and add a term such as wrfm.Periodic("left", "right").'
        )
    if mesh.refdom not in (RefLine, RefTri, RefQuad, RefTet, RefHex):
        raise MeshError(
            f"{type(mesh).__name__} is not supported. Use a mesh of lines, triangles, "
            "quadrilaterals, tetrahedra or hexahedra."
        )
    if mesh.p.shape[0] != mesh.refdom.dim():
        raise MeshError(
            f"The cells have {mesh.refdom.dim()} dimensions but the points have shape "
            f"{mesh.p.shape}. Points go in columns, and surfaces in space are not supported."
        )
    if mesh.nelements == 0 or not np.isfinite(mesh.p).all():
        raise MeshError("The mesh has no cells, or a coordinate that is NaN or infinite.")


def _require_sound_cells(mesh: skfem.Mesh, quadrature: Quadrature) -> None:
    if mesh.affine:
        corners = mesh.p.T[mesh.t.T]
        jacobians = (corners[:, 1:] - corners[:, :1])[:, None]
    else:
        middle = mesh.refdom.p.mean(axis=1, keepdims=True)
        # Just inside the corners, where a sound cell may have a straight angle.
        probes = np.hstack([middle, middle + 0.98 * (mesh.refdom.p - middle)])
        jacobians = quadrature.mapping().DF(probes).transpose(2, 3, 1, 0)
    flat = jacobians.reshape(-1, *jacobians.shape[2:])
    volumes = determinant(flat).reshape(jacobians.shape[:2])
    lengths = np.sqrt(np.einsum("nij,nij->n", flat, flat)).reshape(volumes.shape)
    sound = volumes * np.sign(volumes[:, :1]) > FLAT_CELL * lengths ** mesh.dim()
    if not sound.all():
        bad = np.flatnonzero(~sound.all(axis=1))
        where = mesh.p[:, mesh.t[:, bad[0]]].mean(axis=1)
        raise MeshError(
            f"Cell {bad[0]} near {describe_point(where)} is degenerate: it is flat or folds over "
            f"itself ({len(bad)} such cells). Repair the mesh or make it again."
        )


def describe_point(x: Array) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in x) + ")"
