"""Bending the facets of a first-order mesh into the curves that they stand for."""

from dataclasses import replace
from numbers import Real

import numpy as np
import skfem
from skfem.refdom import RefHex, RefQuad, RefTet, RefTri

from ..arrays import Array
from ..errors import WRFMError, warn
from .points import Quadrature
from .sheets import Sheets, unit
from .triangulation import Triangulation, describe_point

SECOND_ORDER = {
    RefTri: skfem.MeshTri2,
    RefQuad: skfem.MeshQuad2,
    RefTet: skfem.MeshTet2,
    RefHex: skfem.MeshHex2,
}
# Sheets that cross at an angle with a sine below this do not tell the direction of their crease.
CREASE = 0.1
# An arc's apex stays this near the middle of its chord, so that its cells keep their shape.
MOST_SKEW = 0.2
# End slopes below this are too slight to say where the apex lies.
SLIGHT = 1e-3
# A bent cell keeps this share of its Jacobian at every node. Otherwise its bends are cut back.
LEAST_JACOBIAN, CUT_BACK, CUTS = 0.05, 0.7, 30


def curved(mesh: skfem.Mesh, *, angle: float = 40.0) -> skfem.Mesh:
    """Return the second-order mesh whose sides run smoothly through the vertices of this one.

    The boundary, the interfaces between tagged cells, and tagged facets are bent. Plane parts
    stay plane, and vertices, cells and tags stay as they are. A mesh of lines, or one that has
    curved cells already, comes back unchanged.

    Args:
        mesh: A scikit-fem mesh.
        angle: Where facets meet at more than this many degrees, the kink stays.
    """
    if isinstance(angle, bool) or not (isinstance(angle, Real) and 0 <= float(angle) < 90):
        raise WRFMError(f"angle is in degrees: give a number from 0 to below 90, not {angle!r}.")
    if Triangulation(mesh).dim == 1:
        return mesh
    straight = _second_order(mesh)
    if mesh.doflocs.shape == straight.doflocs.shape:
        gaps = np.abs(mesh.doflocs - straight.doflocs)
        if gaps.max() > 1e-9 * np.ptp(mesh.p, axis=1).max():
            return mesh
    facets = np.flatnonzero(_shapes_the_domain(mesh))
    cells = mesh.f2t[0, facets]
    sides = np.array(mesh.refdom.facets)[(mesh.t2f[:, cells] == facets).argmax(axis=0)]
    corners = mesh.t[sides, cells[:, None]]
    sheets = Sheets(mesh.p.T, corners, mesh.f2t[1, facets] < 0, np.radians(float(angle)))
    if mesh.dim() == 2:
        ends = np.arange(corners.size).reshape(-1, 2).T
        nodes, tangents = straight.dofs.facet_dofs[0, facets], _tangents(sheets, ends)
    else:
        ends, tangents = _edge_tangents(sheets)
        nodes = straight.dofs.edge_dofs[0, _edge_numbers(mesh, corners.ravel()[ends])]
    shifts = np.zeros_like(straight.doflocs)
    shifts[:, nodes] = _bulges(_chords(sheets, ends), tangents).T
    return _bent(straight, shifts)


def materials(mesh: skfem.Mesh) -> Array:
    """Return a number per cell that is the same for cells with the same tags."""
    labels = np.zeros(mesh.nelements, dtype=int)
    for cells in (mesh.subdomains or {}).values():
        labels[cells] += labels.max() + 1
        labels = np.unique(labels, return_inverse=True)[1]
    return labels


def _shapes_the_domain(mesh: skfem.Mesh) -> Array:
    first, second = np.append(materials(mesh), -1)[mesh.f2t]
    chosen = first != second
    for facets in (mesh.boundaries or {}).values():
        chosen[np.asarray(facets)] = True
    return chosen


def _second_order(mesh: skfem.Mesh) -> skfem.Mesh:
    """Return the mesh with nodes in the middles of straight edges, and with its tags."""
    kind = SECOND_ORDER[mesh.refdom]
    dofs = skfem.assembly.Dofs(mesh, kind.elem())
    nodes = np.zeros((mesh.dim(), dofs.N))
    nodes[:, dofs.element_dofs] = vertex_weights(mesh, kind.elem.doflocs.T).T @ mesh.p[:, mesh.t]
    return kind(nodes, mesh.t, mesh.boundaries, mesh.subdomains, sort_t=False)


def vertex_weights(mesh: skfem.Mesh, reference: Array) -> Array:
    """Return a cell's first-order shape functions (vertices, n) at cell coordinates (dim, n)."""
    if len(mesh.t) == len(reference) + 1:
        return np.vstack([1 - reference.sum(axis=0), reference])
    return np.where(mesh.refdom.p[..., None], reference[:, None], 1 - reference[:, None]).prod(0)


