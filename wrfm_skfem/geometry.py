"""Tagged meshes from pygmsh geometries, among them the domains of the paper."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from .errors import MeshError, warn
from .io.meshes.build import build_mesh
from .io.meshes.raw import RawMesh
from .io.modelling.plate import mesh_plate
from .io.modelling.sides import side_tags
from .io.modelling.user_model import mesh_user_model

__all__ = ["from_pygmsh", "perforated_rectangle", "square_with_hole"]

_PAPER_HOLES = (
    *((x, y, 0.05) for y in (0.5 - 0.1732, 0.5 + 0.1732) for x in (-0.7, -0.5, -0.3)),
    (-0.6, 0.5, 0.05),
    (-0.4, 0.5, 0.05),
)
# Sixteen parabolic arcs stay within 5e-5 radii of their circle.
_HOLE_SEGMENTS = 16
# The solvers are of high order, so a few cells across the shorter side are enough.
_CELLS_ACROSS = 3
# Beyond this Gmsh needs many gigabytes: the size is more likely a slip of units.
_MOST_CELLS = 5e7

Lines = ArrayLike | Mapping[str, ArrayLike] | None


def perforated_rectangle(
    *,
    bounds: ArrayLike = ((-2.0, 1.0), (0.0, 1.0)),
    holes: ArrayLike = _PAPER_HOLES,
    lines: Lines = None,
    mesh_size: float | None = None,
    hole_segments: int = _HOLE_SEGMENTS,
) -> skfem.Mesh:
    """Mesh a rectangle with round holes, by default the paper's plate with eight of them.

    The tags are `left`, `right`, `bottom`, `top`, `holes`, and those of the lines.

    Args:
        bounds: `((x0, x1), (y0, y1))`.
        holes: `(x, y, radius)` for each hole. With holes, the cells are of second order.
        lines: Segments `((xa, ya), (xb, yb))` that the mesh follows, tagged `lines`, or a dict
            from tags to segments. The default is the line x = 0, where the paper's data has a
            kink, if it crosses the rectangle. Pass `()` for none.
        mesh_size: The largest cell size, by default a third of the shorter side.
        hole_segments: The least number of cells around each hole.
    """
    box = _box(bounds, "bounds")
    disks = _array(holes, (3,), "holes", "a list of (x, y, radius)")
    outside = np.linalg.norm(disks[:, :2] - np.clip(disks[:, :2], *box.T), axis=1) >= disks[:, 2]
    if outside.any():
        raise MeshError(
            f"The hole {disks[outside][0].tolist()} cuts nothing out of {box.tolist()}. "
            "Pass `holes` with positive radii inside the bounds, or `holes=()` for none."
        )
    if not isinstance(hole_segments, Integral) or hole_segments < 4:
        raise MeshError(f"`hole_segments` must be an integer from 4 up, not {hole_segments!r}.")
    if lines is None:
        lines = [[(0.0, y) for y in box[1]]] if box[0, 0] < 0 < box[0, 1] else []
    size = _plate_size(mesh_size, box)
    raw = mesh_plate(box, disks, np.empty((0, 2, 2)), _segments(lines), size, hole_segments)
    return _finish(raw, plate=True)


def square_with_hole(
    *,
    bounds: ArrayLike = ((0.0, 1.0), (0.0, 1.0)),
    hole: ArrayLike | None = None,
    lines: Lines = None,
    mesh_size: float | None = None,
) -> skfem.Mesh:
    """Mesh a rectangle with a rectangular hole, by default the unit square less [1/3, 2/3]².

    The tags are `left`, `right`, `bottom`, `top`, `holes`, and those of the lines.

    Args:
        bounds: `((x0, x1), (y0, y1))`.
        hole: The same for the hole, by default the middle third along each axis.
        lines: As in `perforated_rectangle`. The default is the two diagonals, along which the
            paper's formula jumps. Pass `()` for none.
        mesh_size: The largest cell size, by default a sixth of the shorter side.
    """
    box = _box(bounds, "bounds")
    inner = box @ np.array([[2, 1], [1, 2]]) / 3 if hole is None else _box(hole, "hole")
    if (inner[:, 0] >= box[:, 1]).any() or (inner[:, 1] <= box[:, 0]).any():
        raise MeshError(f"The hole {inner.tolist()} lies outside {box.tolist()}. Move it inside.")
    if lines is None:
        lines = [box.T, np.column_stack([box[0], box[1, ::-1]])]
    size = _plate_size(mesh_size, box, across=2 * _CELLS_ACROSS)
    raw = mesh_plate(box, np.empty((0, 3)), inner[None], _segments(lines), size, _HOLE_SEGMENTS)
    return _finish(raw, plate=True)


def from_pygmsh(
    geometry: Any, *, mesh_size: float | None = None, order: int | None = None
) -> skfem.Mesh:
    """Mesh a pygmsh geometry. Call this inside the geometry's `with` block.

    Physical groups become tags, also where boolean operations cut their shapes afterwards. The
    group of a shape that was subtracted tags the boundary it left. Sides on the bounding box are
    tagged `left`, `right` (x), `bottom`, `top` (y), `back`, `front` (z), and enclosed boundaries
    `holes`, unless a group has that name.

    Args:
        geometry: A `pygmsh.occ.Geometry` or `pygmsh.geo.Geometry`.
        mesh_size: The largest cell size, by default what the geometry asks for.
        order: 1 or 2. By default the cells are of second order if the geometry is curved.
    """
    if order not in (None, 1, 2):
        raise MeshError(f"`order` must be 1, 2 or None, not {order!r}.")
    if mesh_size is not None:
        _check_size(mesh_size)
    return _finish(mesh_user_model(geometry, mesh_size, order), plate=False)


def _finish(raw: RawMesh, *, plate: bool) -> skfem.Mesh:
    try:
        mesh, notes = build_mesh(raw)
    except MeshError as error:
        raise MeshError(f"Cannot use the mesh of this geometry: {error}") from None
    for note in notes:
        warn(f"The mesh of this geometry: {note}")
    sides = side_tags(mesh)
    if plate:  # A hole that cuts a side is not enclosed, but it is still a hole.
        sides.pop("holes", None)
        straight = np.concatenate([np.empty(0, dtype=np.int32), *sides.values()])
        if (holes := np.setdiff1d(mesh.boundary_facets(), straight)).size:
            sides["holes"] = holes
    for name, facets in sides.items():
        mesh._boundaries.setdefault(name, facets)
    return mesh


def _array(value: Any, shape: tuple[int, ...], name: str, form: str) -> np.ndarray:
    """`value` as a stack of arrays of `shape`. One alone and none at all are fine."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all() or (array.size and array.shape[-len(shape) :] != shape):
        raise MeshError(f"`{name}` must be {form} with finite numbers, not {value!r}.")
    return array.reshape(-1, *shape)


