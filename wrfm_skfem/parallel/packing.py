"""Sending tasks and their results between processes.

Results are full of closures over the problem and its mesh. So a shared value travels once, and
whatever is packed later refers to its parts by number.
"""

import gc
import io
import pickle
import sys
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from ..errors import WRFMError

# Instances from these packages are referred to. Others are small or hang from one of them.
OWN_PACKAGES = ("wrfm_skfem.", "skfem.")


class Commons:
    """A shared `value` and its `parts`. A process holds one copy for as long as it is needed."""

    _alive: WeakValueDictionary[str, "Commons"] = WeakValueDictionary()

    def __init__(self, token: str, data: bytes, parts: list[Any]) -> None:
        self.token, self.data, self.parts, self.value = token, data, parts, parts[0]
        self.names = {id(part): (token, number) for number, part in enumerate(parts)}
        self._alive[token] = self

    @classmethod
    def of(cls, value: Any) -> "Commons":
        finder = _PartFinder(io.BytesIO())
        _dump(finder, value)
        parts = [value, *finder.parts.values()]
        return cls(uuid4().hex, pack(parts, ()), parts)

    @classmethod
    def arrived(cls, token: str, data: bytes) -> "Commons":
        return cls._alive.get(token) or cls(token, data, unpack(data, ()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Commons.arrived, (self.token, self.data)

    def __sizeof__(self) -> int:
        return 2 * len(self.data)


def pack(value: Any, commons: Iterable[Commons]) -> bytes:
    stream = io.BytesIO()
    _dump(_Packer(stream, commons), value)
    return stream.getvalue()


def unpack(data: bytes, commons: Iterable[Commons]) -> Any:
    try:
        return _Unpacker(io.BytesIO(data), commons).load()
    except (ImportError, AttributeError) as fault:
        raise WRFMError(
            f"A worker cannot load the problem: {fault}. Install the same modules on the workers "
            "as here, or define the forms in the main script."
        ) from fault


def weigh(value: Any, commons: Iterable[Commons]) -> int:
    """Return about the bytes that a value holds beside the shared parts, without copying any."""
    seen = {number for common in commons for number in common.names}
    total, stack = 0, [value]
    while stack:
        item = stack.pop()
        if id(item) in seen or isinstance(item, type | ModuleType):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)
        if isinstance(item, np.ndarray):
            stack.append(item.base)
        elif isinstance(item, FunctionType):
            stack.append(item.__closure__)
        else:
            stack += gc.get_referents(item)
    return total


def _dump(pickler: cloudpickle.Pickler, value: Any) -> None:
    try:
        pickler.dump(value)
    except (pickle.PicklingError, TypeError, NotImplementedError) as fault:
        raise WRFMError(
            f"The problem cannot be sent to other processes: {fault}. Keep open files, locks and "
            "the like out of its forms and data, or use threads."
        ) from fault


class _PartFinder(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.parts: dict[int, Any] = {}

    def persistent_id(self, item: Any) -> None:
        is_own = type(item).__module__.startswith(OWN_PACKAGES)
        if is_own or isinstance(item, np.ndarray | FunctionType):
            self.parts[id(item)] = item


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, commons: Iterable[Commons]) -> None:
        self.names = {key: name for common in commons for key, name in common.names.items()}
        super().__init__(stream)

    def persistent_id(self, item: Any) -> tuple[str, int] | None:
        return self.names.get(id(item))


class _Unpacker(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, commons: Iterable[Commons]) -> None:
        super().__init__(stream)
        self.parts = {common.token: common.parts for common in commons}

    def persistent_load(self, name: tuple[str, int]) -> Any:
        return self.parts[name[0]][name[1]]
