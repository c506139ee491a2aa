"""Whether each side has as many conditions as the equations take there."""

import numpy as np

from ...arrays import Array
from ...domain.sides import facet_middle
from ...domain.triangulation import describe_point
from ...errors import WRFMError
from .sides import Side
from .system import EquationSystem

# A symbol below this share of its coefficients comes from rounding in the direction.
VANISHING = 1e-13
# Directions per sampled point in which the type of an equation is checked, beside the axes.
DIRECTIONS = 8


class Count:
    """The conditions on each facet, against the order of the equations across it.

    `across` (components, facets + 1) is that order: 1 on the first and last face of a heat
    equation in space and time, and 2 on the others. `marching` tells that one side has all the
    conditions and another none, as for a wave equation or an initial value problem.
    """

    def __init__(self, system: EquationSystem, fixed: Array, sides: list[Side]) -> None:
        self.system, self.mesh = system, system.reader.pieces.mesh
        self.outer = np.append(self.mesh.f2t[1] < 0, False)
        self.probe = probe = system.reader.pieces.on_facets(self.mesh.boundary_facets())
        self.across = np.zeros(fixed.shape, dtype=int)
        for a, own in enumerate(system.orders.diagonal()):
            for order in range(1, own + 1):
                present = np.abs(system.symbols(a, order, probe, probe.normals)) > VANISHING
                self.across[a, probe.facets[present]] = order
        self.given = fixed.sum(axis=0) + sum(side.mask.astype(int) for side in sides)
        self.least = (self.across // 2).sum(axis=0)
        # A value on a side that the equation does not cross is redundant, but does no harm.
        self.most = np.maximum((self.across + 1) // 2, system.has_trace[:, None]).sum(axis=0)
        self.short = self.outer & (self.given < self.least)
        self.crowded = self.outer & (self.given > self.most)
        self.marching = bool(self.crowded.any())
        if self.marching:
            self._require_marching()
        elif self.short.any() and (system.order > 2 or "hyperbolic" in self._types()):
            raise self.too_few("Add the missing ones with boundary=, using wrfm.dn.")

    def too_few(self, advice: str) -> WRFMError:
        facet = int(self.short.argmax())
        return WRFMError(f"{self._describe(facet)} need {self.least[facet]} there. {advice}")

    def _require_marching(self) -> None:
        beyond = self.crowded & (self.given > self.across.sum(axis=0))
        system, types = self.system, self._types()
        # Marching an elliptic equation, or a heat equation sideways, is ill-posed.
        diffusive = system.size == 1 and system.order == 2 and types != {"hyperbolic"}
        ill_posed = system.dim > 1 and (diffusive or types == {"elliptic"})
        if ill_posed or beyond.any() or not self.short.any():
            facet = int(self.crowded.argmax())
            hint = "" if self.system.has_trace.all() else " A pressure enters through the traction."
            raise WRFMError(
                f"{self._describe(facet)} take {self.most[facet]} there. Remove one: dirichlet= "
                f"and boundary= both count, and a single value covers the whole boundary.{hint}"
            )
        # Only a face like the first one, where the run ends, may stay without conditions.
        start = int(self.crowded[self.probe.facets].argmax())
        normals = self.probe.normals
        ends = np.zeros_like(self.short)
        ends[self.probe.facets[np.abs(normals[:, start] @ normals) > 0.5]] = True
        self.short &= ~ends
        if self.short.any():
            raise self.too_few("Only the face opposite the initial data may go without.")

    def _types(self) -> set[str]:
        system, types = self.system, set()
        samples = system.reader.pieces.samples
        random = np.random.default_rng(0).normal(size=(DIRECTIONS, system.dim))
        directions = np.vstack([np.eye(system.dim), random / np.abs(random).max(axis=1)[:, None]])
        points = samples[np.tile(np.arange(len(samples)), len(directions))]
        spread = np.repeat(directions.T, len(samples), axis=1)
        for a in np.flatnonzero(system.has_trace).tolist():
            symbols = system.symbols(a, system.orders[a, a], points, spread)
            symbols = symbols.reshape(len(directions), -1)
            turned = (
                symbols * symbols[np.abs(symbols).argmax(axis=0), range(len(samples))].conj()
            ).real
            if system.orders[a, a] == 2 and (turned < -VANISHING).any():
                types.add("hyperbolic")
            else:
                types.add("elliptic" if (turned > VANISHING).all() else "other")
        return types

    def _describe(self, facet: int) -> str:
        tags = [name for name, members in (self.mesh.boundaries or {}).items() if facet in members]
        where = describe_point(facet_middle(self.mesh, facet))
        side = f"The side {tags[0]!r}" if tags else "The boundary"
        return f"{side} has {self.given[facet]} condition(s) near {where}, but the equations"
