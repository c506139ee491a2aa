"""Time to a tolerance beside other solvers, with the true error of each.

Writes benchmarks.json, benchmarks.md and times.png. The peers come with
`pip install -e ".[peers]"`.
"""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from .problems import BENCHMARKS
from .publishing import PICTURE, details, machine, outcome, publish, summary
from .running import OURS, REFERENCE, run_row
from .scale import SCALES
from .search import Attempt, Effort
from .tables import markdown


def main(
    names=(),
    solvers=None,
    quick=False,
    search=False,
    cpu=False,
    patience=30.0,
    update=False,
    docs=False,
    output="output",
):
    effort = Effort("process_time" if cpu else "perf_counter", patience, repeat=not quick)
    folder, results, lines = Path(output), {}, []
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / "benchmarks.json"
    if update and record.exists():
        for name, found in json.loads(record.read_text()).items():
            results[name] = {solver: Attempt(**attempt) for solver, attempt in found.items()}
    for name in names or BENCHMARKS:
        if name in SCALES:
            lines += SCALES[name](effort, quick)
            continue
        found = run_row(name, solvers, effort, search)
        results.setdefault(name, {}).update(found)
        record.write_text(json.dumps(results, default=asdict, indent=1))
        outcomes = (f"{solver} {outcome(attempt)}" for solver, attempt in found.items())
        print(f"{name}: {'; '.join(outcomes)}", file=sys.stderr)

    notes = machine() + " Each solver ran once." * quick + " Times are processor time." * cpu
    tables = [summary(results), details(results)] if results else []
    tables += [markdown(["Case", "Measured"], lines)] if lines else []
    text = "\n\n".join([*tables, notes])
    print(text)
    (folder / "benchmarks.md").write_text(text + "\n", encoding="utf-8")
    if results:
        from .plot import draw

        draw(folder / PICTURE, results)
        if docs:
            publish(results, notes, folder / PICTURE)
    return results


if __name__ == "__main__":
    known = [*BENCHMARKS, *SCALES]
    solvers = [OURS, REFERENCE, *{p.name for row in BENCHMARKS.values() for p in row.peers}]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help=f"any of {', '.join(known)}; by default all but the last four")
    add("--solvers", nargs="+", choices=solvers, help="run only these")
    add("--no-peers", dest="solvers", action="store_const", const=solvers[:2], help="only wrfm")
    add("--quick", action="store_true", help="one run of each, and smaller sizes")
    add("--search", action="store_true", help="search the peers' settings anew, and store them")
    add("--cpu", action="store_true", help="processor time, for a busy machine")
    add("--patience", type=float, default=30.0, help="the seconds after which a run is stopped")
    add("--update", action="store_true", help="keep the other results of the last run")
    add("--docs", action="store_true", help="write the table and plot of docs/performance.md")
    add("--output", default="output", help="the folder for the results")
    options = parser.parse_args()
    if unknown := set(options.names) - set(known):
        parser.error(f"no row {', '.join(unknown)}; choose from {', '.join(known)}")
    main(**vars(options))
