"""The exact features of a subdomain: families side by side, and their saved form."""

from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.frame import Frame
from .analytic import Exponentials, Poles, Powers, ShapedPowers
from .axial import AxialPoles, EdgePowers
from .families import Elastic, FeatureFamily, Harmonic, Helmholtz
from .fundamental import Monopoles, PointForces
from .goursat import Deflections, LoadedPlate
from .polynomials import Polynomials
from .products import Products
from .waves import BesselPoles, BesselPowers, PlaneWaves

# Entries per temporary array that stay in the processor's cache.
CACHED_ENTRIES = 2**16
# The temporary arrays for more points than these would each need fresh memory.
POINTS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Combination:
    """One member: the sum of a family's members times `weights` (members,)."""

    family: FeatureFamily
    weights: Array

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        return self.family.jets(x, inward, gradient) @ self.weights[:, None]

    def coarse(self) -> Array:
        return np.ones(1, dtype=bool)


@dataclass(frozen=True, eq=False)
class ExactFeatures:
    """Each feature has all the components, and one coefficient."""

    families: tuple[FeatureFamily, ...]

    def __len__(self) -> int:
        return len(self.is_coarse)

    @cached_property
    def is_coarse(self) -> Array:
        return np.concatenate([family.coarse() for family in self.families])

    def jets(self, x: Array, inward: Array, gradient: bool) -> Array:
        """Return (components, 1 or 1 + dim, n, features), as a `FeatureFamily` does."""
        jets = None
        for start in range(0, max(x.shape[1], 1), POINTS_AT_ONCE):
            some = slice(start, start + POINTS_AT_ONCE)
            parts = [own.jets(x[:, some], inward[:, some], gradient) for own in self.families]
            if jets is None:
                if len(parts) == 1 and x.shape[1] <= POINTS_AT_ONCE:
                    return parts[0]
                shape = *parts[0].shape[:2], x.shape[1], len(self)
                jets = np.empty(shape, np.result_type(*parts))
            np.concatenate(parts, axis=3, out=jets[:, :, some])
        assert jets is not None
        return jets

    def sums(self, x: Array, inward: Array, coefficients: Array, gradient: bool) -> Array:
        """Return (components, 1 or 1 + dim, n) for coefficients (features,)."""
        step = max(CACHED_ENTRIES // len(self), 64)
        chunks = [slice(start, start + step) for start in range(0, x.shape[1], step)]
        # Unlike BLAS, einsum rounds a point's sum alike whichever points come with it.
        parts = [
            np.einsum("cjnf,f->cjn", self.jets(x[:, some], inward[:, some], gradient), coefficients)
            for some in chunks
        ]
        return np.concatenate(parts, axis=2)

    def integrals(self, x: Array, weights: Array) -> Array:
        """Return the sums (components, k, features) by rules with weights (k, n) at inner
        points."""
        step = max(4 * CACHED_ENTRIES // len(self), 64)
        chunks = [slice(start, start + step) for start in range(0, x.shape[1], step)]
        parts = (
            weights[:, at] @ self.jets(x[:, at], np.ones_like(x[:, at]), False)[:, 0]
            for at in chunks
        )
        return sum(parts)  # type: ignore[return-value]


SAVED_CLASSES = {
    kind.__name__: kind
    for kind in (
        *(ExactFeatures, Combination, Harmonic, Elastic, Helmholtz, Polynomials, Frame),
        *(Monopoles, PointForces, EdgePowers, AxialPoles, Deflections, LoadedPlate, Products),
        *(Exponentials, Powers, ShapedPowers, Poles, PlaneWaves, BesselPowers, BesselPoles),
    )
}


def flattened(value: Any, numbers: list[Array]) -> Any:
    """Return a description of features for JSON. Their numbers are appended to the list."""
    if is_dataclass(value):
        own = {
            field.name: flattened(getattr(value, field.name), numbers) for field in fields(value)
        }
        return {"class": type(value).__name__, **own}
    if isinstance(value, tuple):
        return [flattened(item, numbers) for item in value]
    array = np.asarray(value)
    numbers.append(array.astype(complex if array.dtype.kind == "c" else float).ravel().view(float))
    return {"type": array.dtype.kind, "shape": array.shape}


def restored(described: Any, numbers: list[Array]) -> Any:
    """Undo `flattened`. The list holds one array of all numbers, and is left with the rest."""
    if isinstance(described, list):
        return tuple(restored(item, numbers) for item in described)
    if "class" in described:
        members = {name: restored(v, numbers) for name, v in described.items() if name != "class"}
        return SAVED_CLASSES[described["class"]](**members)
    kind, shape = described["type"], described["shape"]
    own, numbers[0] = np.split(numbers[0], [int(np.prod(shape)) * (1 + (kind == "c"))])
    array = (
        own.copy().view(complex)
        if kind == "c"
        else own.astype({"f": float, "i": int, "b": bool}[kind])
    )
    return array.reshape(shape) if shape else array.item()
