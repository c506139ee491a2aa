"""Selectors: tags, predicates and indices, resolved to cells or facets."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from skfem import Mesh
from skfem.assembly import DofsView

from ..arrays import Array
from ..errors import WRFMError, warn
from .point_groups import refuse_point_group
from .triangulation import connected_labels

Selector = Any

BY_NODES = (
    "Select facets by a tag, by a predicate on midpoints, or with mesh.facets_satisfying. To hold "
    "single nodes, use wrfm.Support(mesh.p[:, nodes])."
)


def select_cells(mesh: Mesh, selector: Selector) -> Array:
    """Return the sorted numbers of the selected cells."""
    return _Lookup(mesh, "cells", mesh.t, mesh.subdomains, None).select(selector)


def select_facets(mesh: Mesh, selector: Selector, *, boundary_only: bool = False) -> Array:
    """Return the sorted numbers of the selected facets.

    With `boundary_only` a predicate sees boundary facets alone. Tags and indices are kept whole.
    """
    seen = mesh.boundary_facets() if boundary_only else None
    return _Lookup(mesh, "facets", mesh.facets, mesh.boundaries, seen).select(selector)


def select_vertices(mesh: Mesh, predicate: Any) -> Array:
    """Return the numbers of the vertices of cells at which a predicate holds."""
    used = np.unique(mesh.t)
    found = used[evaluate_predicate(predicate, mesh.p[:, used], "vertices")]
    if not len(found):
        raise WRFMError(
            "The predicate selects no vertices: the selection is empty. Compare with np.isclose, "
            "or give the coordinates, which need not be those of a vertex."
        )
    return found


def evaluate_predicate(predicate: Any, x: Array, what: str = "midpoints") -> Array:
    """Return one boolean for each of the points (dim, n)."""
    try:
        chosen = np.asarray(predicate(x))
    except Exception as error:
        raise WRFMError(
            f"The predicate failed on {what} of shape {x.shape}: {error!r}. "
            "It must work on arrays: write & and | for `and` and `or`."
        ) from error
    if chosen.dtype != bool or chosen.size not in (1, x.shape[1]):
        each = "midpoint" if what == "midpoints" else "vertex"
        raise WRFMError(
            f"A predicate must return one boolean per {each}, shape {x.shape[1:]}, but "
            f"returned {chosen.dtype} of shape {chosen.shape}."
        )
    return np.broadcast_to(chosen.ravel(), x.shape[1:])


class _Lookup:
    def __init__(
        self,
        mesh: Mesh,
        kind: str,
        vertices: Array,
        tags: Mapping[Any, Array] | None,
        seen: Array | None,
    ) -> None:
        self.mesh, self.kind, self.vertices, self.seen = mesh, kind, vertices, seen
        self.tags = {str(name): members for name, members in (tags or {}).items()}

    def select(self, selector: Selector) -> Array:
        if isinstance(selector, str | Integral) and not isinstance(selector, bool):
            found = self._by_tag(str(selector))
        elif callable(selector):
            found = self._by_predicate(selector)
        elif _is_union(selector):
            found = np.concatenate([np.empty(0, int), *(self.select(part) for part in selector)])
        else:
            found = self._by_index(selector)
        if len(found) == 0:
            what = "The predicate" if callable(selector) else f"The selector {selector!r}"
            among = "boundary " if callable(selector) and self.seen is not None else ""
            hint = " A predicate sees midpoints; compare with np.isclose." * callable(selector)
            if callable(selector) and self.kind == "facets" and self._picks_vertices(selector):
                hint = " It picks vertices only: hold points and edges with wrfm.Support."
            raise WRFMError(
                f"{what} selects no {among}{self.kind}: the selection is empty.{hint} "
                + self._known_tags()
            )
        return np.unique(np.asarray(found, dtype=np.int64))

    def _by_tag(self, name: str) -> Array:
        if name not in self.tags:
            refuse_point_group(self.mesh, name)
            hint = " A file's group of points or edges is no tag: hold those with wrfm.Support."
            raise WRFMError(
                f"Unknown tag {name!r} for {self.kind}. {self._known_tags()}"
                + hint * (self.seen is not None)
            )
        return self.tags[name]

    def _by_predicate(self, predicate: Any) -> Array:
        seen = np.arange(self.vertices.shape[1]) if self.seen is None else self.seen
        midpoints = self.mesh.p[:, self.vertices[:, seen]].mean(axis=1)
        return seen[evaluate_predicate(predicate, midpoints)]

    def _picks_vertices(self, predicate: Any) -> bool:
        """Whether a predicate that picks no facet picks vertices, but not all of any facet's."""
        try:
            picked = evaluate_predicate(predicate, self.mesh.p)
        except WRFMError:
            return False
        return bool(picked.any() and not picked[self.vertices].all(axis=0).any())

    def _by_index(self, selector: Selector) -> Array:
        if isinstance(selector, DofsView):
            raise WRFMError(
                f"basis.get_dofs() gives degrees of freedom, but a selector picks {self.kind}. "
                "Give the tag or predicate that you passed to get_dofs."
            )
        count = self.vertices.shape[1]
        indices = np.asarray(selector)
        if indices.dtype == bool and indices.shape == (count,):
            return np.flatnonzero(indices)
        if indices.dtype == bool and indices.shape == (self.mesh.nvertices,):
            raise WRFMError(
                f"The mask has one entry per node, but it picks {self.kind}. {BY_NODES}"
            )
        if indices.size and not np.issubdtype(indices.dtype, np.integer):
            raise WRFMError(
                f"{selector!r} is no selector. Give a tag's name or number, a predicate on "
                "midpoints, an index array, or a tuple of these."
            )
        if indices.size and not 0 <= indices.min() <= indices.max() < count:
            raise WRFMError(f"An index is out of range: the mesh has {count} {self.kind}.")
        if self.kind == "facets" and _look_like_nodes(self.mesh, np.unique(indices)):
            warn(
                f"The indices {np.array2string(indices.ravel(), threshold=8)} are read as facets, "
                f"but they look like node numbers. {BY_NODES}"
            )
        return indices.ravel()

    def _known_tags(self) -> str:
        facets, cells = list(self.mesh.boundaries or {}), list(self.mesh.subdomains or {})
        if not facets and not cells:
            return (
                "The mesh has no tags. Add some with mesh.with_defaults(), with_boundaries() "
                "or with_subdomains()."
            )
        return f"The mesh has the facet tags {facets} and the cell tags {cells}."


