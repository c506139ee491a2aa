"""The nodes and elements of all instances, under one numbering."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .....errors import MeshError
from ...raw import CellBlock, Numbering, groups_by_value
from .cards import GENERATORS, Card, label
from .elements import Elements, ends_first, read_elements
from .nodes import from_local, positioned, read_nodes

# Each instance numbers from one. Its own multiple of this, its scope, is added to tell them apart.
SCOPE = 1 << 32


@dataclass(frozen=True)
class Instance:
    name: str
    part: str


class Assembly:
    def __init__(self, deck: list[Card]) -> None:
        self.notes: list[str] = []
        #: The instances by their scopes. The assembly, or a file without parts, has scope 0.
        self.instances: dict[int, Instance] = {}
        #: The cards that define sets and surfaces, with their scopes and the numbers they made.
        self.definitions: list[tuple[Card, int, np.ndarray | None]] = []
        self.elements: list[Elements] = []
        self.listed_nodes: list[np.ndarray] = []
        self._points: list[np.ndarray] = []
        for instance, cards in _scopes(deck):
            self._add(instance, cards)
        if not self.listed_nodes or not self.elements:
            raise MeshError("it has no nodes or no elements. It is cut short, or was not meshed.")
        if not self.blocks:
            types = ", ".join(dict.fromkeys(elements.type for elements in self.elements))
            raise MeshError(f"its elements, of type {types}, are no cells. Use continuum elements.")
        self._number()

    @property
    def blocks(self) -> list[CellBlock]:
        return [elements.block for elements in self.elements if elements.block]

    def locate(self, numbers: np.ndarray) -> Iterator[tuple[Elements, CellBlock, np.ndarray]]:
        """The rows of these elements in each block that has some."""
        positions = self.cells.positions(numbers)
        owners = groups_by_value(np.searchsorted(self._starts, positions, side="right") - 1)
        for index, found in owners.items():
            if block := self.elements[index].block:
                yield self.elements[index], block, positions[found] - self._starts[index]

    def _add(self, instance: Card | None, cards: list[Card]) -> None:
        scope, system = 0, Card("SYSTEM", {}, b"")
        if instance:
            scope = (len(self.instances) + 1) * SCOPE
            self.instances[scope] = Instance(instance.required("NAME"), instance.options["PART"])
        for card in cards:
            if card.keyword in GENERATORS and card.body.strip():
                raise MeshError(
                    f"it computes nodes or elements in *{card.keyword}. "
                    "Write it out from Abaqus/CAE."
                )
            if card.keyword == "SYSTEM":
                system = card
            elif card.keyword == "NODE":
                numbers, points = read_nodes(card)
                points = from_local(points, system)
                self._points.append(positioned(points, instance) if instance else points)
                self.listed_nodes.append(numbers + scope)
                self.definitions.append((card, scope, numbers + scope))
            elif card.keyword == "ELEMENT":
                self.elements.append(elements := read_elements(card))
                elements.numbers = elements.numbers + scope
                if elements.block:
                    elements.block.nodes = elements.block.nodes + scope
                self.definitions.append((card, scope, elements.numbers))
            elif card.keyword in ("NSET", "ELSET", "SURFACE"):
                self.definitions.append((card, scope, None))

    def _number(self) -> None:
        """Turn node numbers into positions in `points`."""
        numbers = np.concatenate(self.listed_nodes)
        final = self._last_definitions(numbers, "node")
        self.node_numbers, self.points = numbers[final], np.concatenate(self._points)[final]
        self.nodes = Numbering(self.node_numbers)
        listed = [elements.numbers for elements in self.elements]
        final = self._last_definitions(np.concatenate(listed), "element")
        kept = np.split(final, np.cumsum([len(numbers) for numbers in listed])[:-1])
        for elements, rows in zip(self.elements, kept, strict=True):
            elements.numbers = elements.numbers[rows]
            if block := elements.block:
                if (missing := ~self.nodes.defines(block.nodes[rows])).any():
                    raise MeshError(
                        f"node {block.nodes[rows][missing][0] % SCOPE} is used but never defined. "
                        "The file is cut short, or belongs with one that holds the nodes."
                    )
                block.nodes = self.nodes.positions(block.nodes[rows])
                block.nodes = ends_first(block, self.points)
        self.cells = Numbering(np.concatenate([e.numbers for e in self.elements]), "element")
        self._starts = np.cumsum([0] + [len(elements.numbers) for elements in self.elements])
        for name in dict.fromkeys(e.type for e in self.elements if not e.block):
            self.notes.append(f"its elements of type {name} are no cells and were left out.")

    def _last_definitions(self, numbers: np.ndarray, what: str) -> np.ndarray:
        order = np.argsort(numbers, kind="stable")
        replaced = order[:-1][np.diff(numbers[order]) == 0]
        if replaced.size:
            self.notes.append(
                f"{what} {numbers[replaced[0]] % SCOPE} is defined more than once. As in Abaqus, "
                f"the last definition of each {what} counts."
            )
        return np.bincount(replaced, minlength=len(numbers)) == 0


def _scopes(deck: list[Card]) -> Iterator[tuple[Card | None, list[Card]]]:
    """Each instance with the cards of its part and its own, and last the cards outside them."""
    parts: dict[str, tuple[str, list[Card]]] = {}
    instances: list[tuple[Card, list[Card]]] = []
    outside: list[Card] = []
    current = outside
    for card in deck:
        if card.keyword == "PART":
            name = card.required("NAME")
            current = parts.setdefault(label(name), (name, []))[1]
        elif card.keyword == "INSTANCE":
            instances.append((card, current := []))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.append(card)
    for card, own in instances:
        if "LIBRARY" in card.options:
            raise MeshError("it imports an instance from another job. Load that job's input file.")
        if label(card.required("PART")) not in parts:
            raise MeshError(f"the part {card.options['PART']!r} is used but never defined. Add it.")
        yield card, parts[label(card.options["PART"])][1] + own
    if not instances:
        for name, cards in parts.values():
            yield Card("INSTANCE", {"NAME": name, "PART": name}, b""), cards
    yield None, outside
