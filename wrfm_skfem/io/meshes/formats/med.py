"""Salome's MED format, through h5py. meshio fails on accents and on the files that Gmsh writes."""

from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import MeshError
from ..raw import NamedGroups, RawMesh, groups_by_value, merge_groups
from .named_cells import named_block
from .numbers import damaged
from .text import decode

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "wedge": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_NAMES = {code: name for name, codes in _TYPES.items() for code in codes.split()}
_NAME_BYTES, _FULL_INTERLACE = 80, 0
# Deflate cannot pack data tighter than about a thousand to one.
_BEST_COMPRESSION = 1100


def read(data: bytes, path: Path) -> RawMesh:
    import h5py

    with h5py.File(BytesIO(data), "r") as file:
        if "VTKHDF" in file:
            raise MeshError("it is in VTK's HDF5 format. Save it as a .vtu file.")
        if "ENS_MAA" not in file:
            raise MeshError("this HDF5 file holds no MED mesh. If it has an .xdmf file, load that.")
        if len(names := list(file["ENS_MAA"])) != 1:
            raise MeshError(f"it holds the meshes {names}. Export one mesh to a file of its own.")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = _families(mesh.get("FAS") or file.get(f"FAS/{names[0]}", {}))
        points = _table(step["NOE/COO"], -1, int(mesh.attrs["ESP"]))
        blocks = []
        for code, cells in step["MAI"].items():
            nodes = _table(cells["NOD"], int(cells["NOD"].attrs["NBR"]), -1)
            blocks.append(named_block(_NAMES.get(code, f"MED {code}"), nodes - 1))
            blocks[-1].groups = _groups(cells, len(nodes), families)
        return RawMesh(points, blocks, _groups(step["NOE"], len(points), families))


def stored(dataset: Any) -> np.ndarray:
    """The values of an HDF5 dataset, unless its shape claims more than was written."""
    written = dataset.id.get_storage_size()
    if not dataset.is_virtual and dataset.nbytes > _BEST_COMPRESSION * written:
        raise damaged(f"{dataset.name} claims {dataset.size} values, which it does not hold")
    return dataset[()]


def _table(dataset: Any, rows: int, columns: int) -> np.ndarray:
    """Tables are stored by columns, unless the attribute that came with MED 6 says by rows."""
    order: Any = "C" if dataset.attrs.get("ILC") == _FULL_INTERLACE else "F"
    return stored(dataset).ravel().reshape(rows, columns, order=order)


def family_groups(numbers: np.ndarray, families: Mapping[int, list[str]]) -> NamedGroups:
    """Each member has the number of one family, which is in any number of groups."""
    return merge_groups(
        (name, members)
        for number, members in groups_by_value(np.ravel(numbers)).items()
        for name in families.get(number, [str(number)] if number else [])
    )


def _groups(members: Any, count: int, families: Mapping[int, list[str]]) -> NamedGroups:
    if "FAM" not in members:
        return {}
    if members["FAM"].size != count:
        raise damaged(f"{members.name} does not have one family for each member")
    return family_groups(stored(members["FAM"]), families)


def _families(kinds: Any) -> dict[int, list[str]]:
    families = {}
    for kind in ("ELEME", "NOEUD"):
        for family in kinds.get(kind, {}).values():
            text = stored(family["GRO/NOM"]).tobytes() if "GRO/NOM" in family else b""
            names = (text[i : i + _NAME_BYTES] for i in range(0, len(text), _NAME_BYTES))
            families[int(family.attrs["NUM"])] = [decode(n.split(b"\0")[0]).strip() for n in names]
    return families
