"""Dirichlet data: which components are fixed on which facets, and to what."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.selectors import select_facets
from ..domain.triangulation import Triangulation
from ..errors import WRFMError
from .data import Values


class Dirichlet:
    """All Dirichlet conditions of a problem. Where two overlap, the later one holds.

    `source` (components, facets + 1) gives the index into `values`, or -1 where the component is
    free. Its last column answers for facet -1. `has_trace` (components,) is false for a
    component such as a pressure, which takes no boundary values.
    """

    def __init__(
        self, data: Any, triangulation: Triangulation, has_trace: Array, t: float | None
    ) -> None:
        mesh = triangulation.mesh
        self.source = np.full((len(has_trace), mesh.nfacets + 1), -1, dtype=np.int32)
        self.values: list[Values] = []
        self.is_complex = False
        for selector, value in selector_pairs(data):
            if selector is None:
                facets = mesh.boundary_facets()
            else:
                facets = select_facets(mesh, selector, boundary_only=True)
            label = f" on {selector!r}" if isinstance(selector, str | int) else ""
            midpoints = mesh.p[:, mesh.facets[:, facets]]
            # Off the middle, where a singular point of the data is likely to sit.
            weights = np.sqrt(np.arange(2, 2 + midpoints.shape[1]))
            probe = np.einsum("dkn,k->dn", midpoints, weights / weights.sum())
            probe = np.tile(probe, -(-7 // len(facets)))
            values = Values(value, len(has_trace), f"The Dirichlet data{label}", probe, t)
            self.is_complex |= np.iscomplexobj(values(probe, t))
            if isinstance(value, list | tuple) and (values.given & ~has_trace).any():
                raise WRFMError(
                    f"Component {np.flatnonzero(values.given & ~has_trace)[0]} takes no boundary "
                    "values, since no term holds its gradient. Give None for it; a pressure is "
                    "fixed by its mean or by a free side."
                )
            self.source[np.ix_(values.given & has_trace, facets)] = len(self.values)
            self.values.append(values)
        self.fixed: Array = self.source >= 0
        self.varies_in_time = any(values.varies_in_time for values in self.values)

    def __call__(self, points: Points, t: float | None = None) -> Array:
        """Return the data (components, n) at points on facets, zero where it is free."""
        source = self.source[:, points.facets]
        result = np.zeros(source.shape)
        for index, values in enumerate(self.values):
            chosen = source == index
            where = chosen.any(axis=0)
            if where.any():
                found = values(points.x[:, where], t)
                result = result.astype(np.result_type(result, found), copy=False)
                result[:, where] += found * chosen[:, where]
        return result


def selector_pairs(data: Any) -> list[tuple[Any, Any]]:
    """Return (selector, value) pairs, with the selector None for the whole boundary."""
    if data is None:
        return []
    if isinstance(data, Mapping):
        return list(data.items())
    if isinstance(data, list | tuple) and all(
        isinstance(pair, list | tuple) and len(pair) == 2 for pair in data
    ):
        return [tuple(pair) for pair in data]
    return [(None, data)]
