"""Node sets, element sets and surfaces, each in the scope that defines it."""

import re
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from .....errors import MeshError
from ...raw import distinct
from ..numbers import integers
from .cards import Card, label
from .faces import ElementFaces
from .model import SCOPE, Assembly

#: The kind of a set, its scope and its label. A surface is a NODE or an ELEMENT SURFACE.
Key = tuple[str, int, str]

_OPERATIONS: dict[str, Callable] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_NOTHING = np.empty(0, dtype=np.int64)
_NUMBER = re.compile(r"\+?(\d{1,18})\.?0*")


class _NotYetDefined(Exception):
    pass


class Sets:
    def __init__(self, model: Assembly) -> None:
        self.model, self.faces = model, ElementFaces(model)
        self._spellings: dict[tuple[bool, str], str] = {}
        #: The element sets that Abaqus/CAE makes only to define a surface.
        self.internal: set[Key] = set()
        self._parts: dict[Key, list[np.ndarray]] = {}
        self._scopes = {label(instance.name): scope for scope, instance in model.instances.items()}
        self._faults: dict[str, list[str]] = {}
        sets = [entry for entry in model.definitions if entry[0].keyword != "SURFACE"]
        surfaces = [entry for entry in model.definitions if entry[0].keyword == "SURFACE"]
        for definitions in (sets, surfaces):
            # CalculiX sorts the cards by keyword, so one may name a set that comes after it.
            self._may_wait = True
            waiting = [entry for entry in definitions if not self._define(*entry)]
            self._may_wait = False
            for entry in waiting:
                self._define(*entry)
        for fault, names in self._faults.items():
            model.notes.append(f"the sets or surfaces {sorted(set(names))} {fault}.")

    def __iter__(self) -> Iterator[Key]:
        return iter(self._parts)

    def name(self, key: Key) -> str:
        """The name as it was first spelled. Sets of nodes and of elements share theirs."""
        return self._spellings[key[0] == "ELEMENT SURFACE", key[2]]

    def members(self, key: Key) -> np.ndarray:
        if len(parts := self._parts[key]) > 1:
            parts[:] = [distinct(np.concatenate(parts))]
        return parts[0]

    def _define(self, card: Card, scope: int, made: np.ndarray | None) -> bool:
        """Add a card's members to its set, unless it must wait for another."""
        kind = {"NODE": "NSET", "ELEMENT": "ELSET"}.get(card.keyword, card.keyword)
        if made is not None and not card.options.get(kind):
            return True
        name = self._name = card.required("NAME" if kind == "SURFACE" else kind)
        try:
            if kind == "SURFACE":
                kind, found = self._surface(card, scope)
            else:
                found = self._listed(card, scope) if made is None else [made]
        except _NotYetDefined:
            return False
        key = kind, scope, label(name)
        self._spellings.setdefault((kind == "ELEMENT SURFACE", label(name)), name)
        self._parts.setdefault(key, []).append(distinct(np.concatenate([_NOTHING, *found])))
        if kind == "ELSET" and "INTERNAL" in card.options and re.search(r"_[SE]\w+$", name):
            self.internal.add(key)
        return True

    def _listed(self, card: Card, scope: int) -> list[np.ndarray]:
        kind = card.keyword
        if instance := card.options.get("INSTANCE"):
            if label(instance) not in self._scopes:
                raise MeshError(f"the instance {instance!r} is used but never defined. Add it.")
            scope = self._scopes[label(instance)]
        if kind == "NSET" and "ELSET" in card.options:
            names = [card.options["ELSET"], *(item for row in card.rows() for item in row)]
            chosen = self._find("ELSET", scope, names)
            numbers = self.model.node_numbers
            return [numbers[b.nodes[rows].ravel()] for _, b, rows in self.model.locate(chosen)]
        if "GENERATE" in card.options:
            ranges = integers(card.table(3), f"*{kind}").tolist()
            return [self._generated(kind, scope, *row) for row in ranges]
        if re.search(rb"[^\d\s,]", card.body):
            return [self._find(kind, scope, [item for row in card.rows() for item in row])]
        return [self._defined(kind, integers(card.numbers(), f"*{kind}") + scope)]

    def _generated(self, kind: str, scope: int, first: int, last: int, step: int) -> np.ndarray:
        """The defined numbers of a range, which may span gaps in the numbering."""
        defined = (self.model.nodes if kind == "NSET" else self.model.cells).numbers
        low, high = (scope + min(end, SCOPE - 1) for end in sorted((first, last or first)))
        step = abs(step) or 1
        span = defined[slice(*np.searchsorted(defined, [low, high + 1]))]
        if (high - low) // step < len(span):  # The shorter list leads, so wide steps cost little.
            wanted = np.arange(low + (scope + first - low) % step, high + 1, step)
            return wanted[span.take(np.searchsorted(span, wanted), mode="clip") == wanted]
        return span[(span - scope - first) % step == 0]

    def _surface(self, card: Card, scope: int) -> tuple[str, list[np.ndarray]]:
        rows = card.rows()
        if "COMBINE" in card.options:
            return self._combined(
                card, scope, [label(item) for row in rows for item in row if item]
            )
        kind = card.choice("TYPE", "ELEMENT", "NODE", "CUTTINGSURFACE")
        if kind == "NODE":
            return "NODE SURFACE", [self._find("NSET", scope, [row[0] for row in rows])]
        if "CROP" in card.options or kind == "CUTTINGSURFACE":
            self._report("are cropped or cut, which is not supported, and were left out")
        if "CROP" in card.options or kind != "ELEMENT":  # Analytical surfaces have no faces.
            return "ELEMENT SURFACE", []
        by_face: dict[str, list[str]] = {}
        for row in rows:
            by_face.setdefault(label("".join(row[1:2])), []).append(row[0])
        found: list[np.ndarray | None] = []
        # A line without a set stands for all elements.
        for identifier, names in by_face.items() or [("", [""])]:
            chosen = self._find("ELSET", scope, names) if all(names) else self._all_in(scope)
            found += self.faces.select(chosen, identifier)
        if any(faces is None for faces in found):
            self._report("name sides that are no faces of their elements. Those were left out")
        return "ELEMENT SURFACE", [faces for faces in found if faces is not None]

    def _all_in(self, scope: int) -> np.ndarray:
        numbers = self.model.cells.numbers
        return numbers[numbers // SCOPE == scope // SCOPE] if scope else numbers

    def _combined(self, card: Card, scope: int, names: list[str]) -> tuple[str, list[np.ndarray]]:
        operation = card.choice("COMBINE", *_OPERATIONS)
        if operation not in _OPERATIONS:
            raise MeshError(f"COMBINE={operation} must be one of {', '.join(_OPERATIONS)}.")
        of_nodes = any(self._key("NODE SURFACE", scope, name) for name in names)
        kind = "NODE SURFACE" if of_nodes else "ELEMENT SURFACE"
        operands = [self._named(kind, scope, name) for name in names]
        return kind, [reduce(_OPERATIONS[operation], operands or [_NOTHING])]

    def _find(self, kind: str, scope: int, references: list[str]) -> np.ndarray:
        """The members that numbers and names of sets stand for."""
        numbers, found = [], []
        for reference in filter(None, map(label, references)):
            for origin, rest in self._readings(scope, reference):
                if number := _NUMBER.fullmatch(rest):
                    numbers.append(origin + int(number[1]))
                    break
            else:
                found.append(self._named(kind, scope, reference))
        return np.concatenate([self._defined(kind, np.array(numbers, dtype=np.int64)), *found])

    def _named(self, kind: str, scope: int, reference: str) -> np.ndarray:
        if key := self._key(kind, scope, reference):
            return self.members(key)
        if self._may_wait:
            raise _NotYetDefined
        self._report(f"name {reference[:80]!r}, which is never defined and was left out")
        return _NOTHING

    def _key(self, kind: str, scope: int, reference: str) -> Key | None:
        keys = ((kind, *reading) for reading in self._readings(scope, reference))
        return next((key for key in keys if key in self._parts), None)

    def _readings(self, scope: int, reference: str) -> list[tuple[int, str]]:
        """A reference may start with the name of an instance, and that with the assembly's."""
        *path, rest = reference.split(".")
        prefixes = (".".join(path), ".".join(path[1:]))
        return [(self._scopes[p], rest) for p in prefixes if p in self._scopes] + [
            (scope, reference)
        ]

    def _defined(self, kind: str, numbers: np.ndarray) -> np.ndarray:
        numbering = self.model.nodes if kind == "NSET" else self.model.cells
        known = numbering.defines(numbers)
        if (numbers[~known] % SCOPE).any():  # Some programs fill the last line with zeros.
            self._report(f"name {numbering.what}s that are never defined. Those were left out")
        return numbers[known]

    def _report(self, fault: str) -> None:
        self._faults.setdefault(fault, []).append(self._name)
