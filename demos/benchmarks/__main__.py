"""Time to accuracy against other solvers, and growth with size.

Prints ratios against the targets, and writes benchmarks.json, benchmarks.md and
error_against_time.png. The peers come with `pip install -e ".[peers]"`.
"""

import argparse
import json
import platform
import sys
from contextlib import suppress
from dataclasses import asdict, replace
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

from .races import CORES, RACES
from .scale import SCALES
from .search import Effort, in_child, search
from .tables import Line, duration, markdown, summary

OPTIONAL = ("ngsolve", "pyrfm")
PACKAGES = ("numpy", "scipy", "scikit-fem", "pyamg", "ngsolve", "pyrfm", "torch")
QUICK = Effort(repeats=1, seconds=0.1, thorough=False)


def run_race(race, effort, peers):
    """Return the results by name, and the reasons why others are absent."""
    results, absent = {}, {}
    for entrant in race.entrants:
        if entrant.module in OPTIONAL and not find_spec(entrant.module):
            absent[entrant.name] = f"skipped: {entrant.module} is not installed"
        elif not peers and not entrant.name.startswith("wrfm,"):
            absent[entrant.name] = "skipped"
        else:
            start = perf_counter()
            found = results[entrant.name] = in_child(
                search, entrant, race.model, race.target, effort
            )
            print(
                f"{race.title}: {entrant.name}: {duration(found.best.seconds)} to "
                f"{found.best.error:.1e}, searched for {perf_counter() - start:.0f} s",
                file=sys.stderr,
            )
    return results, absent


def judge(race, goal, results, absent):
    """Return the line of one goal. A ratio needs both sides to have met the target."""
    case, ours = f"{race.title}, to {race.target:.0e}", results[goal.ours]
    present = [name for name in goal.peers if name in results]
    order = {name: (not results[name].reached, results[name].best.seconds) for name in present}
    peer = min(present, key=order.get, default=goal.peers[0])
    figure = f"speed of {goal.ours} over {peer}"
    if not present:
        return Line(case, figure, f"{_outcome(ours)}; {absent[peer]}", limit=goal.speedup)
    theirs = results[peer]
    value = theirs.best.seconds / ours.best.seconds if theirs.reached else None
    measured = f"{_outcome(ours)} against {_outcome(theirs)}"
    return Line(case, figure, measured, value if ours.reached else 0.0, "≥", goal.speedup)


def _outcome(result):
    short = "" if result.reached else f" (only to {result.best.error:.1e})"
    return duration(result.best.seconds) + short


def winners(raced):
    rows = [
        [
            f"{race.title}, to {race.target:.0e}",
            name,
            duration(result.best.seconds),
            f"{result.best.error:.1e}",
            f"{result.best.unknowns:,}",
            ", ".join(f"{key}={value}" for key, value in result.best.settings.items()),
        ]
        for race, results in raced
        for name, result in results.items()
    ]
    return markdown(["Case", "Solver", "Time", "Error", "Unknowns", "Best settings"], rows)


def machine():
    processor, packages = platform.machine(), []
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            packages.append(f"{name} {version(name)}")
    hardware = f"{CORES} core(s) of {processor}"
    return f"{hardware}; Python {platform.python_version()}, {', '.join(packages)}."


def main(names=(), quick=False, peers=True, cpu=False, output="output"):
    effort = replace(QUICK if quick else Effort(), clock="process_time" if cpu else "perf_counter")
    lines, raced = [], []
    for name in names or [*RACES, *SCALES]:
        if name in SCALES:
            lines += SCALES[name](effort, quick)
            continue
        results, absent = run_race(RACES[name], effort, peers)
        lines += [judge(RACES[name], goal, results, absent) for goal in RACES[name].goals]
        raced.append((RACES[name], results))
    notes = machine() + " A quick run." * quick + " Processor time." * cpu
    text = "\n\n".join([summary(lines), *([winners(raced)] if raced else []), notes])
    print(text)
    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "benchmarks.md").write_text(text + "\n", encoding="utf-8")
    record = {
        "machine": notes,
        "lines": [asdict(line) | {"verdict": line.verdict.strip("*")} for line in lines],
        "races": [
            {"case": race.title, "target": race.target, "solver": name, **asdict(result)}
            for race, results in raced
            for name, result in results.items()
        ],
    }
    (folder / "benchmarks.json").write_text(json.dumps(record, indent=1))
    if raced:
        from .plot import draw

        draw(folder / "error_against_time.png", raced)
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join([*RACES, *SCALES])}")
    parser.add_argument("--quick", action="store_true", help="a short search and smaller sizes")
    parser.add_argument("--no-peers", dest="peers", action="store_false", help="time only wrfm")
    parser.add_argument("--cpu", action="store_true", help="processor time, for a busy machine")
    parser.add_argument("--output", default="output", help="the folder for the results")
    options = parser.parse_args()
    if unknown := set(options.names) - {*RACES, *SCALES}:
        parser.error(f"no case {', '.join(unknown)}; choose from {', '.join([*RACES, *SCALES])}")
    main(**vars(options))
