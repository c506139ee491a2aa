"""The results as tables, and their place in the manual.

Results map the name of a row to the best attempt of each solver.
"""

import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from .ladders import CORES
from .problems import BENCHMARKS
from .running import OURS, REFERENCE
from .tables import duration, markdown

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
PICTURE = "times.png"
PACKAGES = ("numpy", "scipy", "scikit-fem", "pyamg", "ngsolve", "pyrfm")
# The rows of the manual's table: one for each kind of problem, whether it is won or lost.
HEADLINES = (
    *("l_shape", "static_heat", "cook", "fork", "perforated_plate", "holes_100", "kellogg"),
    *("waves", "point_source", "graded_l_shape", "helmholtz", "poisson_3d_tight", "fine_mesh"),
    *("bracket", "cantilever_3d", "torch", "cylinder", "l_shape_value"),
)


def tolerance(name):
    return f"{BENCHMARKS[name].tol:.0e}".replace("e-0", "e-")


def outcome(attempt):
    """Return the time with the true error, or what became of the run."""
    if attempt is None:
        return ""
    if attempt.error is None:
        return "failed" if attempt.failure else f"stopped at {duration(attempt.seconds)}"
    error = f"{attempt.error:.0e}".replace("e-0", "e-")
    return f"{duration(attempt.seconds)} ({error}{'' if attempt.converged else ', gave up'})"


def summary(results):
    """One line per row, with the fastest peer that got there."""
    rows = []
    for name, found in results.items():
        peers = [solver for solver in found if solver not in (OURS, REFERENCE)]
        peer = min(peers, key=lambda s: (not found[s].converged, found[s].seconds), default=None)
        own = [outcome(found.get(solver)) for solver in (OURS, REFERENCE)]
        other = f"{peer}: {outcome(found[peer])}" if peer else ""
        rows.append([BENCHMARKS[name].title, tolerance(name), *own, other])
    return markdown(["Problem", "`tol`", f"`{OURS}`", f"`{REFERENCE}`", "Fastest tuned peer"], rows)


def details(results):
    """One line per row and solver, with its time over that of `solve`."""
    rows = []
    for name, found in results.items():
        for solver, attempt in found.items():
            ratio = f"{attempt.seconds / found[OURS].seconds:.3g}" if OURS in found else ""
            settings = ", ".join(f"{key}={value}" for key, value in attempt.settings.items())
            facts = outcome(attempt), ratio, f"{attempt.unknowns:,}", attempt.failure or settings
            rows.append([name, solver, *facts])
    return markdown(["Row", "Solver", "Time (error)", "Ratio", "Unknowns", "Settings"], rows)


def machine():
    processor, packages = platform.machine(), []
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            packages.append(f"{name} {version(name)}")
    hardware = f"{CORES} core(s) of {processor}"
    return (
        f"Measured on {hardware}, with Python {platform.python_version()}, {', '.join(packages)}."
    )


def publish(results, notes, picture, page=PAGE):
    """Replace the table and the picture of the manual's page."""
    table = summary({name: results[name] for name in HEADLINES if name in results})
    between = re.compile(r"(?<=<!-- table -->\n).*(?=<!-- end of table -->)", re.DOTALL)
    text = between.sub(lambda _: f"\n{table}\n\n{notes}\n\n", page.read_text("utf-8"))
    page.write_text(text, "utf-8")
    (page.parent / "images" / PICTURE).write_bytes(picture.read_bytes())
