"""What the user asked of a solve, checked."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..domain.partition import Cutter
from ..domain.patch import Patch
from ..errors import WRFMError
from ..spaces.activations import ACTIVATIONS

# The tolerance of a solve that names neither a tolerance nor a size.
DEFAULT_TOL = 1e-4


@dataclass(frozen=True)
class SolveOptions:
    """`tol` is None for one solve at a fixed size. `tests` has one count per axis of the mesh."""

    tol: float | None
    subdomains: int | tuple[int, ...] | None
    features: int | None
    tests: tuple[int, ...] | None
    activation: str
    seed: int

    @classmethod
    def of(
        cls,
        dim: int,
        tol: Any,
        subdomains: Any,
        features: Any,
        tests: Any,
        activation: Any,
        seed: Any,
    ) -> "SolveOptions":
        if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
            raise WRFMError(f"tol is a relative error: give a number between 0 and 1, not {tol!r}.")
        if not isinstance(activation, str) or activation not in ACTIVATIONS:
            names = ", ".join(map(repr, ACTIVATIONS))
            raise WRFMError(f"There is no activation {activation!r}. Choose from {names}.")
        if tol is None and subdomains is None and features is None:
            tol = DEFAULT_TOL
        tests = _per_axis("tests", tests, dim)
        return cls(
            None if tol is None else float(tol),
            _per_axis("subdomains", subdomains, dim),
            None if features is None else whole_number("features", features),
            (tests,) * dim if isinstance(tests, int) else tests,
            activation,
            whole_number("seed", seed, least=0),
        )

    @property
    def is_free(self) -> bool:
        """Whether the solver chooses the degrees."""
        return self.tol is not None and self.features is None and self.tests is None

    def patches(self, cutter: Cutter) -> list[Patch]:
        if isinstance(self.subdomains, tuple):
            return cutter.grid(self.subdomains)
        return cutter.about(self.subdomains or 1)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise WRFMError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _per_axis(name: str, value: Any, dim: int) -> int | tuple[int, ...] | None:
    if not isinstance(value, list | tuple | np.ndarray):
        return None if value is None else whole_number(name, value)
    if len(value) != dim:
        raise WRFMError(f"{name}={value!r} needs one count for each of the mesh's {dim} axes.")
    return tuple(whole_number(name, count) for count in value)
