"""The lines of a benchmark's table, and their layout as Markdown."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    """One figure. `measured` gives what it was computed from, and `limit` its target, if any."""

    case: str
    figure: str
    measured: str
    value: float | None = None
    relation: str = "≥"
    limit: float | None = None

    @property
    def verdict(self):
        if self.limit is None or self.value is None:
            return ""
        met = self.value >= self.limit if self.relation == "≥" else self.value <= self.limit
        return "met" if met else "**missed**"

    def cells(self):
        value = "" if self.value is None else f"{self.value:.3g}"
        target = "" if self.limit is None else f"{self.relation} {self.limit:g}"
        return [self.case, self.figure, self.measured, value, target, self.verdict]


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def markdown(header, rows):
    """Return a table whose columns also line up as plain text."""
    rows = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    padded = [[cell.ljust(n) for cell, n in zip(row, widths, strict=True)] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def summary(lines):
    header = ["Case", "Figure", "Measured", "Value", "Target", "Verdict"]
    return markdown(header, [line.cells() for line in lines])
