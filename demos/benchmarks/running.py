"""One row of the benchmark: this library with `tol=` alone, and each peer at its best."""

import json
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from .problems import BENCHMARKS
from .search import Stopwatch, in_child
from .solvers import weak

OURS, REFERENCE = "solve", "solve_fem"
# The settings that the last search found, by row and peer.
SETTINGS = Path(__file__).with_name("settings.json")
# The reference is given up after these seconds, or this many times those of `solve` if longer.
PATIENCE, PATIENCE_FACTOR = 15.0, 5.0


def run_row(name, solvers, effort, search=False):
    """Return the best attempt of each solver by name. `solvers` None means all that are there."""
    found, truth = in_child(_run_library, name, solvers, effort)
    for index, peer in enumerate(BENCHMARKS[name].peers):
        if (solvers is None or peer.name in solvers) and find_spec(peer.needs):
            known = None if search else _settings().get(name, {}).get(peer.name)
            attempt, finalists = in_child(_run_peer, name, index, truth, known, effort)
            found[peer.name] = attempt
            if search and finalists:
                _store(name, peer.name, finalists)
    return found


def _watch(row, prepare, truth, effort):
    return Stopwatch(prepare, partial(row.error, truth=truth), row.tol, effort)


def _run_library(name, solvers, effort):
    row, found = BENCHMARKS[name], {}
    truth = row.truth()
    for label, call in zip((OURS, REFERENCE), row.calls, strict=True):
        if solvers is None or label in solvers:
            watch = _watch(row, partial(weak.prepare, row.prepare, call), truth, effort)
            found[label] = watch.repeat({"tol": row.tol})
            patience = max(PATIENCE, PATIENCE_FACTOR * found[label].seconds)
            effort = replace(effort, patience=min(patience, effort.patience))
    return found, truth


def _run_peer(name, index, truth, finalists, effort):
    row = BENCHMARKS[name]
    peer = row.peers[index]
    watch = _watch(row, peer.prepare, truth, effort)
    finalists = finalists or watch.search(peer.ladders)
    if not finalists:
        return min(watch.attempts.values(), key=lambda attempt: attempt.error or 1e300), []
    return watch.best(finalists, peer.variants), finalists


def _settings():
    return json.loads(SETTINGS.read_text()) if SETTINGS.exists() else {}


def _store(name, peer, finalists):
    known = _settings()
    known.setdefault(name, {})[peer] = finalists
    lines = [f" {json.dumps(row)}: {json.dumps(known[row])}" for row in sorted(known)]
    SETTINGS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
