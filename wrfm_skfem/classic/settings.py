"""Checks of the settings that the strong and the ultraweak method share."""

from numbers import Real
from typing import Any

import numpy as np

from ..errors import WRFMError
from ..memory import available_memory
from ..solvers.options import whole_number
from .equations import PointEquations
from .layout import BoxLayout

# Copies of the rows that a solve holds at once.
COPIES_HELD = 5


def per_axis(points: Any, dim: int) -> Any:
    """Return the setting `points` as an array with one count per axis."""
    if isinstance(points, tuple) and len(points) != dim:
        raise WRFMError(f"points={points!r} needs one count for each of the mesh's {dim} axes.")
    return np.broadcast_to(points, dim)


def require_room(equations: PointEquations, layout: BoxLayout, rows: float, features: int) -> None:
    """Refuse this many rows per patch and equation, over this many features, if they cannot fit."""
    entries = len(layout.patches) * rows * features * equations.size**2
    needed = COPIES_HELD * entries * np.dtype(equations.dtype).itemsize
    if needed > available_memory():
        raise WRFMError(
            f"The rows need about {needed / 1e9:.2g} GB of memory, and this machine has "
            f"{available_memory() / 1e9:.2g} GB. Lower features=, subdomains=, tests= or points=."
        )


def check_shared(points: Any, feature_range: Any) -> None:
    """Refuse bad values of the settings that both methods have."""
    if points is not None:
        for count in points if isinstance(points, tuple) else [points]:
            whole_number("points", count)
    if feature_range is not None and not is_between(feature_range, 0, 100):
        raise WRFMError(f"feature_range must be a number between 0 and 100, not {feature_range!r}.")


def is_between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) <= high
