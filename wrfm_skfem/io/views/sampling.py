"""The named arrays that show some fields on their common grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.points import Points
from ...errors import WRFMError
from ...solution.solution import Solution
from ...solution.tiles import same_simplices
from .labels import pieces_under
from .sources import ViewSource, gather
from .subdivision import Subdivision

REFERENCE = "reference"


@dataclass(frozen=True)
class Snapshot:
    """A grid at one time: `points` (n, 3), `cells` (m, dim + 1), and arrays with a row for each."""

    t: float | None
    points: Array
    cells: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]


class Sampler:
    """Evaluates the user's fields on one grid, at each of the `times`."""

    def __init__(
        self,
        fields: dict[str, Any],
        times: list[float | None],
        *,
        reference: Any = None,
        gradient: bool = False,
        subdomains: bool = False,
        estimate: bool = False,
        subdivisions: int | None = None,
    ) -> None:
        switches = {"gradient": gradient, "subdomains": subdomains, "estimate": estimate}
        for name, value in switches.items():
            if not isinstance(value, bool | np.bool_):
                raise WRFMError(f"{name}= takes True or False. Give a field another name.")
        self.gradient, self.subdomains, self.estimate = gradient, subdomains, estimate
        self.sources = gather(fields | ({} if reference is None else {REFERENCE: reference}), times)
        self.compared: list[ViewSource] = []
        if reference is not None:
            *others, last = self.sources
            self.compared = [s for s in others if sum(s.layout) == sum(last.layout)]
            if others and not self.compared:
                raise WRFMError(
                    f"The reference has {sum(last.layout)} component(s), unlike every field. "
                    "Give one of the same problem."
                )
        self.grid = Subdivision(
            self.sources,
            times,
            subdivisions,
            gradient=gradient,
            difference=bool(self.compared),
            follow_first=subdomains or estimate,
        )
        self._last_pieces: dict[ViewSource, Any] = {}
        self.points = _padded(self.grid.points.x).T.copy()

    def values(self, t: float | None) -> dict[str, Array]:
        """Return (components, n) for each source, by name."""
        values = {}
        for source in self.sources:
            try:
                # A gradient has a value on each side of a kink.
                sites = self.grid.inner if source.derived else self._sites
                values[source.name] = source.jets(sites, t)[:, 0]
            except WRFMError:
                # A formula may be undefined on the boundary itself, as r log r is at a corner.
                values[source.name] = source.jets(self.grid.inner, t)[:, 0]
        return values

    def frame(self, t: float | None) -> Snapshot:
        values = self.values(t)
        on_points: list[tuple[str, Array]] = []
        on_cells: list[tuple[str, Array]] = []
        for source in self.sources:
            name = source.name
            on_points += self._fields(source, "", values[name])
            if source in self.compared:
                on_points += self._fields(source, "_difference", values[name] - values[REFERENCE])
            if source.solution is None:
                continue
            if self.gradient and not source.derived:
                slopes = source.jets(self.grid.inner, t, gradient=True)[:, 1:]
                on_points += self._fields(source, "_gradient", _padded(slopes, axis=1))
            if self.subdomains or self.estimate:
                on_cells += self._labels(source, source.solution, t)
        names = [name for name, _ in on_points + on_cells]
        if twice := [name for name in names if names.count(name) > 1]:
            raise WRFMError(f"Two arrays would be named {twice[0]!r}. Rename one of the fields.")
        return Snapshot(t, self.points, self.grid.cells, dict(on_points), dict(on_cells))

    def _fields(self, source: ViewSource, suffix: str, array: Array) -> Iterator[tuple[str, Array]]:
        """Yield the real arrays for values (components, n) or gradients (components, 3, n)."""
        fields = {source.name: array}
        if len(source.layout) > 1:
            fields |= {f"{source.name}_{k}": part for k, part in enumerate(source.split(array))}
        for name, field in fields.items():
            # ParaView takes only three components for a vector, and nine for a tensor.
            if source.is_tensor:
                field = _padded(
                    _padded(field.reshape(*[isqrt(len(field))] * 2, *field.shape[1:])), axis=1
                )
            elif len(field) == self.grid.quadrature.dim == 2:
                field = _padded(field)
            rows = field.reshape(-1, field.shape[-1])
            parts = {"": rows}
            if np.iscomplexobj(rows):
                magnitude = np.linalg.norm(rows, axis=0, keepdims=True)
                parts = {"_real": rows.real, "_imag": rows.imag, "_magnitude": magnitude}
            for ending, part in parts.items():
                yield name + suffix + ending, (part.T if len(part) > 1 else part[0]).copy()

    def _labels(
        self, source: ViewSource, u: Solution, t: float | None
    ) -> Iterator[tuple[str, Array]]:
        pieces = u._field.pieces(source.time(t))
        known, under = self._last_pieces.get(source, (None, None))
        if not same_simplices(known, pieces.simplices):
            centres = self.grid.centres()
            if not source.shares_mesh:
                centres = u._locator.locate(centres.x)
            under = pieces_under(pieces.simplices, centres)
            self._last_pieces[source] = pieces.simplices, under
        if self.subdomains:
            yield (
                f"{source.name}_subdomain",
                np.append(pieces.subdomains, -1)[under].astype(np.int32),
            )
        if self.estimate:
            yield f"{source.name}_estimate", np.append(pieces.errors, np.nan)[under]

    @cached_property
    def _sites(self) -> Points:
        """The points in the cells where `u(x)` finds them, but on their own side of a jump."""
        grid = self.grid
        first = next(source.solution for source in self.sources if source.solution is not None)
        found = first._locator.locate(grid.points.x)
        count = len(found)
        choice = np.where(grid.torn, 2, np.where(found.cells < 0, 1, 0))
        return Points.join([found, grid.points, grid.inner])[choice * count + np.arange(count)]


def _padded(array: Array, axis: int = 0) -> Array:
    widths = [(0, (3 - size) * (k == axis)) for k, size in enumerate(array.shape)]
    return np.pad(array, widths)
