"""Numbers and callables that the user gives as data, evaluated with checks."""

import inspect
from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.triangulation import describe_point
from ..errors import WRFMError
from ..quadrature.poles import almost_everywhere


def takes_time(function: Callable[..., Any]) -> bool:
    """Whether a callable is one of `(x, t)` rather than of `(x)`."""
    if hasattr(function, "report"):
        return getattr(function, "time", None) is not None
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return False
    if len(parameters) < 2 or parameters[1].kind.name not in (
        "POSITIONAL_ONLY",
        "POSITIONAL_OR_KEYWORD",
    ):
        return False
    return parameters[1].default is inspect.Parameter.empty or parameters[1].name in ("t", "time")


class Function:
    """A user's callable of `(x)` or `(x, t)`; `name` says in messages what it is for."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self.function, self.name = function, name
        if hasattr(function, "_as_data"):
            self.function = function._as_data()
            self.name += ", which has no values outside its own mesh,"
        self.varies_in_time = takes_time(function)

    def __call__(self, x: Array, t: float | None) -> Any:
        if self.varies_in_time and t is None:
            raise WRFMError(
                f"{self.name} takes two arguments, but the problem has no time. Write it as a "
                "callable of x alone, and read the coordinates as x[0], x[1]."
            )
        try:
            with np.errstate(all="ignore"):
                result = self._call(x, t)
        except (WRFMError, MemoryError):
            raise
        except Exception as error:
            hint = "It must work on arrays: use NumPy functions, and np.where in place of `if`."
            if isinstance(error, IndexError):
                hint = f"Points have {len(x)} coordinate(s), one in each row of x."
            raise WRFMError(
                f"{self.name} failed on x of shape {x.shape}: {error!r}. {hint}"
            ) from error
        if result is None:
            raise WRFMError(f"{self.name} returned None. Is a `return` missing?")
        return result

    def _call(self, x: Array, t: float | None) -> Any:
        if not self.varies_in_time:
            return self.function(x)
        if hasattr(self.function, "report"):
            return self.function(x, t=t)
        return self.function(x, t)


def require_numbers(values: Array, name: str) -> None:
    if values.dtype.kind not in "biufc":
        raise WRFMError(f"{name} must give numbers, but gave {values.dtype} values.")


def require_finite(values: Array, x: Array, name: str) -> None:
    """Refuse values (..., n) at the points x (dim, n) that are NaN or infinite."""
    require_numbers(values, name)
    if not np.isfinite(values).all():
        point = np.nonzero(~np.isfinite(np.atleast_1d(values)))[-1][0]
        raise WRFMError(
            f"{name} gives NaN or infinity at x = {describe_point(x[:, point])}. "
            "It may be so at single points or along a side, but not on a whole part of the domain."
        )


def stack(values: Any, count: int) -> Array:
    """Turn nested lists of numbers and arrays (count,) into one array (..., count)."""
    if isinstance(values, list | tuple):
        return np.stack([stack(value, count) for value in values])
    array = np.asarray(values)
    return np.broadcast_to(array, (*array.shape, count)) if array.ndim == 0 else array


class Values:
    """Data for all components: a number, a flat sequence with None, or one callable.

    `given` (components,) marks those that have a value. `uniform` data gave one value for all.
    """

    def __init__(self, data: Any, components: int, name: str, probe: Array, t: float | None):
        self.name, self.components = name, components
        self.whole = Function(data, name) if callable(data) else None
        self.entries: list[Any] = []
        if self.whole is None:
            self.entries = [self._entry(entry) for entry in self._spread(data)]
        functions = [f for f in (self.whole, *self.entries) if isinstance(f, Function)]
        self.constant = not functions
        self.varies_in_time = any(function.varies_in_time for function in functions)
        rows = self._rows(probe, t)
        self.given = np.array([row is not None for row in rows])
        self.uniform = not isinstance(data, list | tuple | np.ndarray) and rows[0] is rows[-1]

    def __call__(self, x: Array, t: float | None = None) -> Array:
        """Return (components, n) at x (dim, n), with zero for a free component."""
        values = almost_everywhere(self._read(x, t), x, lambda _, moved: self._read(moved, t))
        require_finite(values, x, self.name)
        return values

    def _read(self, x: Array, t: float | None) -> Array:
        count = x.shape[1]
        rows = [np.asarray(0.0 if row is None else row) for row in self._rows(x, t)]
        for row in rows:
            if row.shape not in ((), (1,), (count,), (1, count)):
                raise self._wrong_shape(row.shape, x)
            require_numbers(row, self.name)
        values = np.empty((self.components, count), dtype=np.result_type(float, *rows))
        for component, row in enumerate(rows):
            values[component] = row
        return values

    def _rows(self, x: Array, t: float | None) -> list[Any]:
        if self.whole is None:
            return [entry(x, t) if callable(entry) else entry for entry in self.entries]
        result = self.whole(x, t)
        listed = isinstance(result, list | tuple)
        if self.components == 1 and not (listed and len(result) == 1):
            return [result]
        if not listed and np.ndim(result) == 0:
            return [result] * self.components
        if len(result) != self.components:
            raise self._wrong_shape((len(result), "...") if listed else np.shape(result), x)
        return list(result)

    def _spread(self, data: Any) -> list[Any]:
        if isinstance(data, np.ndarray):
            data = data.tolist()
        if not isinstance(data, list | tuple):
            return [data] * self.components
        if len(data) != self.components:
            raise WRFMError(
                f"{self.name} has the wrong shape: {len(data)} entries for {self.components} "
                "component(s). Give one entry per component, or a callable of x."
            )
        return list(data)

    def _entry(self, entry: Any) -> Any:
        if callable(entry):
            return Function(entry, self.name)
        if entry is None or isinstance(entry, Number):
            return entry
        raise WRFMError(f"{self.name} must be a number or a callable of x, not {entry!r}.")

    def _wrong_shape(self, shape: tuple[Any, ...], x: Array) -> WRFMError:
        wanted = x.shape[1:] if self.components == 1 else (self.components, x.shape[1])
        return WRFMError(
            f"{self.name} has the wrong shape: it gave {shape} for x of shape {x.shape}, "
            f"where {wanted} is needed. Points are columns: x[0] is the first coordinate of all."
        )


def values_of_time(data: Any, components: int, name: str, x: Array, t: float | None) -> Values:
    """Return data that belong to one place `x` (dim, 1): numbers, or callables of `t` alone."""

    def of_time(entry: Any) -> Any:
        if not callable(entry) or takes_time(entry):
            return entry
        if t is None:
            raise WRFMError(f"{name} is a number unless there is time=.")
        return lambda x, t: entry(t)

    listed = isinstance(data, list | tuple)
    return Values([*map(of_time, data)] if listed else of_time(data), components, name, x, t)
