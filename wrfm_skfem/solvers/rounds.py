"""An adaptive solve's account of its rounds."""

import logging
import sys
import warnings
from typing import Any

from ..adaptivity.estimator import Approximation
from ..clock import Clock
from ..domain.triangulation import describe_point

logger = logging.getLogger("wrfm_skfem")

# Seconds before a progress bar appears that was not asked for.
QUIET_SECONDS = 2.0


class Rounds:
    """Logs each round, and shows the progress bar."""

    def __init__(self, clock: Clock, progress: bool | None) -> None:
        self.clock, self.history = clock, list[tuple[int, float]]()
        self._wanted = _is_watched() if progress is None else progress
        self._delay = QUIET_SECONDS if progress is None else 0.0
        self._bar: Any = None

    def record(self, unknowns: int, subdomains: int, estimate: float, where: str = "") -> None:
        self.history.append((unknowns, estimate))
        text = f"{where}{unknowns} unknowns, {subdomains} subdomains, error {estimate:.1e}"
        logger.info("Round %d: %s", len(self.history), text)
        if self._wanted and self._bar is None and self.clock.total >= self._delay:
            # In a notebook without widgets tqdm warns, and then shows a bar of text, which will do.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm

            self._bar = tqdm(
                desc="wrfm", unit=" rounds", initial=len(self.history) - 1, leave=False
            )
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def whereabouts(approximation: Approximation) -> str:
    """Say where the largest share of the error sits."""
    worst = int(approximation.indicators.argmax())
    share = approximation.indicators[worst] / (approximation.estimate or 1)
    frame = approximation.system.spaces[worst].subdomain.patch.frame
    return (
        f"Its largest share, {share:.0%}, sits within "
        f"{frame.half_widths.max():.1g} of {describe_point(frame.centre)}."
    )


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
