"""The edges of a solid that a predicate on vertices picks, joined into lines."""

from collections import defaultdict
from typing import Any

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..errors import WRFMError
from .selectors import evaluate_predicate

# Edges that turn by less than this, in radians, run along one curve.
KINK = np.radians(50)
# Edges that turn by less than this are in line.
STRAIGHT = 1e-6
# Straight pieces that stand for one curved edge.
PIECES = 4


def picked_edges(mesh: Mesh, vertices: Array, predicate: Any) -> tuple[Array, Array]:
    """Return the edges (2, n) between picked vertices, and their middles (3, n). Only in 3D.

    An edge counts if the predicate holds at its middle too, or if it is a chord of a curve: two
    pins at the ends of one edge are still two pins.
    """
    if mesh.dim() < 3:
        return np.empty((2, 0), dtype=int), np.empty((mesh.dim(), 0))
    numbers = np.flatnonzero(np.isin(mesh.edges, vertices).all(axis=0))
    edges = mesh.edges[:, numbers]
    middles = mesh.p[:, edges].mean(axis=1)
    if mesh.doflocs.shape[1] > mesh.nvertices:
        middles = mesh.doflocs[:, mesh.dofs.edge_dofs[0, numbers]]
    if not len(numbers):
        return edges, middles
    kept = evaluate_predicate(predicate, middles, "vertices").copy()
    for vertex, around in _edges_at(edges).items():
        if len(around) == 2:
            kept[around] |= STRAIGHT < _turn(mesh, edges[:, around], vertex) < KINK
    whole = mesh.facets[:, np.isin(mesh.facets, vertices).all(axis=0)]
    if (
        whole.size
        and evaluate_predicate(predicate, mesh.p[:, whole].mean(axis=1), "vertices").any()
    ):
        raise WRFMError(
            "The predicate of a support picks whole facets. Hold those with dirichlet=, and keep "
            "wrfm.Support for points and edges."
        )
    return edges[:, kept], middles[:, kept]


def chains(mesh: Mesh, edges: Array, middles: Array) -> list[Array]:
    """Return polylines (n, dim) that run along the edges, from kink to kink or around a loop."""
    around = _edges_at(edges)
    smooth = {
        v for v, own in around.items() if len(own) == 2 and _turn(mesh, edges[:, own], v) < KINK
    }
    left, lines = set(range(edges.shape[1])), []
    s = np.linspace(0, 1, PIECES + 1)[1:, None]
    for start in sorted(around, key=lambda vertex: vertex in smooth):
        for edge in around[start]:
            vertex, line = start, [mesh.p[:, start][None]]
            while edge in left:
                left.remove(edge)
                first, vertex = mesh.p[:, vertex], int(edges[:, edge].sum()) - vertex
                last = mesh.p[:, vertex]
                bulge = middles[:, edge] - (first + last) / 2
                bent = np.abs(bulge).max() > STRAIGHT * np.abs(last - first).max()
                curve = (1 - s) * first + s * last + 4 * s * (1 - s) * bulge
                line.append(curve if bent else last[None])
                edge = sum(around[vertex]) - edge if vertex in smooth else -1
            if len(line) > 1:
                lines.append(np.vstack(line))
    return lines


def _edges_at(edges: Array) -> dict[int, list[int]]:
    around = defaultdict(list)
    for edge, ends in enumerate(edges.T.tolist()):
        for vertex in ends:
            around[vertex].append(edge)
    return around


def _turn(mesh: Mesh, pair: Array, vertex: int) -> float:
    """Return the angle by which two edges (2, 2) turn at the vertex that they share."""
    first, second = (mesh.p[:, pair.sum(axis=0) - vertex] - mesh.p[:, [vertex]]).T
    return float(np.arctan2(np.linalg.norm(np.cross(first, second)), -first @ second))
