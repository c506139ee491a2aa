"""Writing a solution as one `.npz` file. docs/saved-format.md describes it."""

import json
from dataclasses import asdict
from io import BytesIO
from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from .atomic import staged, writable_path
from .evaluation import MeshFunction

FORMAT_VERSION = 2
MESH_TYPES = {
    f"Mesh{name}": getattr(skfem, f"Mesh{name}")
    for name in ("Line1", "Tri1", "Tri2", "Quad1", "Quad2", "Tet1", "Tet2", "Hex1", "Hex2")
}


def save(solution: MeshFunction, path: Any) -> None:
    target, mesh = writable_path(path), solution.mesh
    arrays: dict[str, Array] = {"mesh/points": mesh.doflocs, "mesh/cells": mesh.t}
    tags = {"boundaries": mesh.boundaries or {}, "subdomains": mesh.subdomains or {}}
    for group, tagged in tags.items():
        for index, members in enumerate(tagged.values()):
            arrays[f"{group}/{index}"] = np.asarray(members)
            if getattr(members, "ori", None) is not None:
                arrays[f"{group}/{index}/orientation"] = members.ori
    arrays |= {f"field/{name}": array for name, array in solution._field.to_arrays().items()}
    if solution._origin is not None:
        arrays["problem"] = solution._origin.digest
    header = {
        "kind": solution._field.kind,
        "layout": solution._layout,
        "shape": solution._shape,
        "time": solution.time,
        "report": asdict(solution.report),
        "mesh": next(name for name, known in MESH_TYPES.items() if known.elem is mesh.elem),
        "sort_cells": mesh.sort_t,
        **{group: list(tagged) for group, tagged in tags.items()},
    }
    contents: dict[str, Any] = {
        "format_version": np.array(FORMAT_VERSION),
        "header": np.array(json.dumps(header, default=lambda number: number.item())),
        **arrays,
    }
    # Where the disk is full, some versions of NumPy leave an archive of their own open.
    np.savez_compressed(buffer := BytesIO(), **contents)
    with staged(target) as create, create(target) as file:
        file.write(buffer.getbuffer())
