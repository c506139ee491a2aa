"""Problems with known solutions: `CASES[name].error(wrfm.solve(CASES[name].build()))`."""

from importlib import import_module
from pkgutil import iter_modules

from .case import Case

CASES: dict[str, Case] = {
    case.name: case
    for module in iter_modules(__path__)
    for case in vars(import_module(f".{module.name}", __name__)).values()
    if isinstance(case, Case)
}

__all__ = ["CASES", "Case"]
