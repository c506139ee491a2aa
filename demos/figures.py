"""Matplotlib panels for the demos. They need no OpenGL, unlike `wrfm.plot`."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

import wrfm_skfem as wrfm


def output_folder(folder):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def panels(rows, columns, size):
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def save(figure, path):
    figure.savefig(path)
    print(f"Wrote {path}")


def triangles(grid):
    return Triangulation(*grid.points.T[:2], grid.cell_connectivity.reshape(-1, 3))


def draw_field(axes, grid, values, title, bar=True, **style):
    """Colour the values at the points of a grid from `wrfm.to_pyvista`."""
    image = axes.tripcolor(triangles(grid), values, shading="gouraud", **style)
    axes.set(title=title, aspect="equal")
    axes.margins(0)
    if bar:
        axes.figure.colorbar(image, cax=axes.inset_axes([1.03, 0, 0.04 / _aspect(grid), 1]))
    return image


def draw_subdomains(axes, u, colour="black"):
    """Outline the subdomains, by the edges that belong to only one of their small cells."""
    grid = wrfm.to_pyvista(u=u, subdomains=True, subdivisions=2)
    points, places = np.unique(grid.points[:, :2].round(12), axis=0, return_inverse=True)
    edges = np.sort(places.ravel()[triangles(grid).triangles][:, [[0, 1], [1, 2], [2, 0]]])
    owned = np.column_stack([edges.reshape(-1, 2), np.repeat(grid["u_subdomain"], 3)])
    owned, counts = np.unique(owned, axis=0, return_counts=True)
    rims = points[np.unique(owned[counts == 1, :2], axis=0)]
    axes.add_collection(LineCollection(rims, colors=colour, linewidths=0.5))


def _aspect(grid):
    width, height, _ = np.ptp(grid.points, axis=0)
    return width / height
