"""Groups of lower-dimensional cells and of nodes, turned into tags of a mesh."""

import numpy as np
import skfem

from .cells import children
from .raw import Block, Groups, label_rows, merge_groups
from .split import simplices


def facet_groups(
    mesh: skfem.Mesh, blocks: list[Block], vertex: np.ndarray, points: np.ndarray
) -> tuple[Groups, set[str]]:
    """The facets of each group, and the groups with members that are no facets of the mesh.

    `vertex` gives the vertex of each of `points`, or -1.
    """
    members, incomplete = [], set()
    for block in blocks:
        if not block.groups:
            continue
        if block.shape.corners > len(mesh.facets):
            rows, local = simplices(block, points)
            corners = block.corners[rows[:, None], local]
        else:
            rows, corners = np.arange(len(block.nodes)), block.corners
        facets = _find_facets(mesh, vertex[corners])
        for name, group in block.groups.items():
            found = facets[children(rows, group)]
            if (found < 0).any():
                incomplete.add(name)
            found = found[found >= 0]
            members.append((name, found[mesh.f2t[1, found] < 0] if block.outer_only else found))
    return merge_groups(members), incomplete


def _find_facets(mesh: skfem.Mesh, corners: np.ndarray) -> np.ndarray:
    if corners.shape[1] != len(mesh.facets):
        return np.full(len(corners), -1)
    candidates = np.flatnonzero(np.isin(mesh.facets, corners).all(axis=0))
    labels, _ = label_rows(np.concatenate([mesh.facets.T[candidates], corners]))
    return np.append(candidates, -1)[np.minimum(labels[len(candidates) :], len(candidates))]


def node_group_tags(mesh: skfem.Mesh, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets and the cells that a group of vertices stands for. At least one is empty."""
    nothing = np.empty(0, dtype=np.int32)
    member = np.zeros(mesh.nvertices, dtype=bool)
    member[vertices] = True
    spanned = member[mesh.facets].all(axis=0)
    outer = spanned & (mesh.f2t[1] < 0)
    off_boundary = member.copy()
    off_boundary[mesh.facets[:, outer]] = False
    cells = np.flatnonzero(member[mesh.t].all(axis=0))
    if off_boundary.any() and np.isin(vertices, mesh.t[:, cells]).all():
        return nothing, cells.astype(np.int32)
    # An interior facet between two nodes of a tagged side only cuts a corner of that side.
    inner = spanned & off_boundary[mesh.facets].any(axis=0)
    return np.flatnonzero(outer | inner).astype(np.int32), nothing
