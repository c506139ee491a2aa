"""The time that a solve spends in each phase, and the deadline that its loops watch."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

# The moment at which work is late, and whether late work is abandoned. Threads inherit it.
_DEADLINE = ContextVar("deadline", default=(inf, False))


class OutOfTime(Exception):
    """The deadline has passed. The loop that set it catches this, and returns what it has."""


class Clock:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._began = self._last = perf_counter()

    def charge(self, phase: str) -> None:
        """Count the time since the last call toward a phase."""
        now = perf_counter()
        self.seconds[phase] += now - self._last
        self._last = now

    @property
    def total(self) -> float:
        return sum(self.seconds.values())

    @contextmanager
    def deadline(self, seconds: float, *, abandon: bool) -> Iterator[None]:
        """Within this context, work is late once the clock has run for `seconds`.

        Only a caller with an earlier result to fall back on can `abandon` late work.
        """
        token = _DEADLINE.set((self._began + seconds, abandon))
        try:
            yield
        finally:
            _DEADLINE.reset(token)


def check_deadline() -> bool:
    """Raise `OutOfTime` if late work is to be abandoned. Otherwise return whether it is late.

    A loop that is told so should settle for what it has, and report the error that remains.
    """
    moment, abandon = _DEADLINE.get()
    if moment == inf or perf_counter() <= moment:
        return False
    if abandon:
        raise OutOfTime
    return True
