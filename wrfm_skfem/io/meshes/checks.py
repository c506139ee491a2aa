"""Faults of a mesh that would spoil a solution without any sign."""

from itertools import combinations

import numpy as np
import skfem
from scipy.spatial import KDTree

from ...errors import MeshError

# A cell thinner than this, relative to the edges at a corner, is flat up to rounding.
_FLAT = 1e-13
# Facets closer than this, relative to their size, touch. It allows for files in single precision.
_TOUCHING = 1e-5
# The facet under a point is among the few whose centres are nearest to it.
_NEAREST_FACETS = 6
# Cells are checked in batches that keep the temporary arrays small.
_BATCH = 50_000


def place(x: np.ndarray) -> str:
    return "(" + ", ".join(f"{value:.6g}" for value in x) + ")"


def check_cells(mesh: skfem.Mesh) -> list[str]:
    """Refuse flat and overlapping cells. Returns the warnings about the others."""
    crowded = np.flatnonzero(np.bincount(mesh.t2f.ravel()) > 2)
    if crowded.size:
        where = place(mesh.p[:, mesh.facets[:, crowded[0]]].mean(axis=1))
        raise MeshError(
            f"cells overlap near {where}, where more than two share a facet. "
            "Remove the part that is meshed twice, or fragment the geometry."
        )
    batches = np.array_split(np.arange(mesh.nelements), 1 + mesh.nelements // _BATCH)
    volumes = np.concatenate([_relative_volumes(mesh, cells) for cells in batches], axis=1)
    flat = np.flatnonzero(np.abs(volumes).max(axis=0) <= _FLAT)
    if flat.size:
        raise MeshError(
            f"{flat.size} cells are degenerate, with no length, area or volume; "
            f"the first is at {_cell_place(mesh, flat[0])}. Remove them or mesh again."
        )
    tangled = np.flatnonzero((volumes.min(axis=0) < -_FLAT) & (volumes.max(axis=0) > _FLAT))
    if not tangled.size:
        return _check_overlap(mesh, np.sign(volumes.sum(axis=0)))
    cure = "Refine or optimise the mesh there."
    if mesh.p.shape[1] > mesh.nvertices:
        cure = 'Refine there, or in Gmsh call `gmsh.model.mesh.optimize("HighOrder")` and save.'
    return [
        f"{tangled.size} cells fold over themselves; the first is at "
        f"{_cell_place(mesh, tangled[0])}. {cure}"
    ]


def _check_overlap(mesh: skfem.Mesh, orientation: np.ndarray) -> list[str]:
    """Warn of two simplices on the same side of the facet that they share."""
    dim = mesh.dim()
    if len(mesh.t) != dim + 1:
        return []
    # Vertices ascend, so the side depends only on the cell's orientation and the vertex left out.
    omitted = np.array([dim * (dim + 1) // 2 - sum(facet) for facet in mesh.refdom.facets])
    sides = (-1.0) ** omitted[:, None] * orientation
    folds = np.flatnonzero(np.abs(np.bincount(mesh.t2f.ravel(), sides.ravel())) > 1)
    if not folds.size:
        return []
    where = place(mesh.p[:, mesh.facets[:, folds[0]]].mean(axis=1))
    return [f"cells are turned inside out and overlap near {where}. Mesh again."]


def _cell_place(mesh: skfem.Mesh, cell: int) -> str:
    return place(mesh.p[:, mesh.t[:, cell]].mean(axis=1))


def _relative_volumes(mesh: skfem.Mesh, cells: np.ndarray) -> np.ndarray:
    """Jacobians over the product of their column lengths, with shape (samples, cells)."""
    element = mesh.elem()
    samples = element.doflocs.T[:, : 1 if mesh.affine else None]
    gradients = np.array([element.lbasis(samples, i)[1] for i in range(len(element.doflocs))])
    is_straight = len(gradients) == len(mesh.t)
    x = mesh.p[:, (mesh.t if is_straight else mesh.dofs.element_dofs)[:, cells]]
    jacobians = np.einsum("inc,njs->scij", x - x[:, :1], gradients, optimize=True)
    lengths = np.linalg.norm(jacobians, axis=2, keepdims=True)
    return np.linalg.det(jacobians / np.where(lengths > 0, lengths, 1))


def check_seams(mesh: skfem.Mesh) -> list[str]:
    """Warn of boundary facets that lie on one another: parts that touch but are not joined."""
    facets = mesh.facets[:, mesh.boundary_facets()]
    if not facets.size:
        return []
    corners = mesh.p.T[facets]
    vertices = mesh.p.T[np.unique(facets)]
    edges = mesh.p[:, mesh.t[1]] - mesh.p[:, mesh.t[0]]
    tolerance = _TOUCHING * np.linalg.norm(edges, axis=0).min()
    gaps = KDTree(vertices).query(vertices, k=[2])[0][:, 0]
    seam = vertices[gaps <= tolerance]
    if mesh.dim() > 1 and not len(seam):
        seam = corners.mean(axis=0)[_lie_on_another(corners)]
    if not len(seam):
        return []
    low, high = place(seam.min(axis=0)), place(seam.max(axis=0))
    where = f"at {low}" if low == high else f"between {low} and {high}"
    return [
        f"parts of the mesh touch but do not share their nodes {where}, so nothing flows across. "
        "Unless that is a crack, join them (in Gmsh: BooleanFragments or Coherence) and mesh again."
    ]


def _lie_on_another(corners: np.ndarray) -> np.ndarray:
    """Whether each facet's centre is on another facet. `corners` is (corners, facets, dim)."""
    centres = corners.mean(axis=0)
    count, dim = centres.shape
    nearest = KDTree(centres).query(centres, k=min(_NEAREST_FACETS, count))[1]
    touching = np.zeros(count, dtype=bool)
    for simplex in combinations(corners, dim):
        spans = np.stack([corner - simplex[0] for corner in simplex[1:]], axis=2)
        inverses, sizes = np.linalg.pinv(spans), np.linalg.norm(spans, axis=1).min(axis=1)
        for other in nearest.T:
            offset = centres - simplex[0][other]
            local = np.einsum("fij,fj->fi", inverses[other], offset)
            gap = np.linalg.norm(offset - np.einsum("fij,fj->fi", spans[other], local), axis=1)
            inside = (local.min(axis=1) >= -_TOUCHING) & (local.sum(axis=1) <= 1 + _TOUCHING)
            touching |= inside & (gap <= _TOUCHING * sizes[other]) & (other != np.arange(count))
    return touching