def _box(value: ArrayLike, name: str) -> np.ndarray:
    boxes = _array(value, (2, 2), name, "((x0, x1), (y0, y1))")
    if len(boxes) != 1 or (np.diff(boxes) <= 0).any():
        raise MeshError(f"`{name}` must be ((x0, x1), (y0, y1)), both ascending, not {value!r}.")
    return boxes[0]


def _segments(lines: Lines) -> dict[str, np.ndarray]:
    named = lines if isinstance(lines, Mapping) else {"lines": lines}
    form = "a list of segments ((xa, ya), (xb, yb))"
    segments = {str(name): _array(value, (2, 2), "lines", form) for name, value in named.items()}
    if any((ends[:, 0] == ends[:, 1]).all(axis=1).any() for ends in segments.values()):
        raise MeshError(f"Each of `lines` needs two different ends, unlike in {lines!r}.")
    return segments


def _check_size(mesh_size: object) -> None:
    if not isinstance(mesh_size, Real) or not 0 < float(mesh_size) < np.inf:
        raise MeshError(f"`mesh_size` must be a positive number, not {mesh_size!r}.")


def _plate_size(mesh_size: float | None, box: np.ndarray, across: int = _CELLS_ACROSS) -> float:
    sides = np.ptp(box, axis=1)
    if mesh_size is None:
        return sides.min() / across
    _check_size(mesh_size)
    if 2 * sides.prod() > _MOST_CELLS * mesh_size**2:
        raise MeshError(f"`mesh_size={mesh_size}` gives over {_MOST_CELLS:.0e} cells. Raise it.")
    return mesh_size
