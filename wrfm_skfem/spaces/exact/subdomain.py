"""A subdomain with exact features: its material, and how finely the features resolve it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.kinks import Kinks
from ..subdomain import Subdomain
from .features import ExactFeatures
from .operators import Kind
from .polynomials import Polynomials
from .varying import VaryingEquation


@dataclass(frozen=True, eq=False)
class Material:
    """A constant operator with its load.

    `tensor` is as from `as_tensor`, and `load_flux` (components, dim) is tested with the gradient.
    The `particular` solution, if there is a load, leaves out what moves the solution by about
    `oscillation` (components,) in the root mean square. `is_fitted` says that the load varies.
    If there is an `equation`, the tensor is only its typical principal part.
    """

    tensor: Array
    kind: Kind
    load_flux: Array
    particular: Polynomials | None
    oscillation: Array
    is_fitted: bool
    equation: VaryingEquation | None = None

    def tensor_at(self, x: Array) -> Array:
        """Return the tensor with a last axis for the points."""
        return self.equation.tensor_at(x) if self.equation else self.tensor[..., None]

    def stiffness_at(self, x: Array, lengths: Array) -> Any:
        return self.equation.stiffness_at(x, lengths) if self.equation else self.kind.stiffness


def _no_points() -> Array:
    return np.zeros(0, complex)


def _no_counts() -> Array:
    return np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class Resolution:
    """Where features are singular, and the `length` that the smooth ones resolve.

    The features of points outside mimic smooth ones, which makes those `crowding` times as many.
    Points are complex numbers x + iy. Each of the `corners` has so many `terms`, which may be
    none. Each of the `poles` lies in a disc of one of the `radii`, and has one of the `orders`.
    A corner that `is_kink` has all but the exponent one.

    In 3D there are instead `sources` (n, 3), singular `edges` (n, 2, 3) from end to end, and the
    `stations` (n, 3) of poles, which have the `orders`. `kinks` are those of the whole solid.
    """

    length: float
    crowding: float = 1.0
    corners: Array = field(default_factory=_no_points)
    terms: Array = field(default_factory=_no_counts)
    poles: Array = field(default_factory=_no_points)
    radii: Array = field(default_factory=_no_counts)
    orders: Array = field(default_factory=_no_counts)
    is_kink: Array = field(default_factory=lambda: np.zeros(0, bool))
    sources: Array = field(default_factory=lambda: np.zeros((0, 3)))
    edges: Array = field(default_factory=lambda: np.zeros((0, 2, 3)))
    stations: Array = field(default_factory=lambda: np.zeros((0, 3)))
    kinks: Kinks | None = None

    def with_sources(self, points: Array, dim: int) -> Array:
        """Return complex points and the `sources`, as rows."""
        return np.vstack([self.sources.reshape(-1, dim), points.view(float).reshape(-1, dim)])


@dataclass(frozen=True, eq=False)
class Experience:
    """What refinement has learnt: the digits that the smooth family needs beyond
    the usual, the last `errors` and the digits `added` against it, and how often it
    `stalled`."""

    smooth: float = 0.0
    errors: Any = np.inf
    added: float = 0.0
    stalled: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactSubdomain(Subdomain):
    """The first `known` of the `exact` features have the coefficient one: they carry the load and
    the point sources. `sites` numbers the resolution's corners, and then its poles. In 2D, `arcs`
    is the boundary, and `strengths` (n, components) are those of the sources inside."""

    material: Material
    exact: ExactFeatures
    known: int
    smooth_degree: int
    resolution: Resolution
    sites: Array
    experience: Experience
    arcs: Any = None
    strengths: Any = ()

    @property
    def is_exact(self) -> bool:
        return True

    @cached_property
    def degree(self) -> int:
        return self.smooth_degree

    @property
    def height(self) -> int:
        return 2 * self.count
