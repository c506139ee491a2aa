"""Whether the promise holds on 500 random problems: `python -m demos.benchmarks.generated`.

Each problem is solved once, at one of three tolerances in turn. Exits with 1 if a converged solve
is wrong by more than 3 × tol.
"""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

import wrfm_skfem as wrfm
from demos.catalogue.generated import PUBLISHED_SEEDS, TUNING_SEEDS, generated

from .catalogue import attempt, report, run_all

# This takes a seed clear of both ranges.
REDRAWN = 500_000


def run(seed, tol, max_seconds, alone):
    case = generated(seed)
    try:
        case.build()
    except wrfm.MeshError:
        print(f"The mesh of {seed} folds at a round hole, so another is drawn.", file=sys.stderr)
        return run(seed + REDRAWN, tol, max_seconds, alone)
    tol = tol or case.tolerances[seed % len(case.tolerances)]
    return attempt(case, case.name, tol, seed, alone, wrfm.Weak(max_seconds=max_seconds))


def main(
    seeds=(), published=False, count=None, tol=None, max_seconds=20, processes=1, output="output"
):
    """Return the exit code."""
    seeds = seeds or (PUBLISHED_SEEDS if published else TUNING_SEEDS)[:count]
    calls = [(seed, tol, max_seconds, processes == 1) for seed in seeds]
    runs = list(run_all(calls, processes, run))
    text = report(runs)
    print(text)
    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "generated.md").write_text(text + "\n", encoding="utf-8")
    (folder / "generated.json").write_text(json.dumps(list(map(asdict, runs)), indent=1))
    return int(any(one.wrong for one in runs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="only these problems")
    parser.add_argument("--published", action="store_true", help="the seeds never tuned on")
    parser.add_argument("--count", type=int, help="only the first so many problems")
    parser.add_argument("--tol", type=float, help="one tolerance for all")
    parser.add_argument("--max-seconds", type=float, default=20, help="the budget of each solve")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", default="output", help="the folder for the results")
    sys.exit(main(**vars(parser.parse_args())))
