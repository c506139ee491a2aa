"""Drawing the panels of `plot` with PyVista.

This file is also the script of the child process, so it imports nothing from the package.
"""

import pickle
import sys
from typing import Any

import numpy as np
import pyvista

# A panel's longer side, and the bands for its title and its colour bar, in pixels.
PANEL, TITLE, BAR = 520, 40, 70
# The height of a warped surface beside its width.
RELIEF = 0.35


def build(scene: dict[str, Any], off_screen: bool) -> Any:
    panels, dim = scene["panels"], scene["dim"]
    shapes = [scene["points"] + panel.get("shifts", 0) for panel in panels]
    low, high = (end([scene["points"], *shapes], axis=(0, 1)) for end in (np.min, np.max))
    extent = high - low
    flats = [dim == 2 and ("shifts" in panel or not scene["warp"]) for panel in panels]
    aspect = float(np.clip(extent[1] / extent[0], 0.2, 1.3)) if all(flats) else 0.75
    wide = aspect < 0.45 and len(panels) <= 3
    rows = len(panels) if wide else -(-len(panels) // 3)
    columns = -(-len(panels) // rows)
    width = int(PANEL * (1.6 if wide else 1))
    height = int(width * aspect) + TITLE + BAR
    plotter: Any = pyvista.Plotter(
        shape=(rows, columns),
        window_size=[columns * width, rows * height],
        off_screen=off_screen,
        border=False,
        theme=pyvista.themes.DocumentTheme(),
    )

    def as_grid(points: Any) -> Any:
        # Single precision, in which VTK draws, would blur a small domain far from the origin.
        return pyvista.UnstructuredGrid(scene["cells"], (points - (low + high) / 2) / extent.max())

    planes = [((x - (low + high) / 2) / extent.max(), normal) for x, normal in scene["planes"]]
    for index, (panel, flat) in enumerate(zip(panels, flats, strict=True)):
        plotter.subplot(*divmod(index, columns))
        if dim == 1:
            plotter.add_chart(_chart(scene, panel))
            continue
        grid = as_grid(scene["points"])
        grid.point_data["values"] = panel["values"]
        if "shifts" in panel:
            grid.point_data["moved"] = as_grid(shapes[index]).points
        surface = _surface(plotter, grid, scene | {"planes": planes}, panel)
        _add_surface(plotter, surface, panel, index, BAR / height)
        if flat:
            plotter.enable_parallel_projection()
            plotter.view_xy()
            size = extent / extent.max()
            per_pixel = max(size[0] / (0.92 * width), size[1] / (height - TITLE - BAR))
            plotter.camera.parallel_scale = per_pixel * height / 2
            plotter.camera.SetWindowCenter(0, (TITLE - BAR) / height)
        else:
            plotter.view_vector(_viewpoint(scene))
            plotter.camera.SetWindowCenter(0, -BAR / height)
            plotter.camera.zoom(0.85 if dim == 3 else 1.05)
    return plotter


def _chart(scene: dict[str, Any], panel: dict[str, Any]) -> Any:
    x, (cells,) = scene["points"][:, 0], scene["cells"].values()
    cells = cells[np.argsort(x[cells[:, 0]])]
    chart = pyvista.Chart2D(x_label="x", y_label="")
    # A domain in several parts gets a line for each.
    for run in np.split(cells, 1 + np.flatnonzero(x[cells[1:, 0]] > x[cells[:-1, 1]])):
        chart.line(x[run.ravel()], panel["values"][run.ravel()], color="#1f5fa8", width=2.0)
    chart.title = panel["title"]
    return chart


def _surface(plotter: Any, grid: Any, scene: dict[str, Any], panel: dict[str, Any]) -> Any:
    is_deformed, surface = "shifts" in panel, grid
    if scene["dim"] == 3:
        plotter.add_mesh(grid.outline(), color="grey")
        if scene["is_cut"] or not is_deformed:
            # Just off the plane, which often holds faces of cells, where a cut would have gaps.
            cuts = [grid.slice(normal, point + 1e-7 * normal) for point, normal in scene["planes"]]
            surface = pyvista.merge([c for c in cuts if c.n_cells] or [grid], merge_points=False)
    elif is_deformed:
        plotter.add_mesh(grid.translate((0, 0, -0.01)), color="gainsboro", lighting=False)
    elif scene["warp"]:
        low, high = panel["limits"]
        heights = np.nan_to_num((panel["values"] - low) / (high - low))
        grid.points[:, 2] = RELIEF * heights.clip(0, 1)
    if is_deformed:
        surface.points = surface.point_data["moved"]
    return surface


def _add_surface(plotter: Any, surface: Any, panel: dict[str, Any], index: int, bar: float) -> None:
    colours = "coolwarm" if panel["signed"] else "viridis"
    look = {"scalars": "values", "clim": panel["limits"], "cmap": colours, "lighting": False}
    # Without shading, the faces of a solid would run together.
    if surface.bounds[5] > surface.bounds[4] and "shifts" in panel:
        look |= {"lighting": True, "ambient": 0.6, "diffuse": 0.45}
    # The edges fill the hairline gaps between pieces that were cut differently.
    if not look["lighting"]:
        plotter.add_mesh(surface, style="wireframe", show_scalar_bar=False, **look)
    plotter.add_mesh(
        surface,
        **look,
        scalar_bar_args={
            # PyVista joins the bars of one title.
            "title": " " * (index + 1),
            "position_x": 0.12,
            "position_y": 0.15 * bar,
            "width": 0.76,
            "height": 0.6 * bar,
            "n_labels": 3,
            "fmt": "%.4g",
            "label_font_size": 15,
        },
    )
    plotter.add_text(panel["title"], position="upper_edge", font_size=10)


def _viewpoint(scene: dict[str, Any]) -> Any:
    if scene["dim"] == 3 and len(scene["planes"]) == 1:
        return scene["planes"][0][1] + [0.3, -0.4, 0.25]
    return 0.8, -1.2, 0.9


def _main(arguments: list[str]) -> None:
    """Write the scene on standard input as a picture. Without a path, only try a window."""
    if arguments:
        plotter = build(pickle.load(sys.stdin.buffer), off_screen=True)
    else:
        plotter = pyvista.Plotter(off_screen=False, window_size=[1, 1])
    window = plotter.render_window
    window.Render()
    if not window.SupportsOpenGL():
        raise RuntimeError("OpenGL is missing")
    if arguments:
        plotter.screenshot(arguments[0])
    elif window.GetClassName().startswith(("vtkEGL", "vtkOSOpenGL")):
        raise RuntimeError("the display does not answer")


if __name__ == "__main__":
    _main(sys.argv[1:])
