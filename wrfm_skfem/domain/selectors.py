"""Selectors: tags, predicates and indices, resolved to cells or facets."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from skfem import Mesh
from skfem.assembly import DofsView

from ..arrays import Array
from ..errors import WRFMError

Selector = Any


def select_cells(mesh: Mesh, selector: Selector) -> Array:
    """Return the sorted numbers of the selected cells."""
    return _Lookup(mesh, "cells", mesh.t, mesh.subdomains, None).select(selector)


def select_facets(mesh: Mesh, selector: Selector, *, boundary_only: bool = False) -> Array:
    """Return the sorted numbers of the selected facets.

    With `boundary_only` a predicate sees boundary facets alone. Tags and indices are kept whole.
    """
    seen = mesh.boundary_facets() if boundary_only else None
    return _Lookup(mesh, "facets", mesh.facets, mesh.boundaries, seen).select(selector)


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
            raise WRFMError(
                f"{what} selects no {among}{self.kind}: the selection is empty.{hint} "
                + self._known_tags()
            )
        return np.unique(np.asarray(found, dtype=np.int64))

    def _by_tag(self, name: str) -> Array:
        if name not in self.tags:
            raise WRFMError(f"Unknown tag {name!r} for {self.kind}. {self._known_tags()}")
        return self.tags[name]

    def _by_predicate(self, predicate: Any) -> Array:
        seen = np.arange(self.vertices.shape[1]) if self.seen is None else self.seen
        midpoints = self.mesh.p[:, self.vertices[:, seen]].mean(axis=1)
        try:
            chosen = np.asarray(predicate(midpoints))
        except Exception as error:
            raise WRFMError(
                f"The predicate failed on midpoints of shape {midpoints.shape}: {error!r}. "
                "It must work on arrays: write & and | for `and` and `or`."
            ) from error
        if chosen.dtype != bool or chosen.size not in (1, len(seen)):
            raise WRFMError(
                f"A predicate must return one boolean per midpoint, shape {seen.shape}, but "
                f"returned {chosen.dtype} of shape {chosen.shape}."
            )
        return seen[np.broadcast_to(chosen.ravel(), seen.shape)]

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
        if indices.size and not np.issubdtype(indices.dtype, np.integer):
            raise WRFMError(
                f"{selector!r} is no selector. Give a tag's name or number, a predicate on "
                "midpoints, an index array, or a tuple of these."
            )
        if indices.size and not 0 <= indices.min() <= indices.max() < count:
            raise WRFMError(f"An index is out of range: the mesh has {count} {self.kind}.")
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
