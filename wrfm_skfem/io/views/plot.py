"""Pictures of solutions, side by side."""

import os
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import WRFMError
from ...solution.atomic import staged, writable_path
from ...solution.derived import DerivedField
from ...solution.solution import Solution
from ...solution.transfer import chosen_components
from . import rendering
from .colours import ColourRange
from .sampling import REFERENCE, Sampler
from .sources import ViewSource
from .vtk_files import CELL_TYPES

# A displacement between these shares of the domain is drawn as it is. Others are scaled to that.
TRUE_TO_SCALE, DEFORMATION = (0.05, 1.0), 0.1


def plot(
    *unnamed: Any,
    path: str | os.PathLike[str] | None = None,
    t: float | None = None,
    reference: Any = None,
    component: int | None = None,
    cut: Any = None,
    warp: bool = False,
    **fields: Any,
) -> None:
    """Draw fields side by side: a line in 1D, a surface in 2D, a cut in 3D.

    A vector or tensor is drawn by its norm, a complex field by its real part, and each field of a
    system in a panel of its own.

    Args:
        *unnamed: Solutions, derived fields, or callables of `x` or `(x, t)`.
        path: A `.png` file to write. Without it a window opens.
        t: The time, for a problem in time.
        reference: A solution or callable. It gets a panel, and so does each difference from it.
        component: The one component to draw.
        cut: In 3D, the plane as `(point, normal)`. The default is three planes through the middle.
        warp: Whether to draw a displacement, and what is derived from it, on the deformed shape.
            Any other field in 2D, and one `component`, gets its value as height.
        **fields: More solutions or callables, with their titles.
    """
    if path is None and unnamed and isinstance(unnamed[-1], str | os.PathLike):
        unnamed, path = unnamed[:-1], unnamed[-1]
    target = None if path is None else writable_path(path)
    if target is not None and target.suffix.lower() != ".png":
        raise WRFMError(f"Cannot write {target}: a picture must be a .png file. See wrfm.export.")
    if not isinstance(warp, bool | np.bool_):
        raise WRFMError("warp= takes True or False. Give a field another name.")
    sampler = Sampler(_titled(unnamed, fields), [t], reference=reference)
    scene = {
        "points": sampler.points,
        "cells": {CELL_TYPES[sampler.grid.cells.shape[1]]: sampler.grid.cells},
        "dim": sampler.grid.quadrature.dim,
        "panels": _panels(sampler, t, component, warp),
        "planes": _planes(sampler, cut),
        "warp": warp,
        "is_cut": cut is not None,
    }
    if target is None:
        rendering.show(scene)
        return
    picture = rendering.picture(scene)
    with staged(target) as create, create(target) as file:
        file.write(picture)


def _titled(unnamed: tuple[Any, ...], fields: dict[str, Any]) -> dict[str, Any]:
    titled: dict[str, Any] = {}
    for number, data in enumerate(unnamed, start=1):
        if not callable(data):
            raise WRFMError(f"plot draws solutions and callables of x, not {type(data).__name__}.")
        title = "derived" if isinstance(data, DerivedField) else "function"
        title = data.report.method if isinstance(data, Solution) else title
        while title in titled or title in fields:
            title += f" {number}"
        titled[title] = data
    return titled | fields


def _panels(sampler: Sampler, t: float | None, component: Any, warp: bool) -> list[dict[str, Any]]:
    values, colour_range = sampler.values(t), ColourRange(sampler.points, sampler.grid.cells)
    panels: list[dict[str, Any]] = []
    groups = []
    for source in sampler.sources:
        shape = (
            _deformed(sampler, source, t) if warp and (component is None or source.derived) else {}
        )
        for label, field in _scalars(source, values[source.name], component):
            panels.append({"title": source.name + label, "values": field, "signed": False, **shape})
            groups.append(label)
    # Solutions that roughly agree share their colours, so that they can be compared by eye.
    ranges = [colour_range(panel["values"]) for panel in panels]
    for panel, group, (low, high) in zip(panels, groups, ranges, strict=True):
        alike = [
            other
            for other, label in zip(ranges, groups, strict=True)
            if label == group and np.ptp([*other, low, high]) <= 2 * min(np.ptp(other), high - low)
        ]
        panel["limits"] = np.min(alike), np.max(alike)
    for source in sampler.compared:
        for label, field in _scalars(source, values[source.name] - values[REFERENCE], component):
            low, high = colour_range(field)
            signed, peak = low < 0, max(-low, high)
            title, limits = f"{source.name} - reference{label}", (-peak * signed, peak)
            panels.append({"title": title, "values": field, "signed": signed, "limits": limits})
    for panel in panels:
        panel["title"] += colour_range.remark(panel["values"], panel["limits"])
        if "shifts" in panel:
            panel["title"] += f", deformed x {panel['factor']:g}"
    return panels


def _deformed(sampler: Sampler, source: ViewSource, t: float | None) -> dict[str, Any]:
    """Return the `shifts` (n, 3) of the points, if the solution's first field is a vector."""
    dim = sampler.grid.quadrature.dim
    if source.solution is None or not 1 < dim == source.solution._layout[0]:
        return {}
    moves = np.nan_to_num(source.solution_jets(sampler.grid.inner, t)[:dim, 0].real)
    share = np.linalg.norm(moves, axis=0).max() / np.ptp(sampler.points, axis=0).max()
    is_true = not share or TRUE_TO_SCALE[0] <= share <= TRUE_TO_SCALE[1]
    factor = 1.0 if is_true else float(f"{DEFORMATION / share:.1g}")
    return {"shifts": np.pad(factor * moves, ((0, 3 - dim), (0, 0))).T, "factor": factor}


def _scalars(source: ViewSource, values: Array, component: Any) -> list[tuple[str, Array]]:
    """Return the real scalar fields that stand for (components, n), with what each is."""
    if component is not None:
        fields = {f"[{k}]": values[[k]] for k in chosen_components(component, len(values))}
    elif len(source.layout) > 1:
        fields = {f", field {k}": field for k, field in enumerate(source.split(values))}
    else:
        fields = {"": values}
    return [
        (label + ", magnitude", np.linalg.norm(field, axis=0))
        if len(field) > 1
        else (label + ", real part" * np.iscomplexobj(field), field[0].real.copy())
        for label, field in fields.items()
    ]


def _planes(sampler: Sampler, cut: Any) -> list[tuple[Array, Array]]:
    points = sampler.points
    if cut is None:
        return [((points.min(axis=0) + points.max(axis=0)) / 2, normal) for normal in np.eye(3)]
    if sampler.grid.quadrature.dim < 3:
        raise WRFMError("cut= is for solutions in 3D. Leave it out.")
    try:
        point, normal = np.array(cut, dtype=float).reshape(2, 3)
    except (TypeError, ValueError):
        raise WRFMError(
            f"cut= must be a point and a normal, as in ((0, 0, 0.5), (0, 0, 1)), not {cut!r}."
        ) from None
    heights = (points - point) @ normal
    if not heights.min() < 0 < heights.max():
        raise WRFMError(f"The plane cut={cut!r} misses the domain. Choose a point inside it.")
    return [(point, normal / np.linalg.norm(normal))]
