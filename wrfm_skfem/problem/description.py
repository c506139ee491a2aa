"""A problem as plain immutable data. It is all that the solvers know of what the user wrote."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from skfem import Mesh

from ..arrays import Array
from ..domain.sides import facet_probe, facets_at
from ..domain.triangulation import Triangulation, connected_labels
from ..errors import WRFMError
from .constraints import LinearConstraint
from .data import Values
from .dirichlet import Dirichlet
from .forms import Term
from .joints import Joint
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
        residual: The terms on the left that are not linear in u.
        constraints: The functionals that supports and constraints prescribe.
        joints: The periodic sides and the interfaces.
        events: The times within the run at which something happens, in order.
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
    residual: list[Term] = field(default_factory=list)
    initial: Values | None = None
    time: tuple[float, float] | None = None
    events: tuple[float, ...] = ()
    constraints: list[LinearConstraint] = field(default_factory=list)
    joints: list[Joint] = field(default_factory=list)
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

    @cached_property
    def bodies(self) -> Array:
        """The part of the domain that each cell moves with. Cracks part them, other holds join."""
        if not self.joints and not self.dirichlet.conductors:
            return self.triangulation.bodies
        beside = self.mesh.f2t
        whole, links = beside[1] >= 0, []
        for joint in self.joints:
            whole[joint.source] &= not joint.is_crack
        for conductor in self.dirichlet.conductors:
            cells = beside[0, conductor.facets[:-1]]
            links.append([cells[:-1], cells[1:]])
        for joint in (joint for joint in self.joints if joint.periodic):
            x = joint.rule(self.triangulation, 1)
            x = x[np.unique(self.triangulation.bodies[x.cells], return_index=True)[1]]
            across = facets_at(self.mesh, x.x - joint.shift[:, None], joint.source)
            links.append([x.cells[across >= 0], beside[0, across[across >= 0]]])
        return connected_labels(self.mesh.nelements, *np.hstack([beside[:, whole], *links]))

    @property
    def holds(self) -> set[str]:
        """The public names of what holds the model, beyond values on facets."""
        names = {type(constraint.origin).__name__ for constraint in self.constraints}
        names |= {"Periodic" if joint.periodic else "Interface" for joint in self.joints}
        on_facets = {"Normal": self.dirichlet.slips, "Floating": self.dirichlet.conductors}
        return names | {name for name, present in on_facets.items() if present}

    def require_only(self, taken: Collection[str], method: str) -> None:
        """Refuse the holds that a method does not take."""
        if others := sorted(self.holds - set(taken)):
            raise WRFMError(
                f"The method {method!r} cannot take wrfm.{' or wrfm.'.join(others)}, since it has "
                "no rows for such a condition. Use the default method, or solve_fem."
            )

    @property
    def holds_vary_in_time(self) -> bool:
        return any(values.varies_in_time for values, _ in self._hold_data)

    def hold_data(self, t: float | None) -> Array:
        """Return samples of the data of all `holds`, in one row."""
        return np.concatenate([[], *(values(x, t).ravel() for values, x in self._hold_data)])

    @cached_property
    def _hold_data(self) -> list[tuple[Values, Array]]:
        mesh, dirichlet = self.mesh, self.dirichlet
        return [
            *((each.values, each.x) for each in self.constraints),
            *((each.fluxes, each.x) for each in dirichlet.conductors),
            *((s.value, facet_probe(mesh, np.flatnonzero(s.facets))) for s in dirichlet.slips),
            *((data, facet_probe(mesh, j.target)) for j in self.joints for data in j.data),
        ]
