"""The paper's two sensitivity studies, on its first experiment as printed."""

import numpy as np

import wrfm_skfem as wrfm

from .problems import helmholtz, helmholtz_series
from .published import PUBLISHED

STUDIES = {
    "features": (10, 20, 30, 40, 60, 100, 160, 240),
    "subdomains": (1, 2, 3, 4, 5, 6, 8, 12, 16),
}
# Each curve is a method and the truth that it is measured against.
CURVES = (("ultraweak", "formula"), ("ultraweak", "series"), ("weak", "series"))
# The norms are taken over these points, which include the boundary.
GRID = np.array(np.meshgrid(np.linspace(-1, 1, 201), np.linspace(0, 1, 101)))


def study(parameter, values, seeds):
    """Vary "features" or "subdomains" from the paper's settings: a row per curve and value."""
    problem, formula = helmholtz()
    truths, rows = {"formula": formula(GRID), "series": helmholtz_series(GRID)}, []
    for value in values:
        change = (value, 1) if parameter == "subdomains" else value
        size = PUBLISHED["helmholtz"]._replace(**{parameter: change})
        found = {
            method: [wrfm.solve(problem, seed=s, **size.settings(method))(GRID) for s in seeds]
            for method in dict(CURVES)
        }
        for method, name in CURVES:
            misfits, truth = np.abs(np.array(found[method]) - truths[name]), truths[name]
            norms = {
                "l2": (np.linalg.norm(misfits, axis=(1, 2)) / np.linalg.norm(truth)).tolist(),
                "linf": (misfits.max(axis=(1, 2)) / np.abs(truth).max()).tolist(),
            }
            rows.append({"value": value, "method": method, "truth": name, **norms})
    return rows


def table(parameter, rows):
    """Return Markdown with the mean, the standard deviation and the range of the L2 error."""
    titles = " | ".join(f"{method}, against the {truth}" for method, truth in CURVES)
    lines = [f"| {parameter} | {titles} |", "|--:|" + "---|" * len(CURVES)]
    for value in dict.fromkeys(row["value"] for row in rows):
        errors = [np.array(row["l2"]) for row in rows if row["value"] == value]
        cells = (f"{e.mean():.3g} ± {e.std():.2g} ({e.min():.2g} to {e.max():.2g})" for e in errors)
        lines.append(f"| {value} | {' | '.join(cells)} |")
    return "\n".join(lines)
