"""The account that a solve gives of itself."""

from dataclasses import dataclass, field


@dataclass(frozen=True, repr=False, kw_only=True)
class Report:
    """What was solved, how well and how fast. It prints as a short table.

    Attributes:
        method: "weak", "ultraweak", "strong" or "fem".
        unknowns: The number of features, or of degrees of freedom. In time, those in space.
        subdomains: The number of subdomains, or of finite elements.
        estimated_error: The estimated relative L2 error; NaN where none was made.
        converged: Whether the estimate is trusted and below `tol`, or below 1e-4 without one.
        tol: The tolerance that was asked for, if any.
        seconds: The time per phase. The phases add up to `total_seconds`.
        seed: The seed of the random features; None for finite elements.
        history: The unknowns and the estimated error of each adaptive round.
        slabs: The number of time steps; None without time.
        newton_steps: The number of Newton steps over all rounds; None for a linear problem.
        message: Why the solve did not converge and where the error sits, or other advice.
    """

    method: str
    unknowns: int
    subdomains: int
    estimated_error: float
    converged: bool
    tol: float | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    seed: int | None = None
    history: tuple[tuple[int, float], ...] = ()
    slabs: int | None = None
    newton_steps: int | None = None
    message: str = ""

    @property
    def total_seconds(self) -> float:
        """The time of the whole solve."""
        return sum(self.seconds.values())

    def __repr__(self) -> str:
        phases = ", ".join(f"{name} {time:.2g}" for name, time in self.seconds.items())
        rows = {
            "method": self.method,
            "unknowns": self.unknowns,
            "cells" if self.method == "fem" else "subdomains": self.subdomains,
            "time steps": self.slabs,
            "Newton steps": self.newton_steps,
            "estimated error": f"{self.estimated_error:.1e}",
            "tol": None if self.tol is None else f"{self.tol:g}",
            "converged": self.converged,
            "seconds": f"{self.total_seconds:.3g} ({phases})",
            "seed": self.seed,
            "note": self.message or None,
        }
        return "\n".join(f"{name:<16} {value}" for name, value in rows.items() if value is not None)
