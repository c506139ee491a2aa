"""The scikit-fem mesh of the cells of highest dimension."""

from dataclasses import replace

import numpy as np
import skfem

from ...domain.triangulation import connected_labels
from .curvature import middles, spanned_parts
from .raw import CellBlock, NamedGroups, label_rows, merge_groups
from .shapes import HEXAHEDRON, LINE, QUAD, SIMPLICES, TETRA, TRIANGLE, Shape
from .split import repeats_a_node, simplices

_MESH_TYPES = {
    LINE: (skfem.MeshLine1, skfem.MeshLine1),
    TRIANGLE: (skfem.MeshTri1, skfem.MeshTri2),
    QUAD: (skfem.MeshQuad1, skfem.MeshQuad2),
    TETRA: (skfem.MeshTet1, skfem.MeshTet2),
    HEXAHEDRON: (skfem.MeshHex1, skfem.MeshHex2),
}
SKFEM_CORNERS = {QUAD: [0, 1, 2, 3], HEXAHEDRON: [0, 4, 3, 1, 7, 5, 2, 6]}

#: A block, the row in it of each cell, and the cell's corners as positions in that row.
SplitCells = tuple[CellBlock, np.ndarray, np.ndarray]


def cell_mesh(
    blocks: list[CellBlock], points: np.ndarray
) -> tuple[skfem.Mesh, np.ndarray, NamedGroups]:
    """The mesh, the index in `points` of each of its vertices, and its groups of cells."""
    shape = _common_shape(blocks)
    # Curved blocks come last, so that they decide an edge shared with a straight cell.
    blocks = sorted(map(without_repeats, blocks), key=lambda block: block.is_curved)
    pieces = [_pieces(block, shape, points) for block in blocks]
    cells = np.concatenate([block.corners[rows[:, None], local] for block, rows, local in pieces])
    labels, first = label_rows(cells)
    used = np.flatnonzero(np.bincount(cells.ravel()))
    vertex = np.empty(len(points), dtype=np.int32)
    vertex[used] = np.arange(len(used))
    straight, curved = _MESH_TYPES[shape]
    p, t = np.ascontiguousarray(points[used].T), np.ascontiguousarray(vertex[cells[first]].T)
    if curved is not straight and blocks[-1].is_curved:
        mesh = _bend(curved(p, t), pieces, first, points)
    else:
        mesh = straight(p, t)
    return mesh, used, _cell_groups(pieces, labels)


def _common_shape(blocks: list[CellBlock]) -> Shape:
    shape = blocks[0].shape
    if shape in SKFEM_CORNERS and all(
        block.shape is shape and not repeats_a_node(block.corners).any() for block in blocks
    ):
        return shape
    return SIMPLICES[shape.dim]


def without_repeats(block: CellBlock) -> CellBlock:
    """Copies of a cell may start at different corners, and would then be split differently."""
    if block.shape.is_simplex:
        return block
    labels, first = label_rows(block.corners)
    groups = {name: labels[rows] for name, rows in block.groups.items()}
    return replace(block, nodes=block.nodes[first], groups=groups)


def _pieces(block: CellBlock, shape: Shape, points: np.ndarray) -> SplitCells:
    if shape.is_simplex:
        rows, local = simplices(block, points)
        # scikit-fem's cubic and quartic elements need ascending vertices.
        ascending = block.corners[rows[:, None], local].argsort(axis=1)
        return block, rows, np.take_along_axis(local, ascending, axis=1)
    rows = np.arange(len(block.nodes))
    if shape is QUAD:
        return block, rows, (_quad_origins(block.corners)[:, None] + np.arange(4)) % 4
    return block, rows, np.broadcast_to(SKFEM_CORNERS[shape], block.corners.shape)


def _quad_origins(corners: np.ndarray) -> np.ndarray:
    """The corner to start each cell at, so that neighbours run along their edge the same way.

    scikit-fem's `ElementQuadP` assumes this. Opposite edges of a cell point the same way, so the
    directed edges fall into chains, and one of each chain and its reverse is chosen.
    """
    tails, heads = corners[:, [0, 3, 0, 1]], corners[:, [1, 2, 3, 2]]
    edges, first = label_rows(np.column_stack([tails.ravel(), heads.ravel()]))
    directed = 2 * edges.reshape(-1, 4) + (tails > heads)
    both = np.concatenate([directed, directed ^ 1]).reshape(-1, 2)
    chain = connected_labels(2 * len(first), *both.T)
    flip_x, flip_y = (chain[directed[:, ::2]] > chain[directed[:, ::2] ^ 1]).T.astype(int)
    return np.array([[0, 3], [1, 2]])[flip_x, flip_y]


def _bend(
    mesh: skfem.Mesh, pieces: list[SplitCells], kept: np.ndarray, points: np.ndarray
) -> skfem.Mesh:
    """Place the second-order nodes of a mesh that has only its vertices so far."""
    refdom = mesh.refdom
    parts = list(refdom.edges or []) + list(refdom.facets) + [list(range(refdom.nnodes))]
    known = [middles(block, points) for block, _, _ in pieces]
    dofs = mesh.dofs.element_dofs[refdom.nnodes :]
    positions = np.array(
        [
            np.concatenate(
                [
                    x[spanned_parts(block.shape, local[:, part]), rows]
                    for x, (block, rows, local) in zip(known, pieces, strict=True)
                ]
            )[kept]
            for part in parts[: len(dofs)]
        ]
    )
    doflocs = np.empty((mesh.dim(), mesh.dofs.N))
    doflocs[:, : mesh.p.shape[1]] = mesh.p
    doflocs[:, dofs.T.ravel()] = positions.T.reshape(mesh.dim(), -1)
    mesh.doflocs = doflocs
    return mesh


def _cell_groups(pieces: list[SplitCells], labels: np.ndarray) -> NamedGroups:
    members, start = [], 0
    for block, rows, _ in pieces:
        members += [
            (name, labels[start + children(rows, group)]) for name, group in block.groups.items()
        ]
        start += len(rows)
    return merge_groups(members)


def children(parents: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The positions in the ascending array `parents` that hold one of `chosen`."""
    chosen = chosen.astype(parents.dtype)
    starts = np.searchsorted(parents, chosen)
    counts = np.searchsorted(parents, chosen, side="right") - starts
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
