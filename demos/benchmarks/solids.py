"""Solids and enclosed flows, by `solve` and `solve_fem`: `python -m demos.benchmarks.solids`.

Each gets its default budget. The error is given where the solution is known.
"""

import argparse
import warnings
from time import perf_counter

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.parts import PARTS

from .tables import duration, markdown

ROWS = {name: (c.build, c.tolerances[2]) for name, c in CASES.items() if c.kind == "solid"} | PARTS
HEADER = ["Problem", "tol", "Solver", "Converged", "Estimate", "Error", "Unknowns", "Time"]


def row(name, solver):
    build, tol = ROWS[name]
    problem, start = build(), perf_counter()
    with warnings.catch_warnings(action="ignore", category=wrfm.WRFMWarning):
        u = solver(problem, tol=tol)
    seconds, report = duration(perf_counter() - start), u.report
    errors = f"{report.estimated_error:.1e}", f"{CASES[name].error(u):.1e}" if name in CASES else ""
    return [name, f"{tol:g}", solver.__name__, report.converged, *errors, report.unknowns, seconds]


def main(names=()):
    rows = [row(name, solver) for name in names or ROWS for solver in (wrfm.solve, wrfm.solve_fem)]
    print(markdown(HEADER, rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(ROWS)}")
    main(parser.parse_args().names)