def _chords(sheets: Sheets, ends: Array) -> Array:
    start, end = sheets.x[sheets.corners.ravel()[ends]]
    return end - start


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=-1, keepdims=True)


def _tangents(sheets: Sheets, ends: Array) -> Array:
    """Return the directions (2, n, dim) in which edges within a sheet leave their two ends."""
    along, normals = unit(_chords(sheets, ends)), sheets.normals[ends]
    normals[1] *= np.where(_dot(*normals) < 0, -1, 1)
    up = normals.sum(axis=0)
    up = unit(up - along * _dot(up, along))
    return along * _dot(normals, up) - up * _dot(normals, along)


def _edge_tangents(sheets: Sheets) -> tuple[Array, Array]:
    """Return the ends and the tangents of each edge of a solid. A crease follows both sheets."""
    numbers = sheets.ridge_numbers
    # The rim of a plane stays in the plane.
    is_plane = np.repeat(sheets.is_plane, sheets.corners.shape[1])
    order = np.lexsort([~is_plane, numbers])
    leaders = order[np.unique(numbers[order], return_index=True)[1]]
    ends = sheets.ridges[:, leaders]
    tangents = _tangents(sheets, ends)
    creases = np.cross(sheets.normals[ends[:, numbers]], sheets.normals[sheets.ridges])
    sines = np.linalg.norm(creases, axis=-1).min(axis=0)
    apart = (sheets.fans[ends[:, numbers]] != sheets.fans[sheets.ridges]).any(axis=0)
    order = np.argsort(sines)
    order = order[(apart & (sines > CREASE))[order]]
    tangents[:, numbers[order]] = creases[:, order]
    return ends, tangents


def _edge_numbers(mesh: skfem.Mesh, ends: Array) -> Array:
    known, wanted = (
        np.ravel_multi_index(tuple(np.sort(pairs, axis=0)), (mesh.nvertices,) * 2)
        for pairs in (mesh.edges, ends)
    )
    order = np.argsort(known)
    return order[np.searchsorted(known, wanted, sorter=order)]


def _bulges(chords: Array, tangents: Array) -> Array:
    """Return the steps (n, dim) from the middles of chords to the conics with these tangents.

    The point is the conic's shoulder, through which a parabola keeps nearly the same tangents.
    """
    along = unit(chords)
    runs = _dot(tangents, along)
    known = np.abs(runs) > CREASE * np.linalg.norm(tangents, axis=-1, keepdims=True)
    slopes = np.where(known, tangents / np.where(known, runs, 1) - along, 0) * [[[1]], [[-1]]]
    start, end = np.where(known, slopes, slopes[::-1])
    sizes = np.linalg.norm([start, end], axis=-1, keepdims=True)
    skew = (sizes[1] - sizes[0]) / 2 / np.hypot(sizes.sum(axis=0), SLIGHT) * (_dot(start, end) > 0)
    skew = skew.clip(-MOST_SKEW, MOST_SKEW)
    apex = skew * along + ((0.5 + skew) * start + (0.5 - skew) * end) / 2
    weight = np.cos(np.arctan(sizes).mean(axis=0))
    return np.linalg.norm(chords, axis=1, keepdims=True) * apex * weight / (1 + weight)


def _bent(straight: skfem.Mesh, shifts: Array) -> skfem.Mesh:
    """Move the nodes on the edges, and let those of faces and cells follow."""
    dofs, places = straight.dofs.element_dofs, straight.elem.doflocs
    halves = places == 0.5
    blend = np.eye(len(places))
    if straight.refdom in (RefQuad, RefHex):
        factors = np.where(places[:, None] == places, 1.0, 0.5 * halves[:, None])
        blend = factors.prod(axis=2) * (halves.sum(axis=1) == 1)
    cells = np.flatnonzero(shifts[:, dofs].any(axis=(0, 1)))
    if not len(cells):
        return straight
    before = Quadrature(straight).mapping().detDF(places.T, tind=cells)
    cut = np.zeros(len(cells), dtype=bool)
    for _ in range(CUTS):
        nodes = straight.doflocs.copy()
        nodes[:, dofs] += blend @ shifts[:, dofs]
        mesh = replace(straight, doflocs=nodes)
        after = Quadrature(mesh).mapping().detDF(places.T, tind=cells)
        folded = (after * before < LEAST_JACOBIAN * before**2).any(axis=1)
        if not folded.any():
            break
        cut |= folded
        shifts[:, dofs[:, cells[folded]]] *= CUT_BACK
    if cut.any():
        where = describe_point(mesh.p[:, mesh.t[:, cells[cut.argmax()]]].mean(axis=1))
        warn(
            f"{cut.sum()} cell(s), such as the one near {where}, are too thin to follow the "
            "curve without folding, so they follow it only in part. Refine the mesh there."
        )
    return mesh
