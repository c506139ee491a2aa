"""Error against time, for every setting that the searches tried."""

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

COLUMNS = 3
# One colour per library, and a marker for each of its entrants.
COLOURS = {"solve_fem": "C7", "wrfm": "C3", "scikit-fem": "C0", "NGSolve": "C2", "pyrfm": "C4"}
MARKERS = "os^"


def frontier(attempts):
    """Return the attempts that no faster one beats in accuracy."""
    kept = []
    for attempt in sorted(attempts, key=lambda attempt: attempt.seconds):
        if not kept or attempt.error < kept[-1].error:
            kept.append(attempt)
    return kept


def draw(path, races):
    """`races` lists pairs of a race and the results of its entrants by name."""
    columns, rows = min(len(races), COLUMNS), -(-len(races) // COLUMNS)
    figure = Figure(figsize=(4.2 * columns, 4.0 * rows), layout="constrained")
    for number, (race, results) in enumerate(races, start=1):
        axes, used = figure.add_subplot(rows, columns, number), []
        for name, result in results.items():
            colour = next(colour for word, colour in COLOURS.items() if word in name)
            style = {"color": colour, "marker": MARKERS[used.count(colour)]}
            used.append(colour)
            seconds, errors = zip(
                *((a.seconds, a.error) for a in frontier(result.attempts)), strict=True
            )
            axes.loglog(seconds, errors, markersize=3, linewidth=1, label=name, **style)
            axes.loglog(result.best.seconds, result.best.error, markersize=8, **style)
        axes.axhline(race.target, color="0.4", linestyle=":")
        axes.set(xlabel="seconds", ylabel="relative L2 error")
        axes.set_title(f"{race.title}, to {race.target:.0e}", fontsize=10)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
        low, high = axes.get_xlim()
        axes.set_xlim(min(low, high / 12), high)
        axes.legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
    figure.savefig(path, dpi=80)
