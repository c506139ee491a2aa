"""Abaqus input files. meshio knows few element types, and no surfaces or instances."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ....errors import MeshError
from ..raw import Block, Numbering, RawMesh, distinct, groups_by_value, merge_groups
from ..shapes import LINE, QUAD, SIMPLICES, WEDGE
from .abaqus_cards import FACES, MESH_KEYWORDS, SCOPE, Card, cards, element_type
from .abaqus_end import check_closed, check_last_card
from .gmsh_types import order_of
from .numbers import damaged, integers

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


def read(data: bytes, path: Path) -> RawMesh:
    deck = list(cards(data, path))
    check_closed(deck)
    parts: dict[str, list[Card]] = {}
    model, part, instance = _Model(), None, None
    instantiated = any(card.keyword == "INSTANCE" for card in deck)
    for card in deck:
        name = card.options.get("NAME", "")
        if card.keyword == "PART":
            part = parts.setdefault(name.upper(), [])
            instance = None if instantiated else Card("INSTANCE", {"NAME": name}, b"")
        elif card.keyword == "INSTANCE":
            instance, part = card, list(parts[card.options["PART"].upper()])
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            if instance is not None:
                model.add_instance(instance, part or [])
            part = instance = None
        elif part is not None:
            part.append(card)
        else:
            model.add(card, 0)
    mesh = model.mesh()
    mesh.notes += check_last_card(deck[-1], mesh, model.nodes, model.elements)
    return mesh


class _Model:
    def __init__(self) -> None:
        self.scopes: dict[str, int] = {}
        self.nodes: list[tuple[np.ndarray, np.ndarray]] = []
        self.elements: list[tuple[np.ndarray, Block | None]] = []
        #: The members of each set, by its keyword, scope and name in upper case.
        self.sets: dict[tuple[str, int, str], list[np.ndarray]] = {}
        self.spelling: dict[str, str] = {}
        self.internal: set[str] = set()
        self.faces: list[tuple[str, np.ndarray, str]] = []
        self.notes: list[str] = []

    def add_instance(self, instance: Card, deck: list[Card]) -> None:
        scope = self.scopes[instance.options["NAME"].upper()] = (len(self.scopes) + 1) * SCOPE
        first = len(self.nodes)
        for card in deck:
            self.add(card, scope)
        motion = instance.numbers()
        shift, turn = (np.zeros(3), motion) if len(motion) in (0, 7) else (motion[:3], motion[3:])
        for _, points in self.nodes[first:]:
            points += shift
            if len(turn):
                axis = (turn[3:6] - turn[:3]) / np.linalg.norm(turn[3:6] - turn[:3])
                rotation = Rotation.from_rotvec(axis * turn[6], degrees=True)
                points[:] = turn[:3] + rotation.apply(points - turn[:3])

    def add(self, card: Card, scope: int) -> None:
        keyword, options = card.keyword, card.options
        if "INSTANCE" in options and keyword in MESH_KEYWORDS:
            origin = self.scopes[options["INSTANCE"].upper()]
        else:
            origin = scope
        if (keyword in _GENERATORS and card.body.strip()) or options.get("SYSTEM", "R") != "R":
            raise MeshError(
                f"it computes nodes or elements in *{keyword}. Write it out from Abaqus/CAE."
            )
        if keyword == "NODE":
            numbers, points = _nodes(card)
            self.nodes.append((numbers + scope, points))
            self.extend("NSET", scope, options.get("NSET"), numbers + scope)
        elif keyword == "ELEMENT":
            self.add_elements(card, scope)
        elif keyword in ("NSET", "ELSET"):
            self.extend(keyword, scope, options[keyword], self.members(card, origin))
            if "INTERNAL" in options and re.search(r"_[SE]\w+$", options[keyword]):
                self.internal.add(options[keyword].upper())
        elif keyword == "SURFACE" and options.get("TYPE", "").upper() == "NODE":
            for row in card.rows():
                self.extend("NSET", scope, options["NAME"], self.find("NSET", scope, row[0]))
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for members, *face in card.rows():
                label = "".join(face).upper()
                self.faces.append((options["NAME"], self.find("ELSET", scope, members), label))

    def add_elements(self, card: Card, scope: int) -> None:
        name, block = card.options["TYPE"], None
        if kind := element_type(name):
            shape, count = kind
            if shape is WEDGE and count == 6 and card.body.lstrip().split(b"\n")[0].count(b",") > 7:
                count = 18  # Abaqus has no such element, so Gmsh writes it as C3D6.
            values = integers(card.numbers(), "*ELEMENT")
            if len(values) % (1 + count):
                raise damaged(f"an element of type {name} does not have {count} nodes")
            rows = values.reshape(-1, 1 + count) + scope
            numbers, block = rows[:, 0], Block(shape, rows[:, 1:], order=order_of(shape, count))
        elif re.match("MASS|ROTARYI|SPRING|DASHPOT|CONN|HEATCAP|DCOUP|GAP", name.upper()):
            numbers = np.array([int(row[0]) for row in card.rows()], dtype=int) + scope
            self.notes.append(f"its elements of type {name} are no cells and were left out.")
        else:
            raise MeshError(f"element type {name} is not supported. Use a continuum element.")
        self.elements.append((numbers, block))
        self.extend("ELSET", scope, card.options.get("ELSET"), numbers)

    def extend(self, keyword: str, scope: int, name: str | None, members: np.ndarray) -> None:
        if name:
            self.spelling.setdefault(name.upper(), name)
            self.sets.setdefault((keyword, scope, name.upper()), []).append(members)

    def find(self, keyword: str, scope: int, reference: str) -> np.ndarray:
        """The members that a number or a set's name stands for, after any instance's name."""
        instance, dot, rest = reference.upper().partition(".")
        if dot and instance in self.scopes:
            scope, reference = self.scopes[instance], rest
        if reference.isdigit():
            return np.array([int(reference) + scope])
        if (keyword, scope, reference.upper()) not in self.sets:
            raise damaged(f"the set {reference[:80]!r} is used but never defined")
        return distinct(np.concatenate(self.sets[keyword, scope, reference.upper()]))

    def members(self, card: Card, scope: int) -> np.ndarray:
        if card.keyword == "NSET" and "ELSET" in card.options:
            chosen = self.find("ELSET", scope, card.options["ELSET"])
            found = [b.nodes[np.isin(n, chosen)].ravel() for n, b in self.elements if b]
        elif "GENERATE" in card.options:
            lists = self.nodes if card.keyword == "NSET" else self.elements
            defined = np.sort(np.concatenate([numbers for numbers, _ in lists]))
            found = []
            for row in card.rows():
                first, last, step = (*map(int, row), 1)[:3]
                span = defined[slice(*np.searchsorted(defined, [scope + first, scope + last + 1]))]
                found.append(span[(span - scope - first) % step == 0])
        elif re.search(rb"[^\d\s,]", card.body):
            found = [self.find(card.keyword, scope, item) for row in card.rows() for item in row]
        else:
            found = [integers(card.numbers(), f"*{card.keyword}") + scope]
        return np.concatenate([np.empty(0, dtype=int), *found])

    def mesh(self) -> RawMesh:
        if not self.nodes or not self.elements:
            raise MeshError("it has no nodes or no elements. It is cut short, or was not meshed.")
        numbers, points = map(np.concatenate, zip(*self.nodes, strict=True))
        nodes = Numbering(numbers)
        blocks = [block for _, block in self.elements if block]
        for block in blocks:
            block.nodes = _ends_first(block, nodes.positions(block.nodes), points)
        cells = _Cells(self.elements)
        node_groups = []
        for (keyword, _, key), members in self.sets.items():
            name, listed = self.spelling[key], np.concatenate(members)
            if keyword == "NSET":
                node_groups.append((name, nodes.positions(listed)))
            elif key not in self.internal:
                cells.tag(name, listed)
        for name, listed, label in self.faces:
            blocks += cells.faces(name, listed, label)
        return RawMesh(points, blocks, merge_groups(node_groups), self.notes)


class _Cells:
    """Finds elements by number in the blocks that hold them."""

    def __init__(self, elements: list[tuple[np.ndarray, Block | None]]) -> None:
        self.blocks = [block for _, block in elements]
        self.starts = np.cumsum([0] + [len(numbers) for numbers, _ in elements])
        self.numbering = Numbering(np.concatenate([n for n, _ in elements]), "element")

    def locate(self, numbers: np.ndarray) -> list[tuple[Block, np.ndarray]]:
        positions = self.numbering.positions(numbers)
        owners = groups_by_value(np.searchsorted(self.starts, positions, side="right") - 1)
        return [
            (block, positions[found] - self.starts[index])
            for index, found in owners.items()
            if (block := self.blocks[index])
        ]

    def tag(self, name: str, numbers: np.ndarray) -> None:
        for block, rows in self.locate(numbers):
            block.groups[name] = np.append(rows, block.groups.get(name, rows[:0]))

    def faces(self, name: str, numbers: np.ndarray, label: str) -> list[Block]:
        """The faces of a surface. Without a label, those of its elements on the boundary."""
        if label in ("SPOS", "SNEG"):
            self.tag(name, numbers)
            return []
        found = []
        for block, rows in self.locate(numbers):
            faces = FACES[block.shape].split()
            for face in [faces[int(label[-1]) - 1]] if label else faces:
                nodes = block.nodes[rows][:, list(map(int, face))]
                shape = QUAD if len(face) == 4 else SIMPLICES[len(face) - 1]
                members = {name: np.arange(len(nodes))}
                found.append(Block(shape, nodes, members, outer_only=not label))
        return found


def _nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """Numbers and coordinates. Those that a line leaves out are zero."""
    lines = [line for line in card.body.splitlines() if line.strip()]
    values = card.numbers()
    commas = {line.count(b",") for line in lines}
    if len(commas) == 1 and len(values) == len(lines) * (min(commas) + 1):
        table = values.reshape(len(lines), -1)[:, :4]
    else:
        rows = [(line.replace(b"D", b"e").split(b",") + [b""] * 3)[:4] for line in lines]
        table = np.array([[float(x.strip() or 0) for x in row] for row in rows]).reshape(-1, 4)
    return integers(table[:, 0], "*NODE"), np.pad(table[:, 1:], ((0, 0), (0, 4 - table.shape[1])))


def _ends_first(block: Block, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Abaqus lists the middle of a three-node line second, and meshio writes it last."""
    if block.shape is not LINE or nodes.shape[1] != 3:
        return nodes
    second, third = np.linalg.norm(points[nodes[:, 1:]] - points[nodes[:, :1]], axis=2).T
    return np.where((second < third)[:, None], nodes[:, [0, 2, 1]], nodes)