def _is_union(selector: Selector) -> bool:
    if isinstance(selector, tuple | set | frozenset):
        return True
    return isinstance(selector, list) and not all(
        isinstance(part, Integral | np.bool_ | float) for part in selector
    )


def _look_like_nodes(mesh: Mesh, indices: Array) -> bool:
    """Whether the indices make more sense as nodes: they span a side, and as facets they do not."""
    if mesh.dim() == 1 or not len(indices) or indices[-1] >= mesh.p.shape[1]:
        return False
    on_boundary = mesh.f2t[1] < 0
    picked = np.isin(np.arange(mesh.p.shape[1]), indices)
    spanned = np.flatnonzero(picked[mesh.facets].all(axis=0) & on_boundary)
    interior = ~on_boundary[indices]
    corners = indices[indices < mesh.nvertices]
    if not np.isin(corners, mesh.facets[:, on_boundary]).all():
        return False
    if not len(spanned) or not np.isin(corners, mesh.facets[:, spanned]).all():
        # Single nodes on the boundary, which as facets lie scattered inside.
        return bool(interior.any() and _pieces(mesh, indices) == len(indices) > 1)
    # The numbers of a few interior facets may span one boundary facet by chance.
    if interior.any() and (len(spanned) > 1 or not interior.all()):
        return True
    return _pieces(mesh, indices) > _pieces(mesh, spanned)


def _pieces(mesh: Mesh, facets: Array) -> int:
    """Return the number of connected pieces that the facets make."""
    used, corners = np.unique(mesh.facets[:, facets], return_inverse=True)
    corners = corners.reshape(-1, len(facets))
    return int(connected_labels(len(used), corners[:-1].ravel(), corners[1:].ravel()).max()) + 1
