"""Many solves with one factorisation."""

from ..arrays import Array
from ..assembly.discretization import DiscreteSystem
from ..linalg.dense import squares_of
from ..linalg.least_squares import LeastSquares


class Inverse:
    """Solves on one level. If its first solutions show that the factor alone keeps a relative
    `accuracy`, the later ones do without iterating, which halves their cost."""

    def __init__(self, system: DiscreteSystem, level: LeastSquares, accuracy: float) -> None:
        self.system, self.level, self.accuracy = system, level, accuracy
        self._is_direct: bool | None = False if system.gauge.height else None

    def __call__(self, targets: Array) -> Array:
        if self._is_direct:
            return self.level.roughly(targets)
        vectors = self.system.solve(self.level, targets)[0]
        if self._is_direct is None and vectors.any():
            errors = squares_of(self.level.roughly(targets) - vectors)
            self._is_direct = bool((errors <= self.accuracy**2 * squares_of(vectors)).all())
        return vectors
