"""The ways to hold a model beyond values on facets, as a user writes them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..domain.selectors import Selector


@dataclass(frozen=True)
class Normal:
    """A value for `dirichlet` that holds `u·n` of the first vector field.

    The rest stays natural, which makes a roller, a slip wall or a plane of symmetry.

    Args:
        value: The outward normal component: a number, or a callable of `x` or `(x, t)`.
    """

    value: Any = 0.0


@dataclass(frozen=True)
class Floating:
    """A value for `dirichlet` that makes `u` one unknown constant there: a floating conductor.

    Args:
        flux: The net source that enters through the facets. In time it may be a callable of `t`.
            A system takes one per component, with `None` for a component that does not float.
    """

    flux: Any = 0.0


@dataclass(frozen=True, eq=False)
class Support:
    """A term that holds `u` at points, or along edges of a solid.

    A point that carries a load has no finite solution, so a support holds a weighted mean over
    the part of the domain within `radius`. The mean of an affine function is its value at the
    point, at a corner too.

    Args:
        where: Coordinates in columns, or a predicate on the mesh's vertices. In 3D, the edges
            between the vertices that a predicate picks are held along their length.
        value: As for `dirichlet`.
        radius: The default is a share of the body's thickness, which is twice its volume over its
            surface: a fiftieth in 2D and a half in 3D. In 1D it holds the point itself.
    """

    where: Any
    value: Any = 0.0
    _: KW_ONLY
    radius: float | None = None


@dataclass(frozen=True, eq=False)
class Constraint:
    """A term that requires `l(u) = value`. The load `l` holds it, in whatever amount it takes.

    Args:
        term: The functional `l`: a `LinearForm`, an `on(...)` of one, or a list to be summed.
        value: A number. In time it may be a callable of `t`.
    """

    term: Any
    value: Any = 0.0


@dataclass(frozen=True, eq=False)
class Periodic:
    """A term that requires `u(target) = factor * u(source) + offset`, with the matching flux.

    Args:
        source: A selector of boundary facets.
        target: A selector of the facets that a translation of `source` covers.
        factor: A number, such as the complex phase of a Bloch wave.
        offset: As a value for `dirichlet`, read on the target. A component with `None` is not
            periodic. The offset of a pressure drives a flow.
    """

    source: Selector
    target: Selector
    _: KW_ONLY
    factor: complex = 1.0
    offset: Any = 0.0


@dataclass(frozen=True, eq=False)
class Interface:
    """A term that lets `u` jump across interior facets. Give `conductance`, or `jump` and `cells`.

    Both take what `dirichlet` takes. A component with `None` stays continuous.

    Args:
        facets: A selector of interior facets.
        conductance: The flux across is this times the jump. Zero makes a crack.
        jump: By how much the value in `cells` exceeds the value across. The flux is continuous.
        cells: A selector of cells that has one side of each facet.
    """

    facets: Selector
    _: KW_ONLY
    conductance: Any = None
    jump: Any = None
    cells: Selector = None


# The holds that are terms of a problem.
Hold = Support | Constraint | Periodic | Interface
