"""Whether `solve(problem, tol=...)` keeps its promise: `python -m demos.benchmarks.catalogue`.

Runs every case of the catalogue at its three tolerances and five seeds. Exits with 1 if a converged
solve is wrong by more than 3 × tol.
"""

import argparse
import json
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from time import perf_counter

import numpy as np

import wrfm_skfem as wrfm
from demos.catalogue import CASES

from .tables import duration, markdown

# A converged solve may be wrong by this many times its tolerance, and no more.
PROMISE = 3
# Below this an error is rounding, of the solve or of the truth, and no estimate can follow it.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Run:
    name: str
    kind: str
    dim: int
    tol: float
    seed: int
    seconds: float
    converged: bool = False
    error: float = float("nan")
    estimate: float = float("nan")
    unknowns: int = 0
    message: str = ""

    @property
    def wrong(self):
        return self.converged and not self.error <= PROMISE * self.tol

    @property
    def estimated_well(self):
        ratio = np.maximum(self.estimate, ROUNDING) / np.maximum(self.error, ROUNDING)
        return bool(0.1 <= ratio <= 10)


def run(name, tol, seed, alone, max_seconds):
    return attempt(CASES[name], name, tol, seed, alone, wrfm.Weak(max_seconds=max_seconds))


def attempt(case, name, tol, seed, alone, method="weak"):
    """Solve once. Unless it is `alone` on the machine, the solve gets one thread."""
    problem, known = case.build(), (name, case.kind, case.dim, tol, seed)
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as thread:
        warnings.simplefilter("ignore", wrfm.WRFMWarning)
        settings, start = {"executor": None if alone else thread, "progress": False}, perf_counter()
        try:
            u = wrfm.solve(problem, tol=tol, seed=seed, method=method, **settings)
        except Exception as fault:  # One failure must not lose the other runs.
            return Run(*known, perf_counter() - start, message=f"raised {fault!r}")
        seconds, report = perf_counter() - start, u.report
    found = report.converged, case.error(u), float(report.estimated_error), int(report.unknowns)
    return Run(*known, seconds, *found, report.message)


def run_all(calls, processes, run=run):
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        done = (pool.map if processes > 1 else map)(run, *zip(*calls, strict=True)) if calls else []
        for count, one in enumerate(done, start=1):
            print(f"{count}/{len(calls)}", *_cells(one), file=sys.stderr, flush=True)
            yield one


def _cells(one):
    outcome = "**WRONG**" if one.wrong else "converged" if one.converged else "not converged"
    errors = f"{one.error:.1e}", f"{one.estimate:.1e}"
    return [
        one.name,
        f"{one.tol:g}",
        one.seed,
        outcome,
        *errors,
        one.unknowns,
        duration(one.seconds),
    ]


def by_kind(runs):
    groups = {
        kind: [r for r in runs if r.kind == kind] for kind in dict.fromkeys(r.kind for r in runs)
    }
    rows = []
    for kind, group in (groups | {"all": runs}).items():
        ratios = [one.error / one.tol for one in group if one.converged]
        seconds = [one.seconds for one in group]
        rows.append(
            [
                kind,
                len(group),
                f"{len(ratios) / len(group):.1%}",
                f"{np.max(ratios):.2f}" if ratios else "",
                f"{np.mean([one.estimated_well for one in group]):.1%}",
                *(duration(measure(seconds)) for measure in (np.median, max)),
            ]
        )
    header = ["Kind", "Runs", "Converged", "Worst error / tol", "Estimate within 10 ×"]
    return markdown([*header, "Median time", "Longest"], rows)


def report(runs):
    header = ["Problem", "tol", "Seed", "Outcome", "Error", "Estimate", "Unknowns", "Time"]
    parts = [by_kind(runs)] if runs else []
    if doubtful := [r for r in runs if r.wrong or not r.converged or not r.estimated_well]:
        parts.append(markdown([*header, "Note"], [[*_cells(r), r.message[:70]] for r in doubtful]))
    return "\n\n".join(parts)


def main(names=(), seeds=range(5), levels=range(3), processes=1, max_seconds=120, output="output"):
    """Return the exit code. `names` are cases or kinds."""
    calls = [
        (name, case.tolerances[level], seed, processes == 1, max_seconds)
        for name, case in CASES.items()
        if not names or name in names or case.kind in names
        for level in levels
        for seed in seeds
    ]
    runs = list(run_all(calls, processes))
    text = report(runs)
    print(text)
    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "catalogue.md").write_text(text + "\n", encoding="utf-8")
    record = {"catalogue": list(map(asdict, runs))}
    (folder / "catalogue.json").write_text(json.dumps(record, indent=1))
    return int(any(one.wrong for one in runs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases or kinds")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument(
        "--levels",
        nargs="+",
        type=int,
        choices=range(3),
        default=range(3),
        help="the tolerances, with 0 the loosest",
    )
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--max-seconds", type=float, default=120, help="the budget of each solve")
    parser.add_argument("--output", default="output", help="the folder for the results")
    options = parser.parse_args()
    known = [*CASES, *{case.kind for case in CASES.values()}]
    if unknown := set(options.names) - set(known):
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join(known)}")
    if options.processes < 1:
        parser.error("--processes must be at least 1")
    sys.exit(main(**vars(options)))
