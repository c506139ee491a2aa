"""The entry points: find a file's format, read it, and report what is wrong with it."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import skfem

from ...errors import MeshError, warn
from .build import build_mesh
from .formats import abaqus, in_memory, med, medit, msh, vtk, xdmf
from .formats.text import read_bytes
from .raw import RawMesh

if TYPE_CHECKING:
    import meshio

# Each format's name, its reader, and how its files start. Extensions are too often wrong.
_FORMATS: list[tuple[str, Callable[[bytes, Path], RawMesh], bytes]] = [
    ("MED", med.read, rb"\x89HDF"),
    ("binary Medit", medit.read_binary, rb"\x01\0\0\0[\1-\4]\0\0\0|\0\0\0\x01\0\0\0[\1-\4]"),
    ("VTK", vtk.read_legacy, rb"\s*# *vtk DataFile"),
    ("Gmsh", msh.read, rb"\s*(\$Comments.*?\$EndComments\s*)?\$MeshFormat"),
    ("VTK XML", vtk.read_xml, rb"(?=\s*<).*?<VTKFile"),
    ("XDMF", xdmf.read, rb"(?=\s*<).*?<Xdmf"),
    ("Medit", medit.read_text, rb"(\s|#[^\n]*+)*+MeshVersionFormatted"),
    ("Abaqus", abaqus.read, rb"(.*?\n)?[ \t]*\* *(head|nod|part|inc|elem)|\s*\*\*"),
]
_OTHER_FILES = {
    rb"\s*\(\d+ ": 'an ANSYS mesh. With meshio, write it with `file_format="gmsh22"`',
    rb"\s*\$NOD": "in Gmsh's format 1. Open it in Gmsh and save it as version 2.2 or 4.1",
    rb"\x1f\x8b|PK\x03\x04": "a compressed archive. Unpack it",
    rb"version https://git-lfs": "a Git LFS pointer. Run `git lfs pull`",
    rb".*?(SetFactory|Point *\(\w+\) *=|ISO-10303)": "a geometry. Mesh it in Gmsh and save that",
}
# Enough of a file's start to get past its opening comments.
_HEAD = 1 << 16


def load_mesh(path: str | os.PathLike[str]) -> skfem.Mesh:
    """Read a Gmsh, VTK, XDMF, MED, Medit, Abaqus or CalculiX file as a scikit-fem mesh.

    Groups of facets are in `mesh.boundaries` and groups of cells in `mesh.subdomains`, under
    their names, or else under their numbers as strings. Curved cells stay curved, and mixed
    cells are split into simplices.

    Raises:
        MeshError: The file is missing, damaged, or holds no usable mesh.
    """
    if not isinstance(path, str | os.PathLike):
        raise MeshError(
            f"`load_mesh` takes a path, not {type(path).__name__}. "
            "For a meshio mesh, use `from_meshio`."
        )
    return _build(lambda: _read(Path(path).expanduser()), f"'{os.fspath(path)}'")


def from_meshio(m: "meshio.Mesh") -> skfem.Mesh:
    """Convert a meshio mesh, which is left unchanged, as `load_mesh` converts a file.

    Tags come from its cell sets, its point sets and its integer cell data.
    """
    if not hasattr(m, "cell_sets"):
        raise MeshError(
            f"`from_meshio` takes a meshio.Mesh, not {type(m).__name__}. "
            "For a file, use `load_mesh`."
        )
    return _build(lambda: in_memory.convert(m), "the meshio mesh")


def _build(read: Callable[[], RawMesh], source: str) -> skfem.Mesh:
    try:
        # Damaged numbers overflow on their way to the checks that refuse them.
        with np.errstate(all="ignore"):
            mesh, notes = build_mesh(read())
    except MeshError as error:
        raise MeshError(f"Cannot load {source}: {error}") from error.__cause__
    for note in notes:
        warn(f"Loading {source}: {note}")
    return mesh


def _read(path: Path) -> RawMesh:
    data = read_bytes(path)
    if not data or data.isspace():
        raise MeshError("the file is empty. Export the mesh again.")
    for name, read, start in _FORMATS:
        if re.match(start, data[:_HEAD], re.DOTALL | re.IGNORECASE):
            try:
                return read(data, path)
            except MeshError:
                raise
            except Exception as error:  # XML, HDF5, zlib and NumPy each fail in their own way.
                raise MeshError(
                    f"this {name} file is damaged or cut short ({type(error).__name__}: "
                    f"{str(error)[:200]}). Export the mesh again."
                ) from error
    for start, advice in _OTHER_FILES.items():
        if re.match(start, data[:_HEAD], re.DOTALL):
            raise MeshError(f"it is {advice}.")
    raise MeshError(
        "it does not start like a Gmsh, VTK, VTU, XDMF, MED, Medit or Abaqus file. "
        "For another format, read it with meshio and call `from_meshio`."
    )
