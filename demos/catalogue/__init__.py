"""Problems with known solutions: `CASES[name].error(wrfm.solve(CASES[name].build()))`."""

from . import contrast, jumps, layers, plates, singular, smooth, sources, systems, transient, waves
from .case import Case

_MODULES = (smooth, singular, sources, jumps, waves, layers, contrast, systems, plates, transient)

CASES: dict[str, Case] = {
    case.name: case
    for module in _MODULES
    for case in vars(module).values()
    if isinstance(case, Case)
}

__all__ = ["CASES", "Case"]
