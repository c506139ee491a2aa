"""The grid that a solve starts from: its periodic sides match, and it resolves the supports."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..problem.description import Description
from ..problem.joints import SAME_SIZE, Joint
from ..problem.supports import NODE_SPACING, SupportPatch
from .faces import Faces, face_nodes, nearest
from .grid import RefinedMesh


def first_grid(problem: Description, elements: float, linear: bool = False) -> RefinedMesh:
    """Return the mesh, refined uniformly to that many elements and further as its holds need.

    Elements that are `linear` must be smaller around supports.
    """
    grid = RefinedMesh.of(problem.triangulation)
    if periodic := tuple(joint for joint in problem.joints if joint.periodic):
        elements *= len(matched := _matched(replace(grid, periodic=periodic))) / len(grid)
        grid = matched
    while len(grid) < elements * (1 - 1e-9):
        grid = grid.refined()
    patches = [*dict.fromkeys(each.patch for each in problem.constraints if each.patch is not None)]
    if problem.dim == 1:
        return _cut_at_supports(grid, patches)
    return _around_supports(grid, patches, NODE_SPACING / (1 + linear))


def _matched(first: RefinedMesh) -> RefinedMesh:
    """Give periodic sides like faces, or set them apart as unlike."""
    grid = first
    reach = SAME_SIZE * np.ptp(grid.points, axis=0).max()
    for joint in grid.periodic if grid.dim == 2 else ():
        for forward in (True, False):
            while (finer := _cut_opposite_vertices(grid, joint, forward, reach)) is not None:
                grid = finer
    # From here on twins agree to rounding, however the mesh's file rounded them.
    points = grid.points.copy()
    for joint in grid.periodic:
        source, target = (np.unique(side.vertices) for side in grid.sides(joint))
        twins = nearest(points[target] - joint.shift, points[source], reach)
        points[target[twins >= 0]] = points[source[twins[twins >= 0]]] + joint.shift
    grid = replace(grid, points=points).mirrored()
    alike = tuple(joint for joint in grid.periodic if _are_alike(grid, joint, reach))
    unlike = tuple(joint for joint in grid.periodic if joint not in alike)
    return (
        _matched(replace(first, periodic=alike, unlike=first.unlike + unlike)) if unlike else grid
    )


def _are_alike(grid: RefinedMesh, joint: Joint, reach: float) -> bool:
    """Faces with like vertices may still differ in between, as by the middle nodes of edges."""
    if (twins := grid.twins(joint)) is None:
        return False
    place, lattice = grid.triangulation.quadrature.place, face_nodes(grid.dim, 2)[1].T
    source, target = (place(side.simplices, lattice).x.T for side in twins)
    return bool((nearest(target - joint.shift, source, reach) >= 0).all())


def _cut_opposite_vertices(
    grid: RefinedMesh, joint: Joint, forward: bool, reach: float
) -> RefinedMesh | None:
    """Cut edges of one side where the other has a vertex. Return None if none is left to cut."""
    other, own = grid.sides(joint)[:: 1 if forward else -1]
    x = grid.points[np.unique(other.vertices)] + joint.shift * (1 if forward else -1)
    x = x[nearest(x, grid.points[np.unique(own.vertices)], reach) < 0]
    shares = _shares_along(own, x, reach)
    cut = np.flatnonzero(np.isfinite(shares))
    cut = cut[np.unique(own.elements[cut], return_index=True)[1]]
    ends = grid.triangulation.face_corners[own.sides[cut]]
    return grid.cut(own.elements[cut], ends, shares[cut]) if len(cut) else None


def _shares_along(edges: Faces, x: Array, reach: float) -> Array:
    """Return where on each edge the one of the points (n, 2) nearest its middle lies, or inf."""
    if not len(x):
        return np.full(len(edges), np.inf)
    start, along = edges.corners[:, 0], edges.corners[:, 1] - edges.corners[:, 0]
    offsets = x[nearest(start + along / 2, x, np.inf)] - start
    shares = (offsets * along).sum(axis=1) / (along**2).sum(axis=1)
    off = np.linalg.norm(offsets - shares[:, None] * along, axis=1)
    return np.where((off <= reach) & (shares > 0) & (shares < 1), shares, np.inf)


def _cut_at_supports(grid: RefinedMesh, patches: list[SupportPatch]) -> RefinedMesh:
    """Put vertices at the supports of a line: at a kink within, two degrees agree by chance."""
    reach = SAME_SIZE * np.ptp(grid.points)
    for x in (patch.node[0] + side * patch.radius for patch in patches for side in (0, -1, 1)):
        first, last = grid.points[grid.vertices, 0].T
        inside = (np.minimum(first, last) + reach < x) & (x < np.maximum(first, last) - reach)
        if inside.any():
            shares = (x - first[inside]) / (last - first)[inside]
            grid = grid.cut(np.flatnonzero(inside), np.tile([0, 1], (len(shares), 1)), shares)
    return grid


def _around_supports(grid: RefinedMesh, patches: list[SupportPatch], radii: float) -> RefinedMesh:
    """Refine down to a size of some radii: coarser elements cannot tell near supports apart."""
    while patches:
        marks = np.zeros(len(grid), dtype=int)
        sizes = np.ptp(grid.points[grid.vertices], axis=1).max(axis=1)
        for patch in patches:
            large = patch.cells[grid.cells] & (sizes > radii * patch.radius) & grid.divisible
            near = patch.distance(grid.centres[large].T) < sizes[large]
            marks[np.flatnonzero(large)[near]] = 1
        if (finer := grid.bisected(marks)) is grid:
            break
        grid = finer
    return grid
