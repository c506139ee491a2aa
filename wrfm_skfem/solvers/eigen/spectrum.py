"""What an eigensolver hands back."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...clock import Clock
from ...problem.description import Description
from ...solution.field import Field
from ...solution.modes import Modes
from ...solution.report import Report
from ...solution.solution import Solution


@dataclass(frozen=True)
class Spectrum:
    """Rising `values` with their relative `errors`, and the `fields` of their modes with the
    relative L2 `field_errors`. `trouble` says why the work was left unfinished."""

    values: Array
    errors: Array
    fields: list[Field]
    field_errors: Array
    unknowns: int
    subdomains: int
    trouble: str = ""

    def modes(self, problem: Description, clock: Clock, **settings: Any) -> Modes:
        """The `settings` are the fields of the report that only the caller knows."""
        clock.charge("solve")
        error = float(self.errors.max())
        report = Report(
            unknowns=self.unknowns,
            subdomains=self.subdomains,
            estimated_error=error,
            converged=not self.trouble,
            seconds=dict(clock.seconds),
            message=self.trouble and f"The largest estimated error is {error:.1e}. {self.trouble}",
            **settings,
        )
        reports = (replace(report, estimated_error=float(own)) for own in self.field_errors)
        modes = [
            Solution(problem.triangulation, field, problem.layout, own)
            for field, own in zip(self.fields, reports, strict=True)
        ]
        return Modes(self.values, self.errors, modes, report)


def magnified(values: Array, value_errors: Array, shift: complex) -> Array:
    """Return the error of each mode per error of its source problem. A near value magnifies it,
    unless it is so near that the two count as one, of which any combination is a mode."""
    gaps = np.abs(values[:, None] - values)
    gaps[gaps <= value_errors[:, None] + value_errors] = np.inf
    return np.maximum((np.abs(values - shift) / gaps).max(axis=1), 1.0)
