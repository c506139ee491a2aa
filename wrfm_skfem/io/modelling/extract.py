"""The mesh of Gmsh's current model."""

from typing import Any

import numpy as np

from ..meshes.formats.gmsh_types import element_type, gmsh_block
from ..meshes.raw import GroupNames, Numbering, RawMesh
from .session import options

#: Gmsh's name for a point, curve, surface or volume: its dimension and its number.
Entity = tuple[int, int]

# A node this close to the middle of its edge, relative to the edge, leaves it straight.
_STRAIGHT = 1e-9


def current_mesh(gmsh: Any, groups: list[tuple[str, list[Entity]]]) -> RawMesh:
    """The cells of highest dimension and all those in `groups` or in a physical group."""
    model = gmsh.model
    names: dict[Entity, list[str]] = {}
    physical = {group: model.getPhysicalName(*group) for group in model.getPhysicalGroups()}
    tag_of = GroupNames({group: name for group, name in physical.items() if name})
    for dim, number in physical:
        for tag in model.getEntitiesForPhysicalGroup(dim, number):
            names.setdefault((dim, int(tag)), []).append(tag_of(dim, number))
    for name, entities in groups:
        for entity in entities:
            names.setdefault(entity, []).append(name)
    numbers, coordinates, _ = model.mesh.getNodes()
    numbering = Numbering(numbers)
    blocks = []
    for entity in model.getEntities():
        for kind, cells, nodes in zip(*model.mesh.getElements(*entity), strict=True):
            members = dict.fromkeys(names.get(entity, []), np.arange(len(cells)))
            blocks.append(gmsh_block(kind, numbering.positions(nodes), members))
    return RawMesh(coordinates.reshape(-1, 3), blocks)


def unfold(gmsh: Any) -> None:
    """Move nodes so that no second-order cell folds where it bends to a curved boundary."""
    mesh = gmsh.model.mesh
    dim = gmsh.model.getDimension()
    for kind, cells in zip(*mesh.getElements(dim)[:2], strict=True):
        is_curved = dim > 1 and element_type(kind)[1] > 1
        if is_curved and mesh.getElementQualities(cells, "minSJ").min() <= 0:
            # Where Gmsh falls short of its aim it reports an error. The mesh's own check follows.
            with options({"General.AbortOnError": 0}):
                mesh.optimize("HighOrder")
            return


def straighten(raw: RawMesh) -> None:
    """Make second-order cells first-order if none of them is curved."""
    for block in raw.blocks:
        further = block.nodes[:, block.shape.corners :].T
        for part, nodes in zip(block.shape.gmsh_middles, further, strict=False):
            corners = raw.points[block.nodes[:, part]]
            bulge = np.linalg.norm(raw.points[nodes] - corners.mean(axis=1), axis=1)
            if (bulge > _STRAIGHT * np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)).any():
                return
    for block in raw.blocks:
        block.nodes, block.order = block.corners, 1
