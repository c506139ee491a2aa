"""What a solution needs from the function inside it, whichever method made that."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

from ..arrays import Array
from ..domain.points import Points, Simplices
from ..domain.triangulation import Triangulation


@dataclass(frozen=True)
class Pieces:
    """Simplices that tile the mesh, on each of which a field is smooth.

    All other members have shape (n,). `degrees` is the polynomial degree that resolves the field
    on the simplex, `subdomains` the number of its subdomain, and `errors` that subdomain's share
    of the estimated relative error (NaN where there is no estimate).
    """

    simplices: Simplices
    degrees: Array
    subdomains: Array
    errors: Array


class Field(Protocol):
    """A function on the user's mesh. `t` is None for a problem without time."""

    kind: ClassVar[str]
    """The name under which the field is saved."""

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        """Return (components, 1, n), or (components, 1 + dim, n) with the gradient.

        The points have `x`, `cells` and `reference`, and all lie in the mesh. On a kink the
        gradient is that of the cell named.
        """
        ...

    def pieces(self, t: float | None) -> Pieces: ...

    def to_arrays(self) -> dict[str, Array]:
        """Return plain arrays from which `from_arrays` rebuilds the field bit for bit."""
        ...

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self: ...
