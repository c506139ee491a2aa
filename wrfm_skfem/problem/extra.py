"""The last argument of a form."""

from typing import Any

import numpy as np
from skfem import DiscreteField

from ..arrays import Array
from ..domain.points import Points


class Extra(dict[str, Any]):
    """The `w` of a form. It computes a value when asked, and so learns what the form reads."""

    def __init__(self, term: Any, points: Points, t: float | None, rows: int) -> None:
        vars(self)["_source"] = term, points, t, rows

    def __missing__(self, name: str) -> Any:
        term, points, t, rows = self._source
        value = term.parameter(name, points, t)
        if isinstance(value, DiscreteField):
            parts = (np.asarray(value), value.grad)
            value = DiscreteField(*(None if p is None else _with_rows(p, rows) for p in parts))
        self[name] = value
        return value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: Any) -> bool:
        term, _, t, _ = self._source
        return term.offers(name, t)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _with_rows(array: Array, rows: int) -> Array:
    """Return a view (..., rows, n) that a form cannot write to."""
    view = array[..., None, :]
    view.flags.writeable = False
    return view if rows == 1 else np.broadcast_to(view, (*array.shape[:-1], rows, array.shape[-1]))
