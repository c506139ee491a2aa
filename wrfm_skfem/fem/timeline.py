"""What the scan of the data asks of a run: how long its steps may be, and when to measure it.

All times are shares of the run.
"""

import numpy as np

from ..arrays import Array
from ..problem.schedule import Schedule

# Steps are the run's length over a power of two, so that few sizes need factors. The shortest
# passes over a jump in the data.
LONGEST, SHORTEST = 2.0**-5, 2.0**-32
# At least this many steps lie between two marks of the scan, so that none misses a pulse.
STEPS_PER_PIECE = 4
# Errors are measured at these times: unevenly spaced, so that they do not fall in step with a
# period, and crowding toward the start.
INSTANTS = np.concatenate([2.0 ** np.arange(-20, -6), np.linspace(1 / 64**0.9, 1, 48) ** (1 / 0.9)])
# And late in up to so many pieces that lie between those.
MOST_EVENTS, LATE = 16, 0.9


class Timeline:
    def __init__(self, schedule: Schedule) -> None:
        self.marks = (schedule.marks - schedule.marks[0]) / schedule.length
        self._lengths = np.diff(self.marks)
        unseen = np.flatnonzero(np.diff(np.searchsorted(INSTANTS, self.marks)) == 0)
        unseen = unseen[:: len(unseen) // MOST_EVENTS + 1]
        self.instants: Array = np.union1d(
            INSTANTS, self.marks[unseen] + LATE * self._lengths[unseen]
        )

    def allowed(self, start: float, size: float) -> float:
        """Return the size, halved until the step suits every piece that it touches."""
        while size > SHORTEST:
            first = int(np.searchsorted(self.marks, start, side="right")) - 1
            last = int(np.searchsorted(self.marks, start + size))
            if STEPS_PER_PIECE * size <= self._lengths[first:last].min():
                break
            size /= 2
        return size

    def longest_steps(self) -> list[float]:
        sizes, done = list[float](), 0.0
        while done < 1:
            size = LONGEST
            while done % size:
                size /= 2
            sizes.append(self.allowed(done, size))
            done += sizes[-1]
        return sizes
