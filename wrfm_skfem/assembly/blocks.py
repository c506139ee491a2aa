"""What the solver needs from a discretisation: rows per subdomain, and a few scales."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..domain.partition import Cutter
from ..domain.points import Points
from ..problem.description import Description
from ..problem.sources import Source
from ..spaces.basis import Basis
from ..spaces.subdomain import Subdomain

# With fewer rows per column than this, a QR factorisation costs more than it saves.
WORTH_COMPRESSING = 6


@dataclass(frozen=True, eq=False)
class Space:
    """A subdomain with its basis, which every component shares.

    `softest` and `stiffest` (components,) are the ratios of the squared residual to the squared L2
    norm, for an error as wide as the domain and for one just beyond the tests. Of two neighbours,
    the one with the higher `rank` holds the rows that join them. `wave` is the wave number that the
    operator asks for, in the frame's coordinates. Where coefficients vary too finely for the tests,
    `coefficient_oscillation` holds the error (components, components, 2) per unit of value and of
    gradient, and the share (components,) by which the conduction is overrated. `layers` lists the
    axis, the end (0 or 1) and the width of each layer that an outflow may have, and `planes` each
    axis with the positions at which data jump inside cells.
    """

    subdomain: Subdomain
    basis: Basis
    measure: float
    softest: Array
    stiffest: Array
    rank: float
    wave: float = 0.0
    details: Any = None
    layers: tuple[tuple[int, int, float], ...] = ()
    planes: tuple[tuple[int, list[float]], ...] = ()
    coefficient_oscillation: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Load:
    """The right side of a row block.

    `target` has shape (rows, k), with one column for each initial state. `quadrature_error` (rows,)
    is the size of its quadrature error. `oscillation` (components,) is the L2 error of the solution
    that comes from data too fine for the tests.
    """

    target: Array
    quadrature_error: Array
    oscillation: Array


@dataclass(frozen=True)
class Moment:
    """The start of a slab. `state` gives k states (k, components, n) at points of the subdomain;
    None stands for the problem's initial data."""

    start: float | None = None
    state: Callable[[Points], Array] | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """The rows of one subdomain, over its own columns and then those of the `joined` neighbours.

    A subdomain's columns run through the components for each basis function in turn. The
    rows numbered `constraints` are to hold exactly.
    """

    matrix: Array
    joined: list[int]
    load: Callable[[Moment], Load]
    constraints: Array = field(default_factory=lambda: np.zeros(0, int))


class Scheme(Protocol):
    """`kinds` (facets + 1,) numbers the walls and material interfaces by what holds there, and is 0
    elsewhere. `order` is that of the operator.
    """

    problem: Description
    cutter: Cutter
    kinds: Array
    order: int

    def local(self, subdomain: Subdomain, start: float | None) -> Any:
        """Return the work that depends on no neighbour, with its `Space` as `.space`."""
        ...

    def block(self, local: Any, neighbours: list[Space], sources: list[Source]) -> Block:
        """Return the rows, joined to those of the neighbours that share a face with it."""
        ...


@dataclass
class Compressed:
    """Many rows turned into few with the same least-squares problem."""

    matrix: Array
    _range: Array | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if len(self.matrix) > WORTH_COMPRESSING * self.matrix.shape[1]:
            self._range, upper = np.linalg.qr(self.matrix)
            self.matrix = np.pad(upper, ((0, 1), (0, 0)))

    def target(self, data: Array) -> Array:
        """Return the right side. Its last entry keeps the part that no solution can meet."""
        if self._range is None:
            return data
        inside = self._range.conj().T @ data
        return np.append(inside, np.linalg.norm(data - self._range @ inside))
