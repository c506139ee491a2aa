"""Signs that a shape's number has passed to another piece of the geometry.

The result of an operation cannot be built again, so its number is all that is known of it.
"""

from math import isclose
from typing import Any

from .extract import Entity


def doubt(gmsh: Any, entity: Entity, grouped: set[Entity]) -> str:
    """Why this number may be stale and what to do, or nothing. `grouped` is all that is tagged."""
    dim = gmsh.model.getDimension()
    # A shape that is cut in two leaves its number to one piece at most.
    if entity[0] == dim and not grouped.issuperset(gmsh.model.getEntities(dim)):
        return (
            "may have lost pieces in a later boolean operation, as part of the domain is in no "
            "group. Add the groups after the last operation, and give every part one"
        )
    if entity[0] == dim - 1:
        bodies = gmsh.model.getAdjacencies(*entity)[0]
        if len(bodies) and not any(_is_as_swept(gmsh, (dim, body)) for body in bodies):
            return (
                "may now be another side, as boolean operations renumber sides. Extrude last, "
                "or select the side with `mesh.with_boundaries`"
            )
    return ""


def _is_as_swept(gmsh: Any, body: Entity) -> bool:
    """Extruding and revolving number the start first, then the sides, then the end."""
    dim = body[0] - 1
    if dim == 0:
        return True
    faces = sorted(set(gmsh.model.getAdjacencies(*body)[1]))
    if len(faces) < 3:
        return False
    start, *sides, end = (set(gmsh.model.getAdjacencies(dim, face)[1]) for face in faces)
    sizes = [gmsh.model.occ.getMass(dim, face) for face in (faces[0], faces[-1])]
    return isclose(*sizes, rel_tol=1e-6) and all(side & start and side & end for side in sides)
