"""Quadrilateral faces that meet two triangles, and so must be cut along the edge between them."""

from dataclasses import replace

import numpy as np

from .cells import children, without_repeats
from .curvature import middles, spanned_parts
from .raw import CellBlock, distinct
from .shapes import TETRA, CornerList
from .split import halves, repeats_a_node


def follow_diagonals(
    blocks: list[CellBlock], points: np.ndarray
) -> tuple[list[CellBlock], np.ndarray]:
    """Split the solids whose faces the usual rule would cut across a neighbour's edge.

    Some sets of diagonals allow no split among a cell's own corners, so these cells are split
    around a new point at their centre. Returns the blocks and the points, with the new ones last.
    """
    shapes = {block.shape for block in blocks}
    has_quads = any(len(face) == 4 for shape in shapes if shape.dim == 3 for face in shape.faces)
    if not has_quads or (len(shapes) == 1 and not any(_has_triangles(b) for b in blocks)):
        return blocks, points
    count = len(points)
    edges = distinct(
        np.concatenate([_keys(b.corners[:, b.shape.edges], count).ravel() for b in blocks])
    )
    result = []
    for block in map(without_repeats, blocks):
        if block.shape is TETRA:
            result.append(block)
            continue
        triangles, crossed = _face_triangles(block, edges, count)
        if crossed.any():
            cones, points = _cones(_rows(block, crossed), triangles[crossed], points)
            result.append(cones)
        if not crossed.all():
            result.append(_rows(block, ~crossed))
    return result, points


def _has_triangles(block: CellBlock) -> bool:
    return bool(block.shape.triangles) or bool(repeats_a_node(block.corners).any())


def _keys(pairs: np.ndarray, count: int) -> np.ndarray:
    return pairs.min(axis=-1) * count + pairs.max(axis=-1)


def _face_triangles(
    block: CellBlock, edges: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The triangles (cells, n, 3) on each cell, and the cells that depart from the usual cuts."""
    cells = np.arange(len(block.nodes))
    triangles = [np.broadcast_to(face, (len(cells), 1, 3)) for face in block.shape.triangles]
    crossed = np.zeros(len(cells), dtype=bool)
    for face in (np.array(face) for face in block.shape.faces if len(face) == 4):
        nodes = block.corners[:, face]
        diagonals = _keys(nodes[:, [[0, 2], [1, 3]]], count)
        is_edge = edges.take(np.searchsorted(edges, diagonals), mode="clip") == diagonals
        usual = nodes.argmin(axis=1) % 2
        other = is_edge[cells, 1 - usual] & ~is_edge[cells, usual]
        triangles.append(face[halves(usual ^ other)])
        crossed |= other
    return np.concatenate(triangles, axis=1), crossed


def _rows(block: CellBlock, chosen: np.ndarray) -> CellBlock:
    new = np.cumsum(chosen) - 1
    groups = {name: new[rows[chosen[rows]]] for name, rows in block.groups.items()}
    return replace(block, nodes=block.nodes[chosen], groups=groups)


def _cones(
    block: CellBlock, triangles: np.ndarray, points: np.ndarray
) -> tuple[CellBlock, np.ndarray]:
    """The tetrahedra from each cell's centre to its triangles, and the points with theirs."""
    parents = np.repeat(np.arange(len(triangles)), triangles.shape[1])
    local = triangles.reshape(-1, 3)
    proper = ~repeats_a_node(block.corners[parents[:, None], local])
    parents, local = parents[proper], local[proper]
    bases = block.corners[parents[:, None], local]
    added = [points[block.nodes].mean(axis=1)]
    nodes = np.column_stack([bases, len(points) + parents])
    if block.is_curved:
        known = middles(block, points)
        on_faces: tuple[CornerList, ...] = TETRA.middles[:3]
        added += [known[spanned_parts(block.shape, local[:, edge]), parents] for edge in on_faces]
        added += [(points[corner] + added[0][parents]) / 2 for corner in bases.T]
        further = len(points) + len(triangles) + np.arange(6 * len(parents)).reshape(6, -1)
        nodes = np.column_stack([nodes, further.T])
    groups = {name: children(parents, rows) for name, rows in block.groups.items()}
    return CellBlock(TETRA, nodes, groups, TETRA.middles), np.concatenate([points, *added])
