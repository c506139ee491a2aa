"""A problem as plain immutable data. It is all that the solvers know of what the user wrote."""

from dataclasses import dataclass, field
from typing import Any

from skfem import Mesh

from ..arrays import Array
from ..domain.triangulation import Triangulation
from .data import Values
from .dirichlet import Dirichlet
from .forms import Term
from .sources import Source


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """The problem m(du/dt, v) + a(u, v) = l(v). `dataclasses.replace` makes a variant of it.

    Attributes:
        layout: The number of components of each field.
        has_trace: Per component, whether it takes boundary values. A pressure does not.
        operator: The terms of a over cells; `facet_operator` holds those over facets.
        load: The terms of l over cells; `facet_load` and `sources` hold the rest of it.
        mass: The terms of m.
        strong: For a problem from equations, its `StrongForm` or the reason why it has none.
    """

    triangulation: Triangulation
    layout: tuple[int, ...]
    has_trace: Array
    dirichlet: Dirichlet
    dtype: type = float
    operator: list[Term] = field(default_factory=list)
    facet_operator: list[Term] = field(default_factory=list)
    load: list[Term] = field(default_factory=list)
    facet_load: list[Term] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    mass: list[Term] = field(default_factory=list)
    initial: Values | None = None
    time: tuple[float, float] | None = None
    strong: Any = None

    @property
    def mesh(self) -> Mesh:
        return self.triangulation.mesh

    @property
    def dim(self) -> int:
        return self.triangulation.dim

    @property
    def size(self) -> int:
        """The number of components of all fields together."""
        return sum(self.layout)

    @property
    def start(self) -> float | None:
        return None if self.time is None else self.time[0]
