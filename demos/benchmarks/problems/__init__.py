"""The rows of the benchmark by name: `BENCHMARKS[name].error(solve(BENCHMARKS[name].build()))`.

Every module of this folder lists its own in `ROWS`.
"""

from importlib import import_module
from pkgutil import iter_modules

BENCHMARKS = {
    row.name: row
    for module in iter_modules(__path__)
    for row in import_module(f".{module.name}", __name__).ROWS
}
