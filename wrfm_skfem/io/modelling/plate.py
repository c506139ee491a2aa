"""A rectangle with holes, and lines that its mesh follows."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import MeshError
from ..meshes.raw import RawMesh
from .extract import Entity, current_mesh, straighten, unfold
from .session import options, scratch_model

# Cell size gained per distance from a hole. More would make thin triangles.
_GROWTH = 0.6
# Narrower gaps, relative to the radius, get no finer cells: holes that touch would need no end.
_NARROWEST_GAP = 1e-4


def mesh_plate(
    bounds: np.ndarray,
    disks: np.ndarray,
    boxes: np.ndarray,
    lines: Mapping[str, np.ndarray],
    mesh_size: float,
    hole_segments: int,
) -> RawMesh:
    """Mesh `bounds` (axis, end) less `disks` (hole, x y radius) and `boxes` (hole, axis, end).

    Each of `lines` has shape (segment, end, axis).
    """
    # OpenCASCADE's tolerances are absolute, so the plate is built at unit size.
    origin, scale = bounds[:, 0], np.ptp(bounds, axis=1).max()

    def point(x: np.ndarray) -> list[float]:
        return [*((x - origin) / scale), 0.0]

    sizes = {
        "Mesh.MeshSizeMax": mesh_size / scale,
        "Mesh.MeshSizeFromCurvature": hole_segments,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeExtendFromBoundary": not len(disks),
    }
    with scratch_model(), options(sizes) as gmsh:
        import pygmsh

        geometry = pygmsh.occ.Geometry()
        plate, *holes = (
            geometry.add_rectangle(point(box[:, 0]), *np.ptp(box, axis=1) / scale)
            for box in (bounds, *boxes)
        )
        holes += [geometry.add_disk(point(disk[:2]), disk[2] / scale) for disk in disks]
        parts = geometry.boolean_difference(plate, holes) if holes else [plate]
        if not parts:
            raise MeshError("The holes cover the whole rectangle. Make them smaller.")
        groups = _imprint(gmsh, geometry, parts, lines, point)
        if len(disks):
            rims = _rim_sizes(disks, bounds, lines, hole_segments)
            _grade(gmsh, (disks[:, :2] - origin) / scale, disks[:, 2] / scale, rims / scale)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        unfold(gmsh)
        raw = current_mesh(gmsh, groups)
    straighten(raw)
    raw.points = origin + scale * raw.points[:, :2]
    _snap(raw.points, [bounds.T, *(box.T for box in boxes), *lines.values()], scale)
    return raw


def _imprint(
    gmsh: Any,
    geometry: Any,
    parts: list[Any],
    lines: Mapping[str, np.ndarray],
    point: Callable[[np.ndarray], list[float]],
) -> list[tuple[str, list[Entity]]]:
    """Cut the lines into the plate. Returns the curves that each has inside it."""
    occ = gmsh.model.occ
    surfaces = [part.dim_tag for part in parts]
    groups = []
    for name, segments in lines.items():
        for segment in segments:
            line = geometry.add_line(*(geometry.add_point(point(end)) for end in segment))
            inside, _ = occ.intersect([line.dim_tag], surfaces, removeTool=False)
            if not inside:
                raise MeshError(f"The line {segment.tolist()} lies outside the domain. Move it.")
            groups.append((name, inside))
    if groups:
        curves = [curve for _, inside in groups for curve in inside]
        pieces = dict(zip(curves, occ.fragment(surfaces, curves)[1][len(surfaces) :], strict=True))
        groups = [(name, [p for curve in inside for p in pieces[curve]]) for name, inside in groups]
    geometry.synchronize()
    return groups


def _rim_sizes(
    disks: np.ndarray, bounds: np.ndarray, lines: Mapping[str, np.ndarray], hole_segments: int
) -> np.ndarray:
    """The cell size on each hole: small enough that no curved edge bulges across a narrow gap."""
    centres, radii = disks[:, :2], disks[:, 2]
    distances = [np.abs(centres - side).T for side in bounds.T]
    for start, end in (segment for segments in lines.values() for segment in segments):
        along = np.clip((centres - start) @ (end - start) / np.square(end - start).sum(), 0, 1)
        distances.append(np.linalg.norm(centres - start - along[:, None] * (end - start), axis=1))
    distances.append(np.linalg.norm(centres - centres[:, None], axis=2) - radii[:, None])
    gaps = np.abs(np.vstack(distances) - radii).min(axis=0).clip(_NARROWEST_GAP * radii)
    return np.minimum(2 * np.pi * radii / hole_segments, np.sqrt(radii * gaps))


def _grade(gmsh: Any, centres: np.ndarray, radii: np.ndarray, rims: np.ndarray) -> None:
    """Let cells grow away from the holes faster than Gmsh does by itself."""
    # Fields, because a size callback would replace the one of a user's open model.
    field = gmsh.model.mesh.field
    sizes = []
    for (x, y), radius, rim in zip(centres, radii, rims, strict=True):
        distance = f"Abs(Sqrt((x - ({x:.17f}))^2 + (y - ({y:.17f}))^2) - {radius:.17f})"
        sizes.append(field.add("MathEval"))
        field.setString(sizes[-1], "F", f"{rim:.17f} + {_GROWTH} * {distance}")
    smallest = field.add("Min")
    field.setNumbers(smallest, "FieldsList", sizes)
    field.setAsBackgroundMesh(smallest)


def _snap(points: np.ndarray, exact: list[np.ndarray], scale: float) -> None:
    """Undo the rounding of the scaling, so that a predicate like `x[0] == 0` finds its line."""
    for x, values in zip(points.T, np.vstack([e.reshape(-1, 2) for e in exact]).T, strict=True):
        for value in np.unique(values):
            x[np.abs(x - value) <= 1e-13 * scale] = value
