"""From the cells that a file lists to a checked scikit-fem mesh with tags."""

import numpy as np
import skfem

from ...domain.point_groups import remember_point_groups
from ...errors import MeshError
from .cells import cell_mesh
from .checks import check_cells, check_seams
from .diagonals import follow_diagonals
from .node_order import with_node_order
from .raw import CellBlock, RawMesh, merge_blocks
from .tags import NodeGroups, facet_groups

# A mesh this thin along an axis, relative to its size, is flat up to the digits that files keep.
_FLAT = 1e-6
# Larger coordinates overflow when three are multiplied to a volume.
_LARGEST_COORDINATE = 1e100


def build_mesh(raw: RawMesh) -> tuple[skfem.Mesh, list[str]]:
    """The mesh, and the warnings about it."""
    blocks = merge_blocks(raw.blocks)
    dim = max((block.shape.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("it holds no cells. Generate the mesh before saving it.")
    if raw.points.ndim != 2 or not dim <= raw.points.shape[1] <= 3:
        raise MeshError(f"its {dim}D cells do not fit points of shape {raw.points.shape}.")
    _check_nodes(blocks, len(raw.points))
    cells = [block for block in blocks if block.shape.dim == dim]
    notes = list(raw.notes)
    points = _own_axes(np.asarray(raw.points, dtype=float), cells, notes)
    if dim > 1 and (order := max(block.order for block in cells)) > 2:
        notes.append(
            f"its cells of order {order} were reduced to second order, scikit-fem's highest."
        )
    cells, points = follow_diagonals([with_node_order(block, points) for block in cells], points)
    mesh, used, subdomains = cell_mesh(cells, points)
    notes += check_cells(mesh) + check_seams(mesh)

    vertex = np.full(len(points), -1)
    vertex[used] = np.arange(len(used))
    facets = [block for block in blocks if block.shape.dim == dim - 1]
    boundaries, incomplete = facet_groups(mesh, facets, vertex)
    if incomplete:
        notes.append(
            f"parts of the groups {sorted(incomplete)} are not facets of any cell and were left "
            "out. In Gmsh, embed them in the domain and give all of the domain a physical group."
        )
    lost = {name for block in blocks if block.shape.dim < dim - 1 for name in block.groups}
    node_groups = NodeGroups(mesh)
    for name, nodes in raw.node_groups.items():
        if name not in boundaries:
            sides, inside = node_groups.tags(vertex[nodes][vertex[nodes] >= 0])
            if sides.size:
                boundaries[name] = sides
            elif inside.size:
                subdomains.setdefault(name, inside)
            lost.add(name)
    if lost := lost - set(boundaries) - set(subdomains):
        notes.append(
            f"the groups {sorted(lost)} hold only {'points or edges' if dim == 3 else 'points'} "
            "and were left out: a scikit-fem mesh can tag only cells and facets. To hold the "
            "solution there, give their coordinates to wrfm.Support."
        )
        remember_point_groups(mesh, lost)
    # `with_boundaries` would copy the mesh, which then finds all its facets a second time.
    mesh._boundaries, mesh._subdomains = boundaries, subdomains
    return mesh, notes


def _check_nodes(blocks: list[CellBlock], count: int) -> None:
    for block in blocks:
        for node in (block.nodes.min(), block.nodes.max()):
            if not 0 <= node < count:
                raise MeshError(
                    f"a cell uses node {node}, but there are only {count} nodes. "
                    "The mesh is damaged: export it again."
                )


def _own_axes(points: np.ndarray, cells: list[CellBlock], notes: list[str]) -> np.ndarray:
    """Drop the axes along which the cells do not extend."""
    dim = cells[0].shape.dim
    used = np.zeros(len(points), dtype=bool)
    for block in cells:
        used[block.nodes] = True
    x = points[used]
    if not (np.abs(x) < _LARGEST_COORDINATE).all():
        raise MeshError("a node has a NaN or infinite coordinate. Export the mesh again.")
    extent = np.ptp(x, axis=0)
    by_extent = np.argsort(-extent, kind="stable")
    axes, dropped = np.sort(by_extent[:dim]), by_extent[dim:]
    rounding = 8 * np.spacing(np.abs(x).max(axis=0))
    if (extent > _FLAT * extent.max() + rounding)[dropped].any():
        raise MeshError(_not_flat(x, dim))
    if axes[-1] >= dim:
        names = ["xyz"[axis] for axis in axes]
        place = f"in the {''.join(names)} plane" if dim == 2 else f"along the {names[0]} axis"
        notes.append(
            f"it lies {place}, so its axes are {' and '.join(names)}, in place of "
            f"{' and '.join('xy'[:dim])}."
        )
    return points[:, axes]


def _not_flat(x: np.ndarray, dim: int) -> str:
    spread = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)
    found, whole = ("line", "surface") if dim == 1 else ("surface", "volume")
    if (spread[dim:] <= 100 * _FLAT * spread[0]).all():
        target = "onto the x axis" if dim == 1 else "into the xy plane"
        return f"it is a tilted {found} in {x.shape[1]}D. Rotate it {target}."
    return (
        f"it holds only {found}s, which are not flat: probably just the boundary was saved. "
        f"The {whole} must be meshed, and in Gmsh it needs a physical group too."
    )
