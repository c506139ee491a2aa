"""The result of an eigenproblem."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from .report import Report
from .solution import Solution


class Modes(Sequence[Solution]):
    """The modes of an eigenproblem, by rising value. Each is a `Solution` with m(u, u) = 1.

    Attributes:
        values: The eigenvalues. They are real unless the problem has complex ones.
        estimated_errors: The relative error of each value. That of a zero is relative to the first
            value that is not zero.
        report: What was solved, how well and how fast. Its estimate is the largest of the values'.
    """

    def __init__(
        self, values: Array, estimated_errors: Array, modes: list[Solution], report: Report
    ) -> None:
        self.values, self.estimated_errors, self.report = values, estimated_errors, report
        self._modes = modes

    def __len__(self) -> int:
        return len(self._modes)

    def __getitem__(self, index: Any) -> Any:
        return self._modes[index]

    def __repr__(self) -> str:
        values = np.array2string(self.values, precision=6, threshold=8, max_line_width=1000)
        error = self.report.estimated_error
        return f"<Modes: {values}, {self.report.method} method, estimated error {error:.1e}>"
