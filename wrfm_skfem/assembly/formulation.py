"""What the scheme asks of the way in which a problem is stated: by forms, or by equations."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..domain.partition import Cutter
from ..domain.points import Points
from ..linalg.inverse_cholesky import InverseCholesky
from ..problem.nullspace import FreeMode
from ..problem.sources import Source
from ..spaces.basis import Basis
from .blocks import Reader, Space
from .facet_data import FacetData
from .pointwise import Pointwise
from .region import Projector
from .subdomain_boundary import SubdomainBoundary
from .survey import Survey
from .trace import Pairing, Rows
from .volume import Volume

# Features reach this far beyond the operator's own wave number.
WAVE_MARGIN = 1.05


@dataclass
class Terms:
    """What is gathered for a subdomain: weak `rows`, their `loads`, and pointwise `conditions`.

    `external` repeats the forces on facets that no neighbour supplies, for the affine tests. The
    `layers` and the `slit` are as in `Space`.
    `net_fluxes` has, for each floating conductor, the row of the flux through these walls and its
    right side.
    """

    rows: Rows = field(default_factory=lambda: defaultdict(float))
    external: Rows = field(default_factory=lambda: defaultdict(float))
    loads: list[Reader] = field(default_factory=list)
    conditions: list[tuple[list[Pointwise], Points]] = field(default_factory=list)
    layers: tuple[tuple[int, int, float], ...] = ()
    slit: float = 0.0
    net_fluxes: dict[int, tuple[Array, Reader]] = field(default_factory=dict)


class Formulation(ABC):
    """`order` is the operator's. `sources` are the point sources that the weak rows carry.

    If it `is_conservative`, a subdomain's balance is the sum of the fluxes through its joints and
    of the forces in `Terms.external`.
    """

    survey: Survey
    cutter: Cutter
    order: int
    sources: list[Source]
    is_conservative = False

    @abstractmethod
    def free_modes(self) -> list[FreeMode]:
        """Return what the problem leaves free, or refuse it if it has no solution."""

    @abstractmethod
    def norms(self, volume: Volume) -> tuple[Any, float]:
        """Return a subdomain's norms, and the wave number that its features should reach."""

    @abstractmethod
    def suited(self, basis: Basis, norms: Any) -> Basis:
        """Return the same nested spaces, well scaled in the operator's energy."""

    @abstractmethod
    def space(self, volume: Volume, norms: Any, projector: Projector) -> tuple[Space, Array]:
        """Also return the load (equations,), too fine for the tests, that makes a unit error."""

    @abstractmethod
    def test_norm(self, space: Space) -> tuple[InverseCholesky, float]:
        """Return a matrix and a factor that together make the tests orthonormal."""

    @abstractmethod
    def add_walls(
        self, terms: Terms, facets: FacetData, space: Space, boundary: SubdomainBoundary
    ) -> None:
        """Turn the volume's rows into the strong residual, and add the boundary conditions."""

    @abstractmethod
    def fluxes(self, facets: FacetData, spaces: list[Space], points: Points) -> list[Pairing]:
        """Return what integration by parts leaves on a joint, from each of its two sides."""

    @abstractmethod
    def penalties(self, spaces: list[Space], normals: Array) -> list[Array]:
        """Return the squared weights (components, n) of the jump of each normal derivative."""

    def add_joint_ends(  # noqa: B027
        self, rows: tuple[Rows, Rows], boundary: SubdomainBoundary, spaces: list[Space]
    ) -> None:
        """Add the forces that act where a joint ends. Only plates have them."""
