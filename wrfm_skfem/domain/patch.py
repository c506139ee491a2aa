"""A patch: one connected part of the mesh inside a box. Patches are the subdomains' shapes."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np

from ..arrays import Array
from .band import Band, distance_rounding
from .chart import Chart, probe_points
from .clipping import clip
from .frame import Frame
from .points import Simplices, determinant
from .triangulation import connected_labels

# A patch that misses its box by less than this share counts as the box.
BOX_DEFECT = 1e-11
# A part of more simplices than this is no speck.
SPECK_CELLS = 100


@dataclass(frozen=True)
class CutCells:
    """Simplices inside roots (n,). `vertices` (n, k + 1, 2 dim + 1) holds the straight
    coordinates, then the barycentric ones.

    A face also has the root `beyond` it (-1 on the boundary), the mesh facet under it (or -1),
    and `outward` (n, dim + 1), the vertex values of a linear function that grows across it.
    """

    roots: Array
    vertices: Array
    beyond: Any = None
    facets: Any = None
    outward: Any = None

    def __len__(self) -> int:
        return len(self.roots)

    def __getitem__(self, index: Any) -> "CutCells":
        return CutCells(*(None if part is None else part[index] for part in vars(self).values()))  # type: ignore[arg-type]

    @classmethod
    def join(cls, many: list["CutCells"]) -> "CutCells":
        columns = zip(*(vars(cut).values() for cut in many), strict=True)
        return cls(*(None if c[0] is None else np.concatenate(c) for c in columns))  # type: ignore[arg-type]

    @property
    def y(self) -> Array:
        return self.vertices[:, :, : self.vertices.shape[2] // 2]

    @property
    def barycentric(self) -> Array:
        return self.vertices[:, :, self.vertices.shape[2] // 2 :]

    def clipped(self, lo: Array, hi: Array, chart: Chart, band: Band | None = None) -> "CutCells":
        vertices, origins = clip(self.vertices, lo, hi, chart.rounding)
        if band is not None:
            vertices, kept = band.clip(chart, self.roots[origins], vertices)
            origins = origins[kept]
        labels = (self.beyond, self.facets, self.outward)
        return CutCells(
            self.roots[origins], vertices, *(p if p is None else p[origins] for p in labels)
        )

    def simplices(self, chart: Chart) -> Simplices:
        triangulation = chart.triangulation
        vertices = self.barycentric @ triangulation.reference[self.roots]
        if self.outward is None:
            return Simplices(triangulation.cells[self.roots], vertices)
        normals = (self.outward[:, None] @ chart.gradients(self.roots))[:, 0]
        normals /= np.sqrt((normals**2).sum(axis=1, keepdims=True))
        return Simplices(triangulation.cells[self.roots], vertices, normals, self.facets)


def cut_roots(
    chart: Chart, roots: Array, lo: Array, hi: Array, band: Band | None = None
) -> CutCells:
    """Return the parts of the roots that lie in a box."""
    dim = chart.dim
    vertices = np.empty((len(roots), dim + 1, 2 * dim + 1))
    vertices[:, :, :dim], vertices[:, :, dim:] = chart.corners[roots], np.eye(dim + 1)
    return CutCells(roots, vertices).clipped(lo, hi, chart, band)


class Patch:
    """The part of the sorted `roots` in the box from `lo` to `hi`, in straight coordinates.

    `inside` tiles it with simplices. `faces` holds its outline, and the material interfaces that
    end inside it, which `enclosed` marks. `is_box` says that it fills its box and nothing in it is
    curved. If all sides are plain too, `side_facets` (2 dim,) holds a facet of each, or -1 on a
    cut. A patch with a `band` holds only what lies in that too.
    """

    side_facets: Array | None = None
    band: Band | None = None

    def __init__(
        self,
        chart: Chart,
        inside: CutCells,
        faces: CutCells,
        enclosed: Array,
        band: Band | None = None,
    ) -> None:
        self.inside, self.faces, self.enclosed, self.band = inside, faces, enclosed, band
        self.roots = _distinct(inside.roots)
        y = np.ascontiguousarray(inside.y.reshape(-1, chart.dim).T)
        self.lo, self.hi = y.min(axis=1), y.max(axis=1)
        widths = self.hi - self.lo
        edges = inside.y[:, 1:] - inside.y[:, :1]
        self.volume = float(np.abs(determinant(edges)).sum()) / factorial(chart.dim)
        bend = chart.bends[self.roots].max()
        defect = BOX_DEFECT + (chart.rounding / widths).sum()
        self.is_box = band is None and bool(
            self.volume > (1 - defect) * widths.prod() and bend <= BOX_DEFECT * widths.min()
        )
        if self.is_box:
            self.frame = Frame.of_box(self.lo, self.hi, chart.rotation)
        elif bend <= 1e-6 * widths.min():
            self.frame = Frame.around(chart.rotation @ y, chart.rotation)
        else:
            place = chart.triangulation.quadrature.place
            x = place(inside.simplices(chart), probe_points(chart.dim)).x
            self.frame = Frame.around(x, chart.rotation, margin=0.01)

    @cached_property
    def sides(self) -> Array:
        """For a box, the side under each face: 2 axis, plus 1 at the upper end; -1 inside it."""
        y = self.faces.y
        ends = np.stack([(y == self.lo).all(axis=1), (y == self.hi).all(axis=1)], axis=2)
        ends = ends.reshape(len(y), -1)
        return np.where(ends.any(axis=1), ends.argmax(axis=1), -1)

    def holds(self, roots: Array) -> Array:
        return _among(self.roots, roots)


def patches_in_box(
    chart: Chart,
    material_interfaces: Array,
    roots: Array,
    lo: Array,
    hi: Array,
    band: Band | None = None,
) -> list[Patch]:
    """Return the connected parts of the roots in a box. `material_interfaces` (facets + 1,) part
    them too.
    """
    inside = cut_roots(chart, roots, lo, hi, band)
    if not len(inside):
        return []
    triangulation, dim = chart.triangulation, chart.dim
    # One bit per plane that a vertex lies on: the root's faces, the box's sides, the band's ends.
    planes = np.concatenate([inside.barycentric == 0, inside.y == lo, inside.y == hi], axis=2)
    if band is not None:
        gaps = band.at(chart, inside.roots, inside.barycentric)[:, :, None] - [band.lo, band.hi]
        planes = np.concatenate([planes, np.abs(gaps) <= distance_rounding(chart)], axis=2)
    bits = planes @ (1 << np.arange(planes.shape[2], dtype=np.int16))
    shared = bits[:, triangulation.face_corners[:, 0]]
    for corner in range(1, dim):
        shared = shared & bits[:, triangulation.face_corners[:, corner]]
    simplex, side = np.nonzero(shared)
    shared, root = shared[simplex, side], inside.roots[simplex]
    plane = np.frexp(shared & -shared)[1] - 1
    on_root, on_box = plane <= dim, shared >> (dim + 1) > 0
    root_side = np.minimum(plane, dim)
    beyond = np.where(on_root, triangulation.neighbours[root, root_side], root)
    facets = np.where(on_root, triangulation.facets[root, root_side], -1)

    present = _distinct(inside.roots)
    number = np.full(len(triangulation) + 1, -1, dtype=np.int32)
    number[present] = np.arange(len(present))
    inner = ~on_box & (number[beyond] >= 0)
    joins = inner & ~material_interfaces[facets]
    labels = connected_labels(len(present), number[root[joins]], number[beyond[joins]])

    simplex, side, plane, root, beyond, facets, inner, on_root = (
        part[~joins] for part in (simplex, side, plane, root, beyond, facets, inner, on_root)
    )
    heights = chart.corners[root, :, (plane - dim - 1) % dim]
    if band is not None:
        heights = np.where(plane[:, None] > 3 * dim, band.on_roots(chart, root), heights)
    is_upper = (plane > 2 * dim) & (plane != 3 * dim + 1)
    heights = (heights - heights[:, :1]) * np.where(is_upper, 1.0, -1.0)[:, None]
    outward = np.where(on_root[:, None], -np.eye(dim + 1)[np.minimum(plane, dim)], heights)
    vertices = inside.vertices[simplex[:, None], triangulation.face_corners[side]]
    faces = CutCells(root, vertices, beyond, facets, outward)
    if labels.max() == 0:
        return [Patch(chart, inside, faces, inner, band)] if _has_volume(chart, inside) else []
    enclosed = inner & (labels[number[root]] == labels[number[beyond]])
    groups = zip(
        group_by(labels[number[inside.roots]], labels.max() + 1),
        group_by(labels[number[root]], labels.max() + 1),
        strict=True,
    )
    return [
        Patch(chart, inside[cells], faces[own], enclosed[own], band)
        for cells, own in groups
        if _has_volume(chart, inside[cells])
    ]


def _has_volume(chart: Chart, inside: CutCells) -> bool:
    """A cut through a vertex may leave a speck of the size of rounding."""
    y = inside.y
    return len(y) > SPECK_CELLS or bool((np.ptp(y, axis=(0, 1)) > chart.rounding / 4).all())


def group_by(labels: Array, count: int) -> list[Array]:
    """Return the indices that carry each label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def _distinct(values: Array) -> Array:
    """As `np.unique`, whose hashing is many times slower on a large mesh."""
    ordered = np.sort(values)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])]


def _among(ordered: Array, values: Array) -> Array:
    return ordered[np.searchsorted(ordered, values) % len(ordered)] == values
