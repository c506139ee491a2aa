"""A field in time, as files of version 1 hold it: space-time features on a row of slabs."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from ..domain.triangulation import Triangulation
from .features import Cover, FeatureField
from .field import Pieces


@dataclass(frozen=True, eq=False)
class SlabField:
    """Slab k runs from `times[k]` to `times[k + 1]`, and holds its end but not its start."""

    kind: ClassVar[str] = "slabs"
    times: Array
    slabs: list[FeatureField]

    def evaluate(self, points: Points, t: float | None, gradient: bool) -> Array:
        slab, moment = self._slab(t)
        return slab.evaluate(points, moment, gradient)

    def pieces(self, t: float | None) -> Pieces:
        return self._slab(t)[0].pieces(None)

    def to_arrays(self) -> dict[str, Array]:
        covers = list(dict.fromkeys(slab.cover for slab in self.slabs))
        numbers = {cover: number for number, cover in enumerate(covers)}
        return {
            "times": self.times,
            "covers": np.array([numbers[slab.cover] for slab in self.slabs]),
            "coefficients": np.vstack([slab.coefficients for slab in self.slabs]),
            "errors": np.concatenate([slab.errors for slab in self.slabs]),
        } | {f"{numbers[c]}/{name}": a for c in covers for name, a in c.to_arrays().items()}

    @classmethod
    def from_arrays(cls, triangulation: Triangulation, arrays: dict[str, Array]) -> Self:
        distinct = []
        for number in range(arrays["covers"].max() + 1):
            prefix = f"{number}/"
            own = {k.removeprefix(prefix): a for k, a in arrays.items() if k.startswith(prefix)}
            distinct.append(Cover.from_arrays(triangulation, own))
        covers = [distinct[number] for number in arrays["covers"]]
        coefficients = np.split(
            arrays["coefficients"], np.cumsum([c.ends[-1] for c in covers])[:-1]
        )
        errors = np.split(arrays["errors"], np.cumsum([len(c.frames) for c in covers])[:-1])
        slabs = [FeatureField(*parts) for parts in zip(covers, coefficients, errors, strict=True)]
        return cls(arrays["times"], slabs)

    def _slab(self, t: float | None) -> tuple[FeatureField, float]:
        assert t is not None
        number = int(np.clip(np.searchsorted(self.times, t) - 1, 0, len(self.slabs) - 1))
        start, end = self.times[number : number + 2]
        return self.slabs[number], float(2 * (t - start) / (end - start) - 1)
