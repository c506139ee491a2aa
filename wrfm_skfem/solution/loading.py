"""Reading a saved solution."""

import json
import os
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import skfem
from skfem.generic_utils import OrientedBoundary

from ..arrays import Array
from ..domain.triangulation import Triangulation
from ..errors import MeshError, WRFMError
from ..problem.description import Description
from ..problem.problem import Problem, describe
from .atomic import as_path
from .origin import Origin
from .report import Report
from .saving import FORMAT_VERSION, MESH_TYPES
from .solution import Solution
from .transfer import same_mesh

# The module and class of each `Field.kind`.
FIELD_KINDS = {
    "blended": (".blended", "BlendedField"),
    "elements": (".elements", "ElementField"),
    "exact": (".exact", "ExactField"),
    "features": (".features", "FeatureField"),
    "slabs": (".slabs", "SlabField"),
    "steps": (".steps", "StepField"),
}


class _Refusal(Exception):
    """Why an intact file cannot be loaded."""


def load(path: str | os.PathLike[str], *, problem: Problem | None = None) -> Solution:
    """Read a solution that `Solution.save` wrote. It gives the same values, bit for bit.

    The file holds plain arrays, so loading it runs no code from it.

    Args:
        path: The file.
        problem: The problem that was solved, stated again. `reaction` needs its forms.
    """
    source = as_path(path)
    if not os.path.isfile(source):
        raise MeshError(f"Cannot load {source}: there is no such file. Check the path.")
    try:
        solution = _build(arrays := _read(source))
    except (_Refusal, PermissionError) as error:
        raise MeshError(f"Cannot load {source}: {error}") from None
    except Exception as error:
        raise MeshError(
            f"Cannot load {source}: the file is damaged or incomplete ({error!r}). "
            "Copy it or save the solution again."
        ) from error
    if problem is not None:
        if not isinstance(problem, Problem):
            raise WRFMError(f"problem= takes a wrfm.Problem, not {type(problem).__name__}.")
        solution._origin = _origin(solution, describe(problem), arrays.get("problem"))
    return solution


def _origin(solution: Solution, problem: Description, digest: Array | None) -> Origin:
    for what, is_same in (
        ("mesh", same_mesh(solution.mesh, problem.mesh)),
        ("set of components", solution._layout == problem.layout and solution._shape is None),
        ("time interval", solution.time == problem.time),
    ):
        if not is_same:
            raise WRFMError(f"problem= has another {what} than the saved solution.")
    origin = Origin(problem)
    if digest is not None and not origin.matches(digest):
        raise WRFMError(
            "problem= has other forms, holds or data than the problem that was solved, so its "
            "reactions would be wrong. State it as it was, with the terms in the same order."
        )
    return origin


def _read(source: Path) -> dict[str, Array]:
    with open(source, "rb") as file:
        if file.read(2) != b"PK":
            raise _Refusal(
                "it is empty, damaged or not a saved solution. wrfm.load reads what u.save "
                "wrote; mesh files go to wrfm.load_mesh."
            )
        with zipfile.ZipFile(file) as archive:
            # NumPy stops at an array's last byte, which may be before the checksum is compared.
            if (broken := archive.testzip()) is not None:
                raise zipfile.BadZipFile(f"wrong checksum for {broken}")
        file.seek(0)
        with np.load(file, allow_pickle=False) as arrays:
            if "format_version" not in arrays:
                raise _Refusal("it has no format version, so it is not a file that u.save wrote.")
            _check_version(arrays["format_version"])
            return dict(arrays)


def _damaged(cause: str) -> _Refusal:
    return _Refusal(f"the file is damaged: {cause}. Save the solution again.")


def _check_version(version: Array) -> None:
    if version.ndim or version.dtype.kind not in "iu" or version < 1:
        raise _damaged(f"no release writes the format version {version}")
    if version > FORMAT_VERSION:
        raise _Refusal(
            f"it has format version {version}, which is newer than the version "
            f"{FORMAT_VERSION} that this release reads. Upgrade wrfm-skfem."
        )


def _check_numbers(arrays: dict[str, Array]) -> None:
    for key, array in arrays.items():
        # A solve that could not estimate its error leaves NaN there.
        is_estimate = key.endswith("/errors")
        if array.dtype.kind in "fc" and not is_estimate and not np.isfinite(array).all():
            raise _damaged(f"{key} holds NaN or infinite numbers")


def _check_indices(what: str, indices: Array, count: int) -> None:
    if indices.size and not (
        indices.dtype.kind in "biu" and 0 <= indices.min() <= indices.max() < count
    ):
        raise _damaged(f"{what} has entries other than the integers 0 to {count - 1}")


def _build(arrays: dict[str, Array]) -> Solution:
    _check_numbers(arrays)
    header = json.loads(arrays["header"].item())
    if header["kind"] not in FIELD_KINDS:
        raise _Refusal(
            f"its kind of field, {header['kind']!r}, is from a newer release. Upgrade wrfm-skfem."
        )
    module, name = FIELD_KINDS[header["kind"]]
    triangulation = Triangulation(_mesh(header, arrays))
    own = {key.removeprefix("field/"): a for key, a in arrays.items() if key.startswith("field/")}
    field = getattr(import_module(module, __package__), name).from_arrays(triangulation, own)
    history = tuple(tuple(entry) for entry in header["report"]["history"])
    report = Report(**{**header["report"], "history": history})
    time = header["time"] and tuple(header["time"])
    solution = Solution(triangulation, field, tuple(header["layout"]), report, time)
    if (shape := header.get("shape")) is not None:
        solution._shape = tuple(shape)
    # Arrays that do not fit together should fail here and not at the first use.
    probe = triangulation.quadrature.rule(triangulation.simplices([0, -1]), 1)
    solution._jets(probe, time[1] if time else None, gradient=True)
    return solution


def _mesh(header: dict[str, Any], arrays: dict[str, Array]) -> skfem.Mesh:
    def members(key: str) -> Array:
        orientation = arrays.get(f"{key}/orientation")
        return arrays[key] if orientation is None else OrientedBoundary(arrays[key], orientation)

    boundaries, subdomains = (
        {name: members(f"{group}/{index}") for index, name in enumerate(header[group])} or None
        for group in ("boundaries", "subdomains")
    )
    _check_indices("mesh/cells", arrays["mesh/cells"], arrays["mesh/points"].shape[1])
    mesh = MESH_TYPES[header["mesh"]](
        arrays["mesh/points"],
        arrays["mesh/cells"],
        _boundaries=boundaries,
        _subdomains=subdomains,
        sort_t=header["sort_cells"],
    )
    for name, facets in (boundaries or {}).items():
        _check_indices(f"the tag {name!r}", np.asarray(facets), mesh.nfacets)
        if isinstance(facets, OrientedBoundary):
            _check_indices(f"the orientation of {name!r}", facets.ori, 2)
    for name, cells in (subdomains or {}).items():
        _check_indices(f"the tag {name!r}", cells, mesh.nelements)
    return mesh
