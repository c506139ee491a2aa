"""Compare `wrfm.solve` with a PINN and a WAN: `python -m demos.benchmarks.baselines`.

All three get the same `Problem` and one thread, and are scored at the same points against the
same truth. The experiments are the paper's as printed, since a PINN cannot take a sheet source.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import wrfm_skfem as wrfm
from demos.catalogue import CASES
from demos.catalogue.rules import mesh_rule
from demos.paper.problems import EXPERIMENTS, helmholtz_series

from . import pinn, wan
from .samples import sample

BASELINES = {"PINN": pinn, "WAN": wan}
# Hidden widths that give exactly the parameter count of each baseline's best row in the paper.
WIDTHS = {
    "smooth": {"PINN": (20, 20), "WAN": (20, 20)},
    "helmholtz": {"PINN": (20, 20), "WAN": (20, 20)},
    "perforated_helmholtz": {"PINN": (15, 15, 15), "WAN": (20, 20, 20)},
    "static_heat": {"PINN": (20, 20, 20), "WAN": (30, 30, 30)},
    "poisson_3d": {"PINN": (30, 30, 30), "WAN": (30, 30, 30)},
    "heat": {"PINN": (40, 40, 40), "WAN": (50, 50, 50)},
}
PLANAR = ("helmholtz", "perforated_helmholtz", "static_heat")
# The tolerances of `wrfm.solve`. The finite element truth aims at a tenth of the last.
TOLERANCES = dict.fromkeys(WIDTHS, (1e-4, 1e-6)) | {
    "static_heat": (1e-3, 1e-5),
    "poisson_3d": (1e-2, 1e-3),
    "heat": (1e-2, 1e-3),
}
# Each candidate for the boundary weight is tried for this share of the budget, off the clock.
PILOT_SHARE = 0.1
# A baseline that misses this error on the smooth problem is not fit for a comparison.
SOLVED = 1e-2


def main(seconds=30.0, experiments=PLANAR, seed=0, folder="output"):
    """Print the table, save it as JSON and return its rows. `seconds` is the budget of one run."""
    torch.set_num_threads(1)
    print(f"Each network trains for {seconds:g} s of processor time on one thread.\n")
    print("| Problem | Truth | Method | Unknowns | L2 | L∞ | Seconds | Error ratio | Time ratio |")
    print("|---|---|---|--:|--:|--:|--:|--:|--:|")
    path, rows = Path(folder) / "baselines.json", []
    path.parent.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        for name in ("smooth", *experiments):
            found = list(contest(name, seconds, seed))
            print(*map(table_row, found), sep="\n", flush=True)
            rows += found
            path.write_text(json.dumps({"budget": seconds, "seed": seed, "rows": rows}, indent=1))
    print("\nA ratio is the figure of the more accurate baseline over that of wrfm.solve.")
    for row in rows[: len(BASELINES)]:
        verdict = "solves" if row["l2"] < SOLVED else "needs more seconds to solve"
        print(f"The {row['method']} {verdict} the smooth problem to {SOLVED:g}.")
    return rows


def contest(name, seconds, seed):
    """Yield a row for each baseline, then one for each tolerance of `wrfm.solve`."""
    problem, truth, origin = problem_and_truth(name)
    x, weights = mesh_rule(problem.mesh)
    expected, samples = truth(x), sample(problem)

    def score(method, solve):
        start = process_time()
        u, unknowns = solve()
        spent, misfit = process_time() - start, u(x) - expected
        return {
            "problem": name,
            "truth": origin,
            "method": method,
            "unknowns": unknowns,
            "l2": float(np.sqrt(weights @ misfit**2 / (weights @ expected**2))),
            "linf": float(abs(misfit).max() / abs(expected).max()),
            "seconds": spent,
        }

    def train(method, seconds, boundary_weight):
        torch.manual_seed(seed)
        network = BASELINES[method].train(samples, WIDTHS[name][method], seconds, boundary_weight)
        return network.evaluate, network.size

    def solve(tol):
        u = wrfm.solve(problem, tol=tol, seed=seed, progress=False)
        return u, u.report.unknowns

    baselines = []
    for method, baseline in BASELINES.items():
        pilots = {
            weight: score(method, partial(train, method, PILOT_SHARE * seconds, weight))["l2"]
            for weight in baseline.BOUNDARY_WEIGHTS
        }
        weight = min(pilots, key=pilots.get)
        row = score(method, partial(train, method, seconds, weight))
        baselines.append(row | {"boundary_weight": weight})
    yield from baselines
    best = min(baselines, key=lambda row: row["l2"])
    for tol in TOLERANCES[name]:
        row = score(f"wrfm.solve, tol={tol:.0e}", partial(solve, tol))
        yield row | {f"{key}_ratio": best[key] / row[key] for key in ("l2", "seconds")}


def problem_and_truth(name):
    if name == "smooth":
        return CASES["poisson_triangles"].build(), CASES["poisson_triangles"].exact, "formula"
    problem = EXPERIMENTS[name]().problem
    if name == "helmholtz":
        return problem, helmholtz_series, "series"
    truth = wrfm.solve_fem(problem, tol=TOLERANCES[name][-1] / 10)
    return problem, truth, f"finite elements to {truth.report.estimated_error:.0e}"


def table_row(row):
    ratios = [f"{row[key]:,.1f}" if key in row else "" for key in ("l2_ratio", "seconds_ratio")]
    figures = "| {problem} | {truth} | {method} | {unknowns} | {l2:.1e} | {linf:.1e} |"
    return f"{figures.format(**row)} {row['seconds']:.2f} | {' | '.join(ratios)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="the budget of one run")
    parser.add_argument("--experiments", nargs="*", default=PLANAR, choices=list(EXPERIMENTS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", default="output")
    main(**vars(parser.parse_args()))
