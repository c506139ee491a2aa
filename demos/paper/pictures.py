"""The paper's solution, error, boundary and sensitivity plots. They need Matplotlib."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from .sensitivity import CURVES

DPI = 80
PIXELS = 240
# One scale for the errors of every picture.
ERRORS = (1e-8, 1.0)


def fields(result, title, path):
    """Draw the formula and each solution over its error. In 3D, at the middle of the last axis."""
    mesh = next(iter(result.solutions.values())).mesh
    lo, hi = mesh.p.min(axis=1), mesh.p.max(axis=1)
    plane = np.meshgrid(*(np.linspace(lo[axis], hi[axis], PIXELS) for axis in (0, 1)))
    x = np.array([*plane, *(np.full_like(plane[0], mid) for mid in (lo + hi)[2:] / 2)])
    shown = {name: u(x) for name, u in result.solutions.items()}
    outside = 0 * next(iter(shown.values()))
    truth = result.truth(x) + outside
    shown = {"the paper's formula": result.formula(x) + outside, **shown}
    shape = np.clip((hi[1] - lo[1]) / (hi[0] - lo[0]), 0.4, 1.0)
    figure = Figure((11, 1 + 4.6 * shape), layout="constrained")
    grid = figure.subplots(2, len(shown), sharex=True, sharey=True)
    style = {"origin": "lower", "extent": (lo[0], hi[0], lo[1], hi[1]), "aspect": "auto"}
    limits = {"vmin": np.nanmin(truth), "vmax": np.nanmax(truth)}
    for (top, bottom), (name, values) in zip(grid.T, shown.items(), strict=True):
        top.set_title(name)
        solution = top.imshow(values, **limits, **style)
        misfit = np.maximum(np.abs(values - truth), ERRORS[0])
        error = bottom.imshow(misfit, norm=LogNorm(*ERRORS), cmap="magma_r", **style)
    figure.colorbar(solution, ax=grid[0], label="u", aspect=10, pad=0.01)
    figure.colorbar(error, ax=grid[1], label="absolute error", aspect=10, pad=0.01)
    figure.suptitle(title)
    figure.savefig(path, dpi=DPI)


def boundary(result, path):
    """Draw the solutions of the first experiment along y = 0, where the data have a kink."""
    x = np.array([np.linspace(-1, 1, 801), np.zeros(801)])
    figure = Figure((9, 3), layout="constrained")
    values, errors = figure.subplots(1, 2)
    data = result.formula(x)
    for name, u in result.solutions.items():
        values.plot(x[0], u(x), label=name)
        errors.semilogy(x[0], np.abs(u(x) - data), linewidth=1)
    values.plot(x[0], data, "k:", label="boundary data")
    values.set(xlabel="x", title="u on y = 0")
    errors.set(xlabel="x", title="Distance from the data", ylim=(1e-9, 1))
    values.legend()
    figure.savefig(path, dpi=DPI)


def sensitivity(studies, path):
    """Draw the mean over the seeds, in a band from the least to the largest error."""
    figure = Figure((9, 5.5), layout="constrained")
    grid = figure.subplots(2, len(studies), sharex="col", sharey="row")
    for column, (parameter, rows) in zip(grid.T, studies.items(), strict=True):
        for axes, norm in zip(column, ("l2", "linf"), strict=True):
            for method, truth in CURVES:
                own = [row for row in rows if (row["method"], row["truth"]) == (method, truth)]
                values, errors = [row["value"] for row in own], np.array([row[norm] for row in own])
                label = f"{method}, against the {truth}"
                axes.loglog(values, errors.mean(axis=1), "o-", markersize=3, label=label)
                axes.fill_between(values, errors.min(axis=1), errors.max(axis=1), alpha=0.2)
        column[1].set(xlabel=parameter, xticks=values)
        column[1].xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    grid[0, 0].set_ylabel("relative L2 error")
    grid[1, 0].set_ylabel("relative L∞ error")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=DPI)
