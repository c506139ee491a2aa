"""What the solver needs from a discretisation: rows per subdomain, and a few scales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from ..domain.partition import Cutter
from ..linalg.dense import squares_of
from ..problem.description import Description
from ..problem.nullspace import FreeMode
from ..problem.sources import Source
from ..quadrature.adaptive import Data
from ..spaces.basis import Basis
from ..spaces.features import Features
from ..spaces.subdomain import Subdomain


@dataclass(frozen=True, eq=False)
class Space:
    """A subdomain with its basis, which every component shares. The discretisation reaches the
    columns only through the methods here, so a space of another kind overrides those.

    `softest` and `stiffest` (components,) are the ratios of the squared residual to the squared L2
    norm, for an error as wide as the domain and for one just beyond the tests. Of two neighbours,
    the one with the higher `rank` holds the rows that join them. `wave` is the wave number that the
    operator asks for, in the frame's coordinates. Where coefficients vary too finely for the tests,
    `coefficient_oscillation` holds the error (components, components, 2) per unit of value and of
    gradient, and the share (components,) by which the conduction is overrated. `layers` lists the
    axis, the end (0 or 1) and the width of each layer that an outflow may have, and `planes` each
    axis with the positions at which data jump inside cells. `norms` belongs to the formulation,
    `constant` is the operator if it does not vary here, and `cell` is one of the mesh's cells.
    If it varies smoothly, `series` may hold it as a Legendre series. `has_strong_rows` says that
    the volume's rows test the strong residual. `slit` is the length of a gap between two walls that
    the features reach across. `constraint_error` is the share of a constraint that the rule misses.
    """

    subdomain: Subdomain
    basis: Basis
    measure: float
    softest: Array
    stiffest: Array
    rank: float
    wave: float = 0.0
    norms: Any = None
    constant: Data | None = None
    series: Callable[..., Data] | None = None
    has_strong_rows: bool = True
    cell: int = 0
    layers: tuple[tuple[int, int, float], ...] = ()
    slit: float = 0.0
    constraint_error: float = 0.0
    planes: tuple[tuple[int, list[float]], ...] = ()
    coefficient_oscillation: tuple[Array, Array] | None = None

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.softest)

    @property
    def is_exact(self) -> bool:
        return self.subdomain.is_exact

    @property
    def unknowns(self) -> int:
        return self.size * self.subdomain.count

    @property
    def columns(self) -> int:
        """They run through the components for each basis function in turn."""
        return self.size * len(self.basis)

    @property
    def coarse_columns(self) -> int:
        """The number of leading columns that make the coarser level."""
        return self.size * max(round(self.subdomain.coarse_share * len(self.basis)), 1)

    @property
    def features(self) -> Features:
        return self.basis.features

    def coefficients(self, part: Array) -> Array:
        """Return the factors (features, components * k) that vectors (columns, k) stand for."""
        return self.basis.transform @ part.reshape(len(self.basis), -1)

    def modal(self, part: Array) -> Array:
        """Return orthonormal L2 coordinates (tests, components * k) of vectors (columns, k)."""
        return self.measure**0.5 * (self.basis.modal @ part.reshape(len(self.basis), -1))

    def pull(self, modal: Array) -> Array:
        """Apply the adjoint of `modal`."""
        return (self.basis.modal.T @ (self.measure**0.5 * modal)).reshape(self.columns, -1)

    def fine_squares(self, part: Array) -> Array:
        """Return the squared L2 norms (components,) of what lies beyond the coarser level."""
        coarse, part = self.coarse_columns // self.size, part.reshape(len(self.basis), -1)
        return self.measure * squares_of(self.basis.modal[:, coarse:] @ part[coarse:])

    def squared_weights(self, part: Array) -> float:
        """Return the squared L2 norm that a vector would have if its features did not cancel."""
        return self.measure * squares_of(self.coefficients(part)).sum()

    def squared_slopes(self, modal: Array) -> Array:
        """Return the squared L2 norm of the gradient of each column of coordinates."""
        return self.basis.slopes(modal, self.subdomain)

    def modal_of(self, modes: list[FreeMode]) -> Array:
        """Return the coordinates (tests * components, modes) of affine functions."""
        means = self.means_of(modes)
        modal = means if self.basis.whiten is None else self.basis.whiten @ means
        return self.measure**0.5 * modal.reshape(-1, len(modes))

    def means_of(self, modes: list[FreeMode]) -> Array:
        """Return the means (tests, components * modes) of affine functions times the tests."""
        frame, tests = self.subdomain.patch.frame, self.basis.tests
        affine = np.array([mode.affine for mode in modes])
        levels = affine[:, :, 0] + affine[:, :, 1:] @ frame.centre
        parts = np.concatenate([levels[:, :, None], affine[:, :, 1:] @ frame.axes], axis=2)
        series = np.einsum("mcj,jt->tcm", parts, tests.affine).reshape(len(tests), -1)
        return series if self.basis.gram is None else self.basis.gram @ series


@dataclass(frozen=True)
class Load:
    """The right side of a row block.

    `target` has shape (rows, k), with one column for each time. `quadrature_error` (rows,)
    is the size of its quadrature error. `oscillation` (components,) is the L2 error of the solution
    that comes from data too fine for the tests.
    """

    target: Array
    quadrature_error: Array
    oscillation: Array


@dataclass(frozen=True)
class Moment:
    """What a right side is asked for: a `time`, and the loads and boundary values of another
    `problem`, if one is given. A tuple of times gives a column each, and measures no oscillation.
    The floating conductor with the number `charged` is held at one, and all others at zero.
    """

    time: float | tuple[Any, ...] | None = None
    problem: Description | None = None
    charged: int | None = None

    @property
    def times(self) -> tuple[Any, ...]:
        return self.time if isinstance(self.time, tuple) else (self.time,)


# Gives a part of a right side. Its last axis has the moment's times, or length one.
Reader = Callable[[Moment], Any]


@dataclass(frozen=True, eq=False)
class Summand:
    """A subdomain's part in the support, constraint or conductor with the number `hold`.

    `column` is the block's right side for a unit of the hold's unknown. The hold's equation says
    that the `row`s of all subdomains, less their `own` right sides, add up to the `whole` one.
    `weight` suits the row to the block's others. `units` are the sizes of the unknown and of the
    sum for a solution of size one. A support has `moments`, and a stack of rows and of columns,
    which the moments of all its parts combine.
    """

    hold: int
    column: Array
    row: Array
    own: Reader
    whole: Reader
    weight: float
    units: tuple[float, float]
    moments: Array | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """The rows of one subdomain, over its own columns and then those of the `joined` neighbours.

    The rows numbered `constraints` are to hold exactly. `rules` are those of the joints.
    """

    matrix: Array
    joined: list[int]
    load: Callable[[Moment], Load]
    constraints: Array = field(default_factory=lambda: np.zeros(0, int))
    rules: dict[Any, Any] = field(default_factory=dict)
    ledger: Any = None
    summands: Sequence[Summand] = ()


class Scheme(Protocol):
    """`kinds` (facets + 1,) numbers the walls and material interfaces by what holds there, and is 0
    elsewhere. `order` is that of the operator. `may_eliminate` says that the interior equations
    may be solved subdomain by subdomain.
    """

    problem: Description
    cutter: Cutter
    kinds: Array
    order: int
    may_eliminate: bool

    def locals(
        self, subdomains: list[Subdomain], t: float | None, earlier: list[Any], keep_rules: bool
    ) -> list[Any]:
        """Return for each the work that depends on no neighbour, with its `Space` as `.space`.
        `earlier` holds that work for another operator, or None."""
        ...

    def block(self, local: Any, neighbours: list[Space], sources: list[Source]) -> Block:
        """Return the rows, joined to those of the neighbours that share a face with it."""
        ...
