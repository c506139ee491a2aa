"""The time that a solve spends in each phase."""

from collections import defaultdict
from time import perf_counter


class Clock:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._last = perf_counter()

    def charge(self, phase: str) -> None:
        """Count the time since the last call toward a phase."""
        now = perf_counter()
        self.seconds[phase] += now - self._last
        self._last = now

    @property
    def total(self) -> float:
        return sum(self.seconds.values())
