"""How Newton's method fails, what the user is told, and when a failure is final."""

from ..arrays import Array
from ..clock import check_deadline

# A failure stands if its last state has an error below the first number, if a finer discretisation
# got to the same load within the second, or if it is the last of so many.
RESOLVED, SAME_LOAD, MOST_FAILURES = 1e-4, 0.03, 5


class Diverged(ArithmeticError):
    """No solution was found. `last` solves the problem under the share `reached` of its load."""

    def __init__(self, cause: str, last: Array, reached: float = 0.0) -> None:
        self.cause, self.last, self.reached = cause, last, reached

    def __str__(self) -> str:
        if self.reached:
            return (
                f"Newton's method did not converge: {self.cause}. Raising the load in steps got to "
                f"{self.reached:.0%} of it, and that state is returned. The problem may have no "
                "solution beyond, as at a limit load or a point of ignition; lower the load, or "
                "give guess= near the solution that you expect."
            )
        return (
            f"Newton's method did not converge: {self.cause}. The problem may have no solution; "
            "check its signs and its boundary conditions, or give guess= near the solution that "
            "you expect."
        )


class Stopped(Diverged):
    """A run in time could not get past the time `t`, which is the share `reached` of it."""

    def __init__(self, t: float, last: Array, reached: float) -> None:
        super().__init__(f"no step gets past t = {t:.6g}", last, reached)

    def __str__(self) -> str:
        return (
            f"Newton's method did not converge: {self.cause}, and the state there is returned for "
            "all later times. The solution may blow up, or leave the range in which the residual "
            "has a value. End the run earlier, or check the signs of its terms."
        )


class Failures:
    """Tells a problem without a solution from a discretisation that is too coarse to have one."""

    def __init__(self) -> None:
        self._reached: list[float] = []

    def are_final(self, failure: Diverged, estimate: float) -> bool:
        """Take in a failure, with the estimated error of the state that it got to."""
        reached = self._reached
        reached.append(failure.reached)
        is_repeated = len(reached) > 1 and abs(reached[-1] - reached[-2]) < SAME_LOAD * reached[-1]
        return (
            estimate < RESOLVED or is_repeated or len(reached) == MOST_FAILURES or check_deadline()
        )
