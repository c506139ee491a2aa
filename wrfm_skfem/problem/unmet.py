"""The warning for a load that no sample has met."""

from ..errors import warn
from .description import Description


def warn_of_unmet_loads(problem: Description) -> None:
    """Call it after a solve, when the loads have been read at every point and time of it."""
    for term in problem.load + problem.facet_load:
        if (term.varies_in_space or term.varies_in_time) and not term.was_nonzero:
            advice = [
                "a small one by wrfm.on(form, cells=...) or a PointSource"
            ] * term.varies_in_space
            advice += ["a short one by time=(t0, start, end, t1)"] * term.varies_in_time
            warn(
                f"{term.name} was zero wherever it was read, so it adds nothing to the solution. "
                f"If it should act, mark {', and '.join(advice)}."
            )
