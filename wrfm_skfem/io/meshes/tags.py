"""Groups of lower-dimensional cells and of nodes, turned into tags of a mesh."""

from functools import cached_property

import numpy as np
import skfem

from .cells import children
from .raw import CellBlock, NamedGroups, distinct, label_rows, merge_groups
from .split import halves, repeats_a_node

_MISSING, _COLLAPSED = -1, -2


def facet_groups(
    mesh: skfem.Mesh, blocks: list[CellBlock], vertex: np.ndarray
) -> tuple[NamedGroups, set[str]]:
    """The facets of each group, and the groups with members that are no facets of the mesh.

    `vertex` gives the vertex of each of the blocks' nodes, or -1.
    """
    members, incomplete = [], set()
    for block in blocks:
        if not block.groups:
            continue
        if block.shape.corners > len(mesh.facets):
            facets = _find_halves(mesh, block.corners, vertex)
        else:
            facets = _find_facets(mesh, block.corners, vertex)[:, None]
        for name, group in block.groups.items():
            found = facets[group].ravel()
            if (found == _MISSING).any():
                incomplete.add(name)
            members.append((name, found[found >= 0]))
    return merge_groups(members), incomplete


def _find_halves(mesh: skfem.Mesh, quads: np.ndarray, vertex: np.ndarray) -> np.ndarray:
    """The two facets of each quadrilateral, along whichever diagonal the mesh has."""
    triangles = quads[:, halves(np.arange(2))].reshape(-1, 3)
    facets = _find_facets(mesh, triangles, vertex).reshape(-1, 2, 2)
    return facets[np.arange(len(quads)), (facets == _MISSING).sum(axis=2).argmin(axis=1)]


def _find_facets(mesh: skfem.Mesh, nodes: np.ndarray, vertex: np.ndarray) -> np.ndarray:
    if nodes.shape[1] != len(mesh.facets):
        return np.full(len(nodes), _MISSING)
    corners = vertex[nodes]
    candidates = np.flatnonzero(np.isin(mesh.facets, corners).all(axis=0))
    labels, _ = label_rows(np.concatenate([mesh.facets.T[candidates], corners]))
    found = np.append(candidates, _MISSING)[np.minimum(labels[len(candidates) :], len(candidates))]
    return np.where(repeats_a_node(nodes), _COLLAPSED, found)


class NodeGroups:
    """Finds what groups of vertices stand for, each in a time that follows its own size."""

    def __init__(self, mesh: skfem.Mesh) -> None:
        self.mesh = mesh

    def tags(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The facets and the cells of a group. At least one is empty."""
        mesh, nothing = self.mesh, np.empty(0, dtype=np.int32)
        vertices = distinct(vertices)
        facets = _spanned(mesh.facets, self._facets_at, vertices)
        cells = _spanned(mesh.t, self._cells_at, vertices)
        outer = mesh.f2t[1, facets] < 0
        off_boundary = vertices[~np.isin(vertices, mesh.facets[:, facets[outer]])]
        if off_boundary.size and np.isin(vertices, mesh.t[:, cells]).all():
            return nothing, cells
        # An interior facet between two nodes of a tagged side only cuts a corner of that side.
        inner = np.isin(mesh.facets[:, facets], off_boundary).any(axis=0)
        return facets[outer | inner], nothing

    @cached_property
    def _facets_at(self) -> tuple[np.ndarray, np.ndarray]:
        return _by_first_vertex(self.mesh.facets)

    @cached_property
    def _cells_at(self) -> tuple[np.ndarray, np.ndarray]:
        return _by_first_vertex(self.mesh.t)


def _by_first_vertex(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(table[0], kind="stable")
    return table[0, order], order.astype(np.int32)


def _spanned(
    table: np.ndarray, index: tuple[np.ndarray, np.ndarray], vertices: np.ndarray
) -> np.ndarray:
    """The columns of `table` that hold none but these vertices."""
    firsts, order = index
    candidates = order[children(firsts, vertices)]
    return np.sort(candidates[np.isin(table[:, candidates], vertices).all(axis=0)])
