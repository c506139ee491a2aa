"""The names under which instances, sets and surfaces become tags."""

from collections.abc import Iterator

import numpy as np

from ...raw import CellBlock, RawMesh, groups_by_value, merge_groups
from .cards import label
from .model import SCOPE, Assembly
from .sets import Key, Sets


def tagged_mesh(model: Assembly, sets: Sets) -> RawMesh:
    node_groups, sides = [], []
    cell_groups: dict[int, list[tuple[str, np.ndarray]]] = {id(b): [] for b in model.blocks}

    def tag(block: CellBlock, rows: np.ndarray, names: list[str]) -> None:
        cell_groups[id(block)] += [(name, rows) for name in names]

    for key, names in _names(model, sets):
        kind, members = key[0], sets.members(key)
        if kind == "ELSET":
            for _, block, rows in model.locate(members):
                tag(block, rows, names)
        elif kind == "ELEMENT SURFACE":
            for block, rows, corners in sets.faces.split(members):
                if corners is None:
                    tag(block, rows, names)
                else:
                    sides.append(block.side(rows, corners, names))
        else:
            node_groups += [(name, model.nodes.positions(members)) for name in names]
    taken = {name for kind, _, name in sets if kind == "ELSET"}
    for index, found in groups_by_value(model.cells.numbers // SCOPE).items():
        instance = model.instances.get(index * SCOPE)
        if instance and label(instance.name) not in taken:
            for _, block, rows in model.locate(model.cells.numbers[found]):
                if block.shape.dim == sets.faces.dim:
                    tag(block, rows, [instance.name])
    for block in model.blocks:
        block.groups = merge_groups(cell_groups[id(block)])
    return RawMesh(model.points, model.blocks + sides, merge_groups(node_groups), model.notes)


def _names(model: Assembly, sets: Sets) -> Iterator[tuple[Key, list[str]]]:
    """A set of an instance is "instance.set", as in Abaqus.

    The name alone means the assembly's set, or if there is none, the sets of all instances.
    """
    keys = [key for key in sets if key not in sets.internal]
    in_assembly = {(kind, name) for kind, scope, name in keys if not scope}
    owners: dict[tuple[str, str], dict[str, str]] = {}
    for key in keys:
        kind, scope, name = key
        names = [sets.name(key)]
        if instance := model.instances.get(scope):
            full = f"{instance.name}.{names[0]}"
            if (kind, name) in in_assembly:
                names = [full]
            else:
                owners.setdefault((kind, names[0]), {})[label(instance.part)] = full
                names.append(full)
        yield key, names
    if shared := {name: [*parts.values()] for (_, name), parts in owners.items() if len(parts) > 1}:
        model.notes.append(
            f"different parts have sets named {sorted(shared)}, and each such tag holds them all. "
            f"For one alone, put its instance first, as in {shared[min(shared)][0]!r}."
        )
