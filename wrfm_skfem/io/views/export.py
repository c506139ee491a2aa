"""Solutions as files for ParaView, and as PyVista grids."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import WRFMError
from ...solution.atomic import staged, writable_path
from .sampling import Sampler
from .vtk_files import as_grid, write_legacy, write_legacy_series, write_vtu, write_vtu_series
from .xdmf_files import write_xdmf, write_xdmf_series

# For each extension, the writers of one frame and of a series.
FORMATS = {
    ".vtu": (write_vtu, write_vtu_series),
    ".pvd": (None, write_vtu_series),
    ".vtk": (write_legacy, write_legacy_series),
    ".xdmf": (write_xdmf, write_xdmf_series),
    ".xmf": (write_xdmf, write_xdmf_series),
}


def export(
    path: str | os.PathLike[str],
    /,
    *unnamed: Any,
    t: float | None = None,
    times: Any = None,
    reference: Any = None,
    gradient: bool = False,
    subdomains: bool = False,
    estimate: bool = False,
    subdivisions: int | None = None,
    **fields: Any,
) -> Path:
    """Write fields for ParaView, and return the file to open. A failure leaves earlier files whole.

    Args:
        path: A `.vtu`, `.vtk` or `.xdmf` file, or `.pvd` for a series.
        *unnamed: One solution without a name, which is written as `u`.
        t: The time, for a problem in time.
        times: The times of a series. With `heat.vtu` or `heat.pvd` the frames go to
            `heat_0000.vtu` and so on, and `heat.pvd` lists them.
        reference: A solution or callable. It is written as `reference`, and each field less the
            reference as `name_difference`.
        gradient: Whether to add `name_gradient` for each solution.
        subdomains: Whether to add the cell array `name_subdomain`.
        estimate: Whether to add the cell array `name_estimate`: each subdomain's share of the
            estimated relative error.
        subdivisions: The parts to cut each edge in. The default follows the fields.
        **fields: Solutions, derived fields, or callables of `x` or `(x, t)`. Each gives a point
            array of its name.
    """
    if callable(path):
        raise WRFMError("export takes the path first, as in wrfm.export('u.vtu', u=u).")
    target = writable_path(path)
    if target.suffix.lower() not in FORMATS:
        raise WRFMError(
            f"Cannot write {target}: the extension must be one of {', '.join(FORMATS)}. "
            "Pictures come from wrfm.plot, and files for wrfm.load from u.save."
        )
    write_one, write_series = FORMATS[target.suffix.lower()]
    if times is None and write_one is None:
        raise WRFMError(f"{target} would list a series. Give times=, or write a .vtu file.")
    named = _named(unnamed, fields)
    if t is None and times is None and any(getattr(u, "time", None) for u in named.values()):
        raise WRFMError("A solution depends on time. Give t= for one time or times= for a series.")
    moments = [t] if times is None else _series(times, t)
    sampler = Sampler(
        named,
        moments,
        reference=reference,
        gradient=gradient,
        subdomains=subdomains,
        estimate=estimate,
        subdivisions=subdivisions,
    )
    with staged(target) as create:
        if times is None and write_one is not None:
            write_one(create, target, sampler.frame(t))
            return target
        return write_series(create, target, map(sampler.frame, moments))


def to_pyvista(
    *unnamed: Any,
    t: float | None = None,
    reference: Any = None,
    gradient: bool = False,
    subdomains: bool = False,
    estimate: bool = False,
    subdivisions: int | None = None,
    **fields: Any,
) -> Any:
    """Return the grid that `export` would write, as a `pyvista.UnstructuredGrid`.

    The arguments are those of `export`, for one time.
    """
    switches = {"gradient": gradient, "subdomains": subdomains, "estimate": estimate}
    named = _named(unnamed, fields)
    sampler = Sampler(named, [t], reference=reference, subdivisions=subdivisions, **switches)
    return as_grid(sampler.frame(t))


def _named(unnamed: tuple[Any, ...], fields: dict[str, Any]) -> dict[str, Any]:
    if len(unnamed) + ("u" in fields) > 1:
        raise WRFMError("Several fields need names. Give them as keywords, as in wrfm=u, fem=v.")
    return dict(zip("u", unnamed, strict=False)) | fields


def _series(times: Any, t: float | None) -> list[float | None]:
    if t is not None:
        raise WRFMError("Give t= for one time or times= for a series, but not both.")
    listed = list(times) if np.iterable(times) else []
    if not listed or not all(np.ndim(t) == 0 and np.asarray(t).dtype.kind in "iuf" for t in listed):
        raise WRFMError(
            f"times= must list one or more times, as np.linspace(*u.time, 21) does, not {times!r}."
        )
    return np.unique(np.array(listed, dtype=float)).tolist()
