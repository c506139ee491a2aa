"""Few triangles that fill an outline, for integrals whose cost must not grow with the mesh."""

from dataclasses import replace

import numpy as np
import skfem
from scipy.spatial import Delaunay, KDTree

from ...arrays import Array
from ...domain.arcs import Arcs, as_complex, as_real
from ...domain.points import Quadrature, Simplices

# Arcs that are no edges of the triangles are halved, up to so many times.
MOST_HALVINGS = 6
# Triangles that miss the area by more than this share overlap or leave gaps.
SAME_AREA = 1e-10


def triangles_within(arcs: Arcs, inner: Array, slack: float) -> tuple[Quadrature, Simplices] | None:
    """Return Delaunay's triangles of the arcs' ends and some `inner` points (2, n), bent to the
    arcs, if they fill the outline. Points within `slack` coincide."""
    for _ in range(MOST_HALVINGS):
        x = np.hstack([as_real(arcs.start), inner]).T
        # The two faces of a crack have their vertices at the same places.
        x = x[[min(near) == n for n, near in enumerate(KDTree(x).query_ball_point(x, slack))]]
        ends = np.array([KDTree(x).query(as_real(z).T)[1] for z in (arcs.start, arcs.end)])
        cells = Delaunay(x - x.mean(axis=0)).simplices
        edges = _keys(np.array([cells.ravel(), np.roll(cells, 1, axis=1).ravel()]), len(x))
        if not (is_missing := ~np.isin(_keys(ends, len(x)), edges)).any():
            break
        arcs = Arcs.join([arcs[~is_missing], arcs[is_missing].split(0.5)])
    else:
        return None
    chords = replace(arcs, bow=0 * arcs.bow)
    cells = cells[chords.encloses(as_complex(x[cells].mean(axis=1).T))]
    if len(np.unique(cells)) < len(x):
        return None
    mesh = skfem.MeshTri(np.ascontiguousarray(x.T), np.ascontiguousarray(cells.T))
    if arcs.bow.any():
        mesh = skfem.MeshTri2.from_mesh(mesh)
        keys, nodes = _keys(mesh.facets, len(x)), mesh.doflocs.copy()
        facets = np.argsort(keys)[np.searchsorted(np.sort(keys), _keys(ends, len(x)))]
        nodes[:, mesh.dofs.facet_dofs[0, facets]] = as_real(arcs.at(0.5))
        mesh = replace(mesh, doflocs=nodes)
    whole = np.tile(mesh.refdom.p.T, (len(cells), 1, 1))
    quadrature, simplices = Quadrature(mesh), Simplices(np.arange(len(cells)), whole)
    # A parabola adds two thirds of the parallelogram around it to the polygon.
    arms = (arcs.start - arcs.start[0]) / 2 + arcs.bow * 2 / 3
    area = (arms.conj() * (arcs.end - arcs.start)).imag.sum()
    is_filled = abs(quadrature.rule(simplices, 3).weights.sum() / area - 1) < SAME_AREA
    return (quadrature, simplices) if is_filled else None


def _keys(edges: Array, count: int) -> Array:
    return edges.min(axis=0).astype(np.int64) * count + edges.max(axis=0)
