"""Numbers from text or bytes. A count is checked against the file before anything is allocated."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from ....errors import MeshError

#: The NumPy type of some columns of a table, and how many they are.
Columns = tuple[str, int]
# Fortran writes 1D0.
_FORTRAN = bytes.maketrans(b"Dd", b"ee")


def damaged(cause: str) -> MeshError:
    return MeshError(f"the file is cut short or damaged: {cause}. Export the mesh again.")


def parse_numbers(text: bytes, section: str) -> np.ndarray:
    if not text or text.isspace():
        return np.empty(0)
    # Before version 2.3 NumPy only warns at a word that is no number, and stops there. The mark
    # at the end shows that it did not.
    with (
        warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        suppress(ValueError),
    ):
        values = np.fromstring(text.translate(_FORTRAN) + b" -inf", sep=" ")
        if values[-1:].tolist() == [-np.inf]:
            return values[:-1]
    word = re.search(rb"(?<!\S)(?![-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?(?!\S))\S{1,20}", text)
    found = word[0].decode("latin-1") if word else "text"
    raise damaged(f"{section} holds {found!r} in place of a number")


def integers(values: np.ndarray, section: str) -> np.ndarray:
    whole = values.astype(np.int64)
    if (whole != values).any():
        raise damaged(f"{section} holds {values[whole != values][0]} in place of an integer")
    return whole


def check_last_number(data: bytes, values: Iterable[np.ndarray]) -> list[str]:
    """The warning for a text with no end mark, where a last 1 could be what is left of a 10."""
    if last := re.search(rb"\s(\d{1,9})\Z", data[-11:]):
        number = int(last[1])
        for array in (array.ravel() for array in values if array.dtype.kind in "iu"):
            starts = array.astype(np.int64)[:, None] // 10 ** np.arange(1, 4)
            if number and array[-1:].tolist() == [number] and (starts == number).any():
                return ["its last number has no line end, so it may be cut short. Add one."]
    return []


class Numbers:
    """The numbers of one section of a file, read in order."""

    def __init__(self, section: str, size: int, position: int = 0) -> None:
        self.section, self.size, self.position = section, size, position

    def table(self, rows: int, *columns: Columns) -> list[np.ndarray]:
        raise NotImplementedError

    def take(self, count: int, kind: str) -> np.ndarray:
        return self.table(count, (kind, 1))[0].ravel()

    def integer(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def count(self, kind: str) -> int:
        """A number of items, each of which must take some room in the rest of the section."""
        count = self.integer(kind)
        self._check(count, 1)
        return count

    def _check(self, rows: int, width: int) -> None:
        if not 0 <= rows * width <= self.size - self.position:
            raise damaged(f"{self.section} claims {rows} more entries, which it does not hold")

    def _advance(self, rows: int, width: int) -> slice:
        self._check(int(rows), int(width))
        start, self.position = self.position, self.position + int(rows) * int(width)
        return slice(start, self.position)


class TextNumbers(Numbers):
    def __init__(self, text: bytes, section: str) -> None:
        self.values = parse_numbers(text, section)
        super().__init__(section, len(self.values))

    def table(self, rows: int, *columns: Columns) -> list[np.ndarray]:
        ends = np.cumsum([width for _, width in columns])
        values = self.values[self._advance(rows, ends[-1])].reshape(rows, ends[-1])
        return [
            part if "f" in kind else integers(part, self.section)
            for (kind, _), part in zip(columns, np.split(values, ends[:-1], axis=1), strict=True)
        ]

    def check_end(self) -> None:
        if self.position != self.size:
            raise damaged(f"{self.section} holds more numbers than it claims")


class BinaryNumbers(Numbers):
    def __init__(self, data: bytes, position: int, byte_order: str, section: str) -> None:
        super().__init__(section, len(data), position)
        self.data, self.byte_order = memoryview(data), byte_order

    def table(self, rows: int, *columns: Columns) -> list[np.ndarray]:
        row = np.dtype([("", self.byte_order + kind, (int(width),)) for kind, width in columns])
        values = np.frombuffer(self.data[self._advance(rows, row.itemsize)], row)
        return [
            values[name].astype(float if "f" in kind else np.int64)
            for name, (kind, _) in zip(row.names or (), columns, strict=True)
        ]


def runs(
    values: np.ndarray, key: slice, width: Callable[..., int], section: str, peek: int = 0
) -> Iterator[np.ndarray]:
    """Split a flat list of rows into tables.

    Rows with the same `key` columns have one `width`, a function of those and `peek` more columns.
    """
    start = 0
    while start < len(values):
        rest = values[start:]
        head = rest[key]
        size = width(*map(int, rest[key.start : key.stop + peek])) if len(rest) >= key.stop else 0
        if not key.stop <= size <= len(rest):
            raise damaged(f"a row of {section} is incomplete")
        # Looking ahead twice as far each time keeps the work linear, however short the runs.
        rows, most = 1, len(rest) // size
        while rows < most:
            ahead = rest[rows * size : min(2 * rows, most) * size].reshape(-1, size)
            differs = (ahead[:, key] != head).any(axis=1)
            rows += int(differs.argmax()) if differs.any() else len(ahead)
            if differs.any():
                break
        yield rest[: rows * size].reshape(rows, size)
        start += rows * size
