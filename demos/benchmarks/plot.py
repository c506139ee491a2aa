"""The time of each solver on each row."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .problems import BENCHMARKS
from .publishing import tolerance

# The colour and the marker of each solver.
STYLES = {
    "solve": ("C3", "o"),
    "solve_fem": ("0.35", "s"),
    "scikit-fem": ("C0", "^"),
    "NGSolve": ("C2", "D"),
    "pyrfm": ("C4", "v"),
}


def draw(path, results):
    """The rows come in the order of the lead that `solve` has over its fastest rival."""

    def lead(name):
        times = {s: a.seconds for s, a in results[name].items() if a.converged}
        own = times.pop("solve", None)
        return min(times.values(), default=1e9) / own if own else 0.0

    names = sorted(results, key=lead)
    figure = Figure(figsize=(10, 1.3 + 0.27 * len(names)), layout="constrained")
    axes = figure.subplots()
    for height, name in enumerate(names):
        for solver, attempt in results[name].items():
            if not attempt.failure:
                colour, marker = STYLES[solver]
                fill = colour if attempt.converged else "white"
                style = {"color": colour, "mfc": fill, "zorder": 2 + (solver == "solve")}
                axes.semilogx(attempt.seconds, height, marker, **style)
    axes.set_yticks(range(len(names)), [f"{BENCHMARKS[n].title}, {tolerance(n)}" for n in names])
    axes.set(xlabel="seconds", ylim=(-0.7, len(names) - 0.3))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(color="0.9")
    keys = [Line2D([], [], color=c, marker=m, ls="", label=s) for s, (c, m) in STYLES.items()]
    keys.append(Line2D([], [], color="0.35", marker="o", mfc="white", ls="", label="did not reach"))
    figure.legend(handles=keys, loc="outside upper right", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=90)
