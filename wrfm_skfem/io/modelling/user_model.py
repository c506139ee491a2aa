"""Meshing a geometry in the Gmsh session that its user opened."""

from typing import Any

from ...errors import MeshError
from ..meshes.raw import RawMesh
from .extract import current_mesh, straighten, unfold
from .session import QUIET, import_gmsh, options
from .tracing import entity_of, trace_groups

# Twelve parabolic arcs stay within 2e-4 radii of their circle.
_CELLS_PER_TURN = 12


def mesh_user_model(geometry: Any, mesh_size: float | None, order: int | None) -> RawMesh:
    gmsh = import_gmsh()
    if not hasattr(geometry, "_PHYSICAL_QUEUE"):
        raise MeshError(
            f"Expected a pygmsh geometry, not {type(geometry).__name__}. "
            "For the result of `generate_mesh`, use `from_meshio`."
        )
    if not gmsh.isInitialized():
        raise MeshError("The geometry is closed. Call `from_pygmsh` inside its `with` block.")
    settings: dict[str, float] = QUIET | {"Mesh.Renumber": 1, "Mesh.FirstNodeTag": 1}
    if mesh_size is not None:
        settings["Mesh.MeshSizeMax"] = mesh_size
    if not gmsh.option.getNumber("Mesh.MeshSizeFromCurvature"):
        settings["Mesh.MeshSizeFromCurvature"] = _CELLS_PER_TURN
    with options(settings):
        geometry.synchronize()
        if gmsh.model.getDimension() < 1:
            raise MeshError("The geometry is empty. Add a curve, a surface or a volume.")
        physical = geometry._PHYSICAL_QUEUE
        # pygmsh would add the groups by numbers that boolean operations have made stale.
        geometry._PHYSICAL_QUEUE = []
        try:
            gmsh.model.mesh.clear()
            geometry.generate_mesh(order=order or 2)
        finally:
            geometry._PHYSICAL_QUEUE = physical
        unfold(gmsh)
        named = [(label or str(n), shapes) for n, (shapes, label) in enumerate(physical, start=1)]
        if geometry.env is gmsh.model.occ:
            groups, notes = trace_groups(gmsh, named)
        else:  # The built-in kernel has no boolean operations.
            groups, notes = [(name, list(map(entity_of, shapes))) for name, shapes in named], []
        raw = current_mesh(gmsh, groups)
    raw.notes += notes
    if order is None:
        straighten(raw)
    return raw
