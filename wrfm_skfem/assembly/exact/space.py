"""The space of a subdomain with exact features, in a basis that its rows make orthonormal."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...linalg.dense import adjoint, squares_of
from ...linalg.triangles import TriangularChange
from ...problem.nullspace import FreeMode
from ...spaces.exact.features import ExactFeatures
from ...spaces.exact.subdomain import ExactSubdomain
from ...spaces.features import Features
from ..blocks import Space


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactSpace(Space):
    """`transform` gives each column's coefficients.

    `samples` (n, components, features) holds coordinates whose squares add up to about the L2 norm.
    Where the problem has free modes, the first 1 + dim of them are exact: those of the projection
    on affine functions, whose Gram matrix has the upper Cholesky factor `affine`. `stiffness` is
    the size of the operator's principal part.
    """

    subdomain: ExactSubdomain
    transform: TriangularChange
    samples: Array
    affine: Array | None
    stiffness: float

    @property
    def unknowns(self) -> int:
        return self.columns - self.subdomain.known

    @property
    def columns(self) -> int:
        return len(self.transform)

    @property
    def coarse_columns(self) -> int:
        return int(self.subdomain.exact.is_coarse.sum())

    @property
    def features(self) -> Features:
        return Features(np.zeros((self.subdomain.axes, 0)), np.zeros(0), "sin")

    def singular_points(self) -> tuple[Array, Array, Array]:
        """Return the corners and the sources, the kinks, and the edges, as rows."""
        own, dim = self.subdomain.resolution, self.subdomain.axes
        is_active = own.terms > 0
        points = np.append(own.corners[(own.terms > 1) & ~own.is_kink], own.poles[own.radii == 0])
        kinks = own.corners[is_active & own.is_kink].view(float).reshape(-1, dim)
        return own.with_sources(points, dim), kinks, own.edges

    def coefficients(self, part: Array) -> Array:
        return np.zeros((0, self.size), part.dtype)

    def exact_coefficients(self, part: Array) -> Array:
        return self.transform.times(part.reshape(self.columns, -1))

    def exact_part(self, part: Array) -> tuple[ExactFeatures, Array]:
        return self.subdomain.exact, self.exact_coefficients(part)[:, 0]

    def modal(self, part: Array) -> Array:
        flat = self.samples.reshape(-1, len(self.transform))
        return (flat @ self.exact_coefficients(part)).reshape(len(self.samples), -1)

    def pull(self, modal: Array) -> Array:
        flat = self.samples.reshape(-1, len(self.transform))
        return adjoint(self.transform.of_rows(adjoint(modal.reshape(len(flat), -1)) @ flat))

    def fine_squares(self, part: Array) -> Array:
        is_fine = np.arange(self.columns) >= self.coarse_columns
        return squares_of(self.modal(part.reshape(self.columns, -1) * is_fine[:, None]))

    def squared_weights(self, part: Array) -> float:
        sizes = squares_of(self.samples.reshape(-1, len(self.transform)))
        return float((sizes @ np.abs(self.exact_coefficients(part)) ** 2).sum())

    def modal_of(self, modes: list[FreeMode]) -> Array:
        frame, affine = self.subdomain.patch.frame, np.array([mode.affine for mode in modes])
        levels = affine[:, :, 0] + affine[:, :, 1:] @ frame.centre
        local = np.concatenate(
            [levels[:, :, None], affine[:, :, 1:] @ np.linalg.inv(frame.scaling)], axis=2
        )
        assert self.affine is not None
        coordinates = np.zeros((len(self.samples), self.size, len(modes)), local.dtype)
        coordinates[: len(self.affine)] = np.einsum("kj,mcj->kcm", self.affine, local)
        return coordinates.reshape(-1, len(modes))
