"""Pairs of sides with a map between them: periodic sides, and the two sides of an interface."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.selectors import select_cells, select_facets
from ..domain.sides import faces_from, facet_mask, facet_middle, facet_probe, facets_at
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError
from .data import Values
from .derived import DerivedTerm
from .dirichlet import Dirichlet
from .forms import Coefficients, Term, total
from .holds import Interface, Periodic

# Periodic sides may differ in size by this share, as after a file's rounding.
SAME_SIZE = 1e-6
# Points of each periodic side that are sought on the other.
MATCHED_POINTS = 256

# About so many points look for a contact, before an interface counts as a crack.
CONTACT_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Joint:
    """The facets `source` of the `source_cells`, which `shift` takes to those of the `target`.

    The components in `tied` obey u(target) = factor u(source) + offset(x on the target, t), and
    their tests v(target) = v(source) / factor. For the others a(u, v) gains the integral of
    conductance [u] [v], if there is a conductance. On an interface both sides have the same facets.
    A known flux `leak(near, far, points, t)` may cross it from one subdomain to the other too.
    """

    source: Array
    target: Array
    source_cells: Array
    target_cells: Array
    shift: Array
    factor: complex
    tied: Array
    offset: Values
    conductance: Values | None = None
    is_crack: bool = False
    leak: Callable[..., Array] | None = None

    @property
    def periodic(self) -> bool:
        return bool(self.shift.any())

    @property
    def name(self) -> str:
        return "wrfm.Periodic" if self.periodic else "wrfm.Interface"

    @property
    def data(self) -> list[Values]:
        return [self.offset] if self.conductance is None else [self.offset, self.conductance]

    def rule(self, triangulation: Triangulation, count: int, *, target: bool = True) -> Points:
        """Return Gauss points on one side, with the normals that point out of it."""
        side = (self.target, self.target_cells) if target else (self.source, self.source_cells)
        return triangulation.quadrature.rule(faces_from(triangulation, *side), count)


def resolve_periodic(
    periodic: Periodic, triangulation: Triangulation, has_trace: Array, t: float | None
) -> Joint:
    mesh, factor = triangulation.mesh, periodic.factor
    if not isinstance(factor, Number) or not 0 < abs(factor) < np.inf:
        raise WRFMError(f"The factor of wrfm.Periodic is a number other than 0, not {factor!r}.")
    sides = periodic.source, periodic.target
    source, target = (select_facets(mesh, side, boundary_only=True) for side in sides)
    if (mesh.f2t[1, np.append(source, target)] >= 0).any():
        raise WRFMError("Periodic sides lie on the boundary. For interior facets use Interface.")
    names = " and ".join(repr(side) for side in sides if isinstance(side, str | int))
    shift = _translation(triangulation, source, target, f"The periodic sides {names}".strip())
    offset = Values(periodic.offset, len(has_trace), "The offset", facet_probe(mesh, target), t)
    if not (offset.given & has_trace).any():
        raise WRFMError("The offset of wrfm.Periodic is None for every component, so none repeats.")
    cells = mesh.f2t[0, source], mesh.f2t[0, target]
    return Joint(source, target, *cells, shift, factor, offset.given & has_trace, offset)


def _translation(triangulation: Triangulation, source: Array, target: Array, name: str) -> Array:
    def mismatch(cause: str) -> WRFMError:
        return WRFMError(
            f"{name} do not match: {cause}. One must be a translation of the other, so mesh curved "
            "sides alike, as Gmsh's setPeriodic does."
        )

    if len(np.intersect1d(source, target)):
        raise mismatch("they share facets")
    rules = [
        triangulation.quadrature.rule(triangulation.facet_faces(f), 3) for f in (source, target)
    ]
    sizes = [rule.weights.sum() for rule in rules]
    if abs(sizes[0] - sizes[1]) > SAME_SIZE * sizes[0]:
        raise mismatch(f"their sizes are {sizes[0]:.7g} and {sizes[1]:.7g}")
    centres = [rule.x @ rule.weights / size for rule, size in zip(rules, sizes, strict=True)]
    shift, extent = centres[1] - centres[0], np.ptp(triangulation.mesh.p, axis=1).max()
    shift[np.abs(shift) < 1e-13 * extent] = 0
    if np.abs(shift).max() < SAME_SIZE * extent:
        raise mismatch("they have the same centre")
    for rule, step, other in ((rules[0], shift, target), (rules[1], -shift, source)):
        x = rule.x[:, :: -(-len(rule) // MATCHED_POINTS)]
        lost = x[:, facets_at(triangulation.mesh, x + step[:, None], other) < 0]
        if lost.size:
            raise mismatch(
                f"moved by {describe_point(step)}, the point {describe_point(lost[:, 0])} misses "
                "the other side"
            )
    normals = [rule.normals @ rule.weights for rule in rules]
    if np.abs(normals[0] + normals[1]).max() > 1e-3 * sizes[0]:
        raise mismatch("they face the same way")
    return shift


def resolve_interface(
    interface: Interface, triangulation: Triangulation, has_trace: Array, t: float | None
) -> Joint:
    mesh, size = triangulation.mesh, len(has_trace)
    if (interface.conductance is None) == (interface.jump is None):
        raise WRFMError(
            "wrfm.Interface takes one of conductance= (zero for a crack) and jump= with cells=."
        )
    facets = select_facets(mesh, interface.facets)
    facets = facets[mesh.f2t[1, facets] >= 0]
    if not len(facets):
        raise WRFMError(
            "wrfm.Interface needs interior facets, with a cell on each side, but those selected "
            "lie on the boundary. Parts that touch must share their vertices there."
        )
    probe, no_shift = facet_probe(mesh, facets), np.zeros(triangulation.dim)
    if interface.jump is not None:
        jump = Values(interface.jump, size, "The jump", probe, t)
        cells = _sides_of_jump(triangulation, facets, interface.cells)
        return Joint(facets, facets, *cells, no_shift, 1.0, has_trace, jump)
    conductance = Values(interface.conductance, size, "The conductance", probe, t)
    count = max(round((CONTACT_POINTS / len(facets)) ** (1 / max(triangulation.dim - 1, 1))), 2)
    points = triangulation.quadrature.rule(triangulation.facet_faces(facets), min(count, 32))
    found, tied = conductance(points.x, t), has_trace & ~conductance.given
    if np.isrealobj(found) and (found < 0).any():
        raise WRFMError(f"A conductance is zero or positive, not {found.min():.4g}.")
    is_crack = not (tied.any() or found[has_trace].any() or conductance.varies_in_time)
    zero, (first, second) = Values(0.0, size, "The jump", probe, t), mesh.f2t[:, facets]
    return Joint(facets, facets, first, second, no_shift, 1.0, tied, zero, conductance, is_crack)


def _sides_of_jump(triangulation: Triangulation, facets: Array, cells: Any) -> tuple[Array, Array]:
    """Return for each facet the cell that is not among `cells`, and the one that is."""
    mesh = triangulation.mesh
    if cells is None:
        raise WRFMError("jump= needs cells=, the side on which the value is greater by the jump.")
    pairs = mesh.f2t[:, facets]
    inside = np.isin(pairs, select_cells(mesh, cells))
    if (alike := inside[0] == inside[1]).any():
        raise WRFMError(
            f"cells= must lie on one side of the interface, but it has "
            f"{'both sides' if inside[0, alike.argmax()] else 'neither side'} of the facet near "
            f"{describe_point(facet_middle(mesh, facets[alike.argmax()]))}."
        )
    return np.where(inside[0], pairs[1], pairs[0]), np.where(inside[0], pairs[0], pairs[1])


def require_apart(
    joints: list[Joint], triangulation: Triangulation, dirichlet: Dirichlet, terms: list[Term]
) -> None:
    """Refuse a joint on facets where something else already says what happens."""
    mesh, taken = triangulation.mesh, np.zeros_like(dirichlet.held)
    for joint in joints:
        facets = np.union1d(joint.source, joint.target)
        own = np.ix_(joint.tied | (not joint.periodic), facets)
        for other, advice in (
            (dirichlet.held, "dirichlet= both hold there. Name only the other sides in dirichlet="),
            (taken, "another term of its kind both hold there. State each pair of sides once"),
        ):
            if (clash := other[own].any(axis=0)).any():
                where = describe_point(facet_middle(mesh, facets[clash.argmax()]))
                raise WRFMError(
                    f"The conditions contradict each other near {where}: {joint.name} and {advice}."
                )
        taken[own] = True
        for term in terms if not joint.periodic else []:
            reads_u = term.bilinear or joint.conductance is not None
            if reads_u and term.on_facets and term.mask[facets].any():  # type: ignore[index]
                raise WRFMError(
                    f"{term.name} lies on an Interface, where u has two values, "
                    "so it is not clear on which side it acts. Place it on cells beside the "
                    "interface, or slit the mesh."
                )


def require_level_conductors(
    joint: Joint, triangulation: Triangulation, dirichlet: Dirichlet, times: list[Any]
) -> None:
    """Refuse a conductor that reaches across a periodic cell in which an offset tilts it."""
    mesh = triangulation.mesh
    for conductor in dirichlet.conductors if joint.periodic and joint.factor == 1 else []:
        own = np.flatnonzero(conductor.facets)
        x = mesh.p[:, np.intersect1d(mesh.facets[:, own], mesh.facets[:, joint.target])]
        x = x[:, facets_at(mesh, x - joint.shift[:, None], own) >= 0]
        if not x.size or not joint.tied[conductor.component]:
            continue
        places = np.hstack([x, facet_probe(mesh, joint.target)])
        offsets = np.abs([joint.offset(places, t)[conductor.component] for t in times]).max(axis=0)
        if (tilted := offsets[: x.shape[1]] > SAME_SIZE * offsets.max()).any():
            raise WRFMError(
                f"The conditions contradict each other at {describe_point(x[:, tilted.argmax()])}: "
                "a wrfm.Floating side has one value, but it joins periodic sides that differ by "
                "an offset. Leave a gap in it, or remove the offset."
            )


def pressure_load(
    joint: Joint, triangulation: Triangulation, has_trace: Array, operator: list[Term], t: Any
) -> list[Term]:
    """Return the traction that the offset of a pressure leaves on the target side, if any."""
    offset, probe = joint.offset, joint.rule(triangulation, 2)
    # One number for all components is meant for those that take boundary values.
    if offset.uniform or not (offset.given & ~has_trace).any():
        return []
    mesh, outward = triangulation.mesh, np.full(triangulation.mesh.nfacets + 1, -1)
    outward[joint.target] = joint.target_cells

    def traction(points: Points, t: float | None = t) -> Coefficients:
        normals = points.normals * np.where(outward[points.facets] == points.cells, 1, -1)
        values = offset(points.x, t)
        found: Coefficients = {}
        for (a, i, b, j), value in total(operator, points, t).items():
            if i and not j and joint.tied[a] and not has_trace[b]:
                found[a, 0] = found.get((a, 0), 0) + value * normals[i - 1] * values[b]
        return found

    varies = offset.varies_in_time or any(term.varies_in_time for term in operator)
    if not varies and not any(map(np.any, traction(probe, t).values())):
        return []
    mask = facet_mask(mesh, joint.target)
    options = {"on_facets": True, "reads_facets": True, "timed": varies}
    return [DerivedTerm(traction, mask, probe, "The offset", **options)]
