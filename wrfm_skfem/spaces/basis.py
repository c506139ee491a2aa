"""A well-scaled basis of a subdomain's nearly dependent features."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..linalg.dense import independent_columns, invert_lower, whitening
from .features import Features
from .moments import GaussGrid
from .subdomain import Subdomain
from .tables import SharedTables
from .tests import Tests

# Features that add less than this share of a new direction hold only rounding.
DEPENDENT = 1e-13
# Rounding in the means of the features, which whitening magnifies.
WHITENED_NOISE = 5e-17
# Added to a Gram matrix's diagonal, which is singular to rounding on a patch that is no box.
GRAM_SHIFT = 1e-11
# A basis is scaled anew for a frame whose stiffness differs more than this between its axes.
LOPSIDED = 1e3


@dataclass(frozen=True, eq=False)
class Basis:
    """The functions `features` @ `transform`, from the smoothest to the roughest.

    All integrals are means over the subdomain. `gram` (tests, tests) is that of the tests, and
    `whiten` makes them orthonormal degree by degree; both are None on a box, where they are so
    already. `modal` (tests, n) holds the basis in those orthonormal tests. `means` (tests,
    features) integrates the activation's derivatives of each order against the plain tests.
    Boxes that share the basis share its `tables` too.
    """

    features: Features
    transform: Array
    tests: Tests
    modal: Array
    gram: Array | None
    whiten: Array | None
    means: list[Array]
    tables: SharedTables = field(default_factory=SharedTables, init=False)

    def __len__(self) -> int:
        return self.transform.shape[1]

    @classmethod
    def of(
        cls, features: Features, tests: Tests, grid: GaussGrid, order: int, box: bool, ordered: bool
    ) -> "Basis":
        """`grid` takes means over the subdomain, and `order` is the highest derivative needed.

        Features that are `ordered` from smooth to rough keep their order.
        """
        means = grid.series(tests, features, order)
        gram = None if box else grid.gram(tests)
        whiten = None if gram is None else whitening(gram, GRAM_SHIFT)
        modal = means[0] if whiten is None else whiten @ means[0]
        # Weighting by degree imitates the H1 norm. The constant feature must come first.
        weighted = modal * (1.0 + tests.total_degrees[:, None])
        lead = 2 * np.linalg.norm(weighted, axis=0).max() / np.linalg.norm(weighted[:, 0])
        weighted[:, 0] *= lead
        noise = 0.0 if whiten is None else WHITENED_NOISE * np.abs(whiten).max() * tests.degree
        choose = _independent_in_order if ordered else independent_columns
        kept, transform = choose(weighted, max(DEPENDENT, noise) / 2)
        transform[0] *= lead
        means = [np.ascontiguousarray(mean[:, kept]) for mean in means]
        modal = modal[:, kept] @ transform
        return cls(features[kept], transform, tests, modal, gram, whiten, means)

    def suited_to(self, stiffness: Array) -> "Basis":
        """Return the same nested spaces, orthonormal for a stiffness per axis of the frame."""
        if stiffness.max() <= LOPSIDED * stiffness.min():
            return self
        series = self.legendre(self.modal)
        slopes = [self.tests.derivative(row).T @ series for row in np.diag(np.sqrt(stiffness))]
        if self.gram is not None and self.whiten is not None:
            slopes = [self.whiten @ (self.gram @ slope) for slope in slopes]
        floor = max(stiffness.min(), 1e-14 * stiffness.max())
        upper: Any = np.linalg.qr(np.vstack([np.sqrt(floor) * self.modal, *slopes]), mode="r")
        change = invert_lower(np.ascontiguousarray(upper.T)).T * np.sqrt(floor)
        return replace(self, transform=self.transform @ change, modal=self.modal @ change)

    def slopes(self, modal: Array, subdomain: Subdomain) -> Array:
        """Return the squared norm of the gradient of each column of coordinates."""
        series = self.legendre(modal)
        parts = np.array([self.tests.derivative(row).T @ series for row in subdomain.scaling.T])
        weighted = parts if self.gram is None else self.gram @ parts
        return np.abs(np.einsum("itk,itk->k", parts.conj(), weighted))

    def legendre(self, modal: Array) -> Array:
        """Turn coordinates in the orthonormal tests into a series of the plain ones."""
        return modal if self.whiten is None else self.whiten.T @ modal


def _independent_in_order(matrix: Array, cut: float) -> tuple[Array, Array]:
    """As `independent_columns`, but without pivoting."""
    kept = np.arange(matrix.shape[1])
    while True:
        upper: Any = np.linalg.qr(matrix[:, kept], mode="r")
        is_new = np.abs(upper.diagonal()) > cut * abs(upper[0, 0])
        if is_new.all():
            return kept, invert_lower(np.ascontiguousarray(upper.T)).T
        kept = kept[is_new]


class Bases:
    """Draws the features of each subdomain. Like subdomains get the same draw, and boxes then
    share their basis. `order` is the highest derivative that the operator takes."""

    def __init__(self, activation: str, seed: int, order: int) -> None:
        self.activation, self.seed, self.order = activation, seed, order
        self._of_boxes: dict[tuple[object, ...], Basis] = {}

    def of(
        self, subdomain: Subdomain, grid: Callable[[int], GaussGrid], wave: float = 0.0
    ) -> tuple[Basis, int]:
        """Return the basis, and the nodes per axis of the grids that suit it.

        `grid` gives a rule for means over the subdomain, with so many nodes per axis.
        """
        radius = subdomain.radius(self.activation, wave)
        count, box = subdomain.grid_count(self.activation, radius), subdomain.patch.is_box
        tests, uneven = subdomain.tests, subdomain.uneven
        key = subdomain.count, uneven, tests.limits, radius
        if box and key in self._of_boxes:
            return self._of_boxes[key], count
        features = subdomain.features(radius, self.activation, self.seed)
        basis = Basis.of(features, tests, grid(count), self.order, box, uneven is not None)
        return self._of_boxes.setdefault(key, basis) if box else basis, count
