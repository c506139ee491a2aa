"""One experiment, as printed or repaired, by every method."""

from typing import NamedTuple

import numpy as np

import wrfm_skfem as wrfm

from .problems import EXPERIMENTS
from .published import PUBLISHED
from .truth import finite_elements

METHODS = ("ultraweak", "strong", "weak")
ADAPTIVE = "weak, adaptive"
# The adaptive tolerances: a third of the aims 1e-7 and 1e-3, since the promise is 3 tol.
REPAIRED_TOL, PRINTED_TOL = 3e-8, 3e-4
QUICK_TOL = 0.1
# The 3D solves take minutes on a slow machine, which must not change their figures.
PATIENT = wrfm.Weak(max_seconds=3600)


class Result(NamedTuple):
    """The table's rows, and for the pictures the truth, the formula and a solution per method."""

    rows: list[dict]
    truth: object
    formula: object
    solutions: dict[str, wrfm.Solution]


def run(name, repaired, seeds, quick=False):
    """Solve at the paper's size with each seed, then adaptively, then by finite elements."""
    problem, formula = EXPERIMENTS[name](**({"repaired": True} if repaired else {}))
    elements = wrfm.solve_fem(problem, degree=4) if repaired else finite_elements(name, quick)
    truth = formula if repaired else elements
    published, tol = PUBLISHED[name], REPAIRED_TOL if repaired else PRINTED_TOL
    if quick:
        small = {key: (6,) * problem.mesh.dim() for key in ("tests", "points")}
        published, tol = published._replace(features=20, **small), QUICK_TOL
    # The paper's own methods have no rows for a jump.
    methods = ("weak",) if repaired and name == "static_heat" else METHODS
    runs = {
        method: [wrfm.solve(problem, seed=seed, **published.settings(method)) for seed in seeds]
        for method in methods
    }
    runs[ADAPTIVE] = [wrfm.solve(problem, tol=tol, method=PATIENT, progress=False)]
    runs["finite elements"] = [elements]
    rows = [
        {
            "experiment": name,
            "version": "repaired" if repaired else "printed",
            "method": method,
            "unknowns": solutions[0].report.unknowns,
            "seconds": float(np.mean([u.report.total_seconds for u in solutions])),
            "converged": all(u.report.converged for u in solutions),
            "formula": _errors(solutions, formula),
            "elements": None if repaired or elements in solutions else _errors(solutions, elements),
        }
        for method, solutions in runs.items()
    ]
    shown = {method: runs[method][0] for method in (*methods[:2], ADAPTIVE)}
    return Result(rows, truth, formula, shown)


def _errors(solutions, truth):
    """Return the paper's two norms for each seed."""
    comparisons = [wrfm.compare(u, truth) for u in solutions]
    return {norm: [getattr(each, norm) for each in comparisons] for norm in ("l2", "linf")}


def table(rows):
    """Return Markdown, with the means over the seeds and the paper's figures among them."""
    lines = [
        "| Experiment | Version | Method | Unknowns | L2, formula | L∞, formula | L2, elements "
        "| L∞, elements | Seconds |",
        "|---|---|---|--:|--:|--:|--:|--:|--:|",
    ]
    for row in rows:
        start = f"| {row['experiment']} | {row['version']} |"
        if (row["version"], row["method"]) == ("printed", METHODS[0]):
            paper = PUBLISHED[row["experiment"]]
            unknowns = np.prod(paper.subdomains) * paper.features
            lines.append(f"{start} the paper | {unknowns} | {paper.l2} | {paper.linf} | | | |")
        errors = [
            f"{np.mean(row[truth][norm]):.3g}" if row[truth] else ""
            for truth in ("formula", "elements")
            for norm in ("l2", "linf")
        ]
        cells = [row["method"], str(row["unknowns"]), *errors, f"{row['seconds']:.2f}"]
        lines.append(f"{start} {' | '.join(cells)} |")
    return "\n".join(lines)
