"""Gmsh's MSH format, versions 2 and 4.0 to 4.2, as text or binary.

meshio cannot read versions 4.0 and 4.2, "save all", parametric or partitioned files, and loses
overlapping groups. Gmsh needs system libraries, and runs a file that it does not know as a script.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ....errors import MeshError
from ..raw import CellBlock, GroupNames, Numbering, RawMesh, groups_by_value, merge_groups
from .gmsh_types import element_type, gmsh_block
from .labels import label_blocks
from .msh_elements import skfem_data, version_2_rows
from .numbers import BinaryNumbers, Numbers, TextNumbers, damaged, parse_numbers
from .text import decode

_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_NAME = re.compile(rb'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', re.MULTILINE)


def read(data: bytes, path: Path) -> RawMesh:
    file = _MshFile()
    sections = list(_sections(data))
    # Names and entities are needed by the elements, wherever they stand.
    for name, read_section in file.readers().items():
        for body in (body for section, body in sections if section == name):
            read_section(body)
    if not file.points or not file.blocks:
        raise MeshError(
            "it has no nodes or no elements. The file is cut short, or was saved before meshing."
        )
    file.check_dimension()
    numbering = Numbering(np.concatenate(file.numbers))
    for block in file.blocks:
        block.nodes = numbering.positions(block.nodes)
    notes = []
    if empty := set(file.tag.names.values()).difference(*(block.groups for block in file.blocks)):
        notes.append(
            f"the groups {sorted(empty)} have no elements. Gmsh drops them from a version 2 file "
            "with Mesh.SaveAll: turn that off, or save as version 4.1."
        )
    results = [body for name, body in sections if name == "ElementData"]
    blocks = label_blocks(file.blocks, skfem_data(results, file.elements, file.open))
    return RawMesh(np.concatenate(file.points), blocks, notes=notes)


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(data, position):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise damaged(f"its section ${name} has no end")
        yield name, data[start.end() : end]
        position = end + len("$End" + name)
    if b"$" in data[position:]:
        raise damaged("it ends inside the heading of a section")


def _refuse_polytopes(body: bytes) -> None:
    raise MeshError(
        "it has general polygons or polyhedra, which scikit-fem lacks. Mesh it with triangles, "
        "quadrilaterals, tetrahedra or hexahedra."
    )


class _MshFile:
    def __init__(self) -> None:
        self.version, self.byte_order, self.size = 0.0, "", "u8"
        self.tag = GroupNames({})
        self.physical: dict[tuple[int, int], np.ndarray] = {}
        self.numbers: list[np.ndarray] = []
        self.points: list[np.ndarray] = []
        self.blocks: list[CellBlock] = []
        self.elements: list[np.ndarray] = []

    def readers(self) -> dict[str, Callable[[bytes], None]]:
        return {
            "MeshFormat": self.read_format,
            "PhysicalNames": self.read_names,
            "Entities": self.read_entities,
            "PartitionedEntities": lambda body: self.read_entities(body, partitioned=True),
            "Polytopes": _refuse_polytopes,
            "Nodes": self.read_nodes,
            "ParametricNodes": self.read_parametric_nodes,
            "Elements": self.read_elements,
        }

    def read_format(self, body: bytes) -> None:
        line, _, one = body.partition(b"\n")
        self.version, binary, size = parse_numbers(line, "$MeshFormat")
        if self.version not in (2, 2.1, 2.2, 4, 4.1, 4.2):
            raise MeshError(f"MSH version {self.version:g} is not supported. Save as 2.2 or 4.1.")
        self.size = "u4" if size == 4 else "u8"
        if binary:
            self.byte_order = "<" if one.startswith(b"\x01") else ">"

    def read_names(self, body: bytes) -> None:
        names = _NAME.findall(body)
        if len(names) != int(body.split()[0]):
            raise damaged("$PhysicalNames does not hold as many names as it claims")
        named = {(int(dim), int(tag)): decode(name) for dim, tag, name in names if name}
        self.tag = GroupNames(self.tag.names | named)

    def name(self, dim: int, number: int) -> str:
        return self.tag(dim, abs(number))

    def open(self, body: bytes, section: str) -> Numbers:
        if self.byte_order:
            return BinaryNumbers(body, 0, self.byte_order, section)
        return TextNumbers(body, section)

    def close(self, numbers: Numbers) -> None:
        if isinstance(numbers, TextNumbers):
            numbers.check_end()
        elif numbers.size - numbers.position > len(b"\r\n"):
            raise damaged(f"{numbers.section} holds more than it claims")

    def read_entities(self, body: bytes, partitioned: bool = False) -> None:
        numbers = self.open(body, "$Entities")
        if partitioned:
            size = self.size if self.version > 4 else "i4"
            numbers.integer(size)
            numbers.take(2 * numbers.count(size), "i4")
        for dim, count in enumerate([numbers.count(self.size) for _ in range(4)]):
            for _ in range(count):
                tag, parent_dim = numbers.integer("i4"), dim
                if partitioned:
                    parent_dim = int(numbers.take(2, "i4")[0])
                    numbers.take(numbers.count(self.size), "i4")
                numbers.take(3 if dim == 0 and self.version > 4 else 6, "f8")
                groups = numbers.take(numbers.count(self.size), "i4")
                # The cut between two partitions inherits groups that are not meant for it.
                self.physical[dim, tag] = groups if parent_dim == dim else groups[:0]
                if dim > 0:
                    numbers.take(numbers.count(self.size), "i4")
                if dim > 0 and self.version > 4.1:
                    # The dimension and tag of each embedded entity.
                    numbers.take(2 * numbers.count(self.size), "i4")
        self.close(numbers)

    def entity_blocks(self, numbers: Numbers) -> Iterator[tuple[int, int, int, int]]:
        """Each block's dimension, entity, kind and count, in a version 4 section."""
        blocks, total = numbers.count(self.size), numbers.count(self.size)
        numbers.take(2 if self.version > 4 else 0, self.size)
        for _ in range(blocks):
            first, second, kind = map(int, numbers.take(3, "i4"))
            count = numbers.count(self.size)
            total -= count
            yield (first, second, kind, count) if self.version > 4 else (second, first, kind, count)
        if total:
            raise damaged(f"{numbers.section} does not hold as many entries as it claims")
        self.close(numbers)

    def read_nodes(self, body: bytes) -> None:
        if self.version < 4:
            line, _, body = body.lstrip().partition(b"\n")
            numbers = self.open(body, "$Nodes")
            self.add_nodes(*numbers.table(int(line), ("i4", 1), ("f8", 3)))
            return self.close(numbers)
        numbers = self.open(body, "$Nodes")
        for dim, _, parametric, count in self.entity_blocks(numbers):
            columns = ("f8", 3 + (dim if parametric else 0))
            if self.version > 4:
                self.add_nodes(numbers.take(count, self.size), *numbers.table(count, columns))
            else:
                self.add_nodes(*numbers.table(count, ("i4", 1), columns))
        return None

    def read_parametric_nodes(self, body: bytes) -> None:
        count, _, body = body.lstrip().partition(b"\n")
        numbers = self.open(body, "$ParametricNodes")
        for _ in range(int(count)):
            tag, point, entity = numbers.table(1, ("i4", 1), ("f8", 3), ("i4", 2))
            numbers.take(entity[0, 0] % 3, "f8")
            self.add_nodes(tag, point)
        self.close(numbers)

    def add_nodes(self, numbers: np.ndarray, points: np.ndarray) -> None:
        self.numbers.append(numbers.ravel())
        self.points.append(points[:, :3])

    def read_elements(self, body: bytes) -> None:
        if self.version < 4:
            return self.read_old_elements(body)
        numbers = self.open(body, "$Elements")
        for dim, tag, kind, count in self.entity_blocks(numbers):
            if self.physical and (dim, tag) not in self.physical:
                raise damaged(f"elements lie on entity {tag}, which $Entities does not list")
            integer = self.size if self.version > 4 else "i4"
            ids, nodes = numbers.table(count, (integer, 1), (integer, element_type(kind)[2]))
            self.elements.append(ids.ravel())
            names = [self.name(dim, int(number)) for number in self.physical.get((dim, tag), [])]
            self.blocks.append(gmsh_block(kind, nodes, dict.fromkeys(names, np.arange(count))))
        return None

    def read_old_elements(self, body: bytes) -> None:
        line, _, body = body.lstrip().partition(b"\n")
        missing = int(line)
        for kind, tags, rows in version_2_rows(self.open(body, "$Elements")):
            dim = element_type(kind)[0].dim
            physical = groups_by_value(rows[:, 1]) if tags else {}
            groups = merge_groups((self.name(dim, n), found) for n, found in physical.items() if n)
            self.blocks.append(gmsh_block(kind, rows[:, 1 + tags :], groups))
            self.elements.append(rows[:, 0])
            missing -= len(rows)
        if missing:
            raise damaged(f"$Elements claims {int(line)} entries but holds {int(line) - missing}")

    def check_dimension(self) -> None:
        saved = max((block.shape.dim for block in self.blocks if len(block.nodes)), default=0)
        modelled = max((dim for dim, _ in self.physical), default=0)
        if saved < modelled:
            whole = ("point", "curve", "surface", "volume")[modelled]
            raise MeshError(
                f"only the boundary was saved. The {whole} must be meshed, and it needs a physical "
                "group: once there is one group, Gmsh saves only what is in a group."
            )
