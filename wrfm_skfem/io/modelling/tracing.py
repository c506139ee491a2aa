"""Finding what boolean operations have made of the shapes in a pygmsh geometry's groups.

pygmsh keeps only a shape's number, which an operation frees or gives to another piece. So each
shape is built again in a scratch model, and the meshed pieces that lie in it are looked for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .doubts import doubt
from .extract import Entity
from .rebuild import rebuild
from .session import scratch_model

# A piece is inside a shape or outside it as a whole, so a few of its nodes tell which.
_SAMPLES = 24
# Lengths and measures that agree this well, relative to the shape, are the same.
_SAME = 1e-6

_ADVICE = (
    ". Add the group to the result of the last boolean operation, or use `boolean_fragments` to "
    "keep shapes apart"
)
_GONE = "is gone" + _ADVICE
_MERGED = "was merged with another shape" + _ADVICE
_WITHOUT_ANGLES = (
    "covers the same cells as another, since pygmsh forgets the angles of a ball or a cone. Cut it "
    "from a whole one"
)
_UNCHECKED = "is known only by its number"


@dataclass
class _Piece:
    """An entity of the finished geometry."""

    measure: float
    #: Some of its mesh nodes, with shape (nodes, 3), and the box around all of them.
    nodes: np.ndarray
    box: np.ndarray


def entity_of(shape: Any) -> Entity:
    return shape.dim, abs(shape._id)


def trace_groups(
    gmsh: Any, groups: list[tuple[str, list[Any]]]
) -> tuple[list[tuple[str, list[Entity]]], list[str]]:
    """The entities of each group in the meshed current model, and warnings."""
    if not groups:
        return [], []
    pieces = {entity: p for entity in gmsh.model.getEntities() if (p := _piece(gmsh, entity))}
    shapes = {id(shape): shape for _, members in groups for shape in members}
    with scratch_model():
        copies = {key: rebuild(gmsh.model.occ, shape) for key, shape in shapes.items()}
        gmsh.model.occ.synchronize()
        traced = {key: _trace(gmsh, shapes[key], copies[key], pieces) for key in shapes}
        unions = {
            name: _union(gmsh, [(s.dim, copies[id(s)]) for s in members], pieces)
            for name, members in groups
            if any(traced[id(shape)][1] == _MERGED for shape in members)
        }
    found = {key: entities for key, (entities, _) in traced.items()}
    # An inclusion with a group of its own is no part of the shape around it.
    own = {
        key: entities.difference(*(other for other in found.values() if other < entities))
        or entities
        for key, entities in found.items()
    }
    tags = {
        name: unions.get(name) or [e for shape in members for e in own[id(shape)]]
        for name, members in groups
    }
    grouped = {entity for entities in tags.values() for entity in entities}

    def problem(shape: Any) -> str:
        text = traced[id(shape)][1]
        may_have_angles = not text and type(shape).__name__ in ("Ball", "Cone")
        if may_have_angles and list(found.values()).count(found[id(shape)]) > 1:
            return _WITHOUT_ANGLES
        return doubt(gmsh, entity_of(shape), grouped) if text == _UNCHECKED else text

    notes = [
        f"a shape of the group {name!r} {text}."
        for name, members in groups
        if not unions.get(name)
        for text in sorted(set(map(problem, members)) - {""})
    ]
    return list(tags.items()), notes


def _union(gmsh: Any, copies: list[tuple[int, Any]], pieces: dict[Entity, _Piece]) -> list[Entity]:
    """The pieces of a group whose shapes were merged with one another and with nothing else."""
    if any(tag is None for _, tag in copies):
        return []
    alike = [entity for entity in pieces if entity[0] == copies[0][0]]
    inside = [entity for entity in alike if _lies_in(gmsh, pieces[entity], copies)]
    sticks_out = any(
        _overlaps(gmsh, pieces[entity], copy, gmsh.model.getBoundary([copy], oriented=False))
        for entity in set(alike).difference(inside)
        for copy in copies
    )
    return [] if sticks_out else inside


def _piece(gmsh: Any, entity: Entity) -> _Piece | None:
    x = gmsh.model.mesh.getNodes(*entity, includeBoundary=True)[1].reshape(-1, 3)
    if not len(x):
        return None
    # The extreme nodes show a piece that sticks out only a little.
    spread = np.linspace(0, len(x) - 1, _SAMPLES).astype(int)
    chosen = np.unique(np.concatenate([spread, x.argmin(axis=0), x.argmax(axis=0)]))
    measure = gmsh.model.occ.getMass(*entity) if entity[0] else 1.0
    return _Piece(measure, x[chosen], np.array([x.min(axis=0), x.max(axis=0)]))


def _trace(
    gmsh: Any, shape: Any, copy: int | None, pieces: dict[Entity, _Piece]
) -> tuple[set[Entity], str]:
    """The entities that stand for a shape, and what went wrong, if anything."""
    entity = dim, _ = entity_of(shape)
    same_number = {entity} & set(pieces)
    lost = _UNCHECKED if same_number else _GONE
    if copy is None:
        return same_number, lost
    measure = gmsh.model.occ.getMass(dim, copy) if dim else 1.0

    def lying_in(hosts: list[Entity], dim: int) -> set[Entity]:
        return {e for e in pieces if e[0] == dim and _lies_in(gmsh, pieces[e], hosts)}

    def is_whole(entities: set[Entity]) -> bool:
        return bool(abs(sum(pieces[e].measure for e in entities) - measure) <= _SAME * measure)

    if is_whole(same_number) and _lies_in(gmsh, pieces[entity], [(dim, copy)]):
        return same_number, ""
    inside = lying_in([(dim, copy)], dim)
    # Operations leave a whole body its number, so this one was moved and another lies there.
    if dim == max(pieces)[0] and is_whole(same_number) and len(inside) == 1 and is_whole(inside):
        return same_number, ""
    outline = gmsh.model.getBoundary([(dim, copy)], oriented=False) if dim else []
    rim = lying_in(outline, dim - 1)
    if entity in inside and dim > 1 and _is_carved(entity, inside, pieces):
        return same_number, ""
    if inside and (is_whole(inside) or (rim and not is_whole(same_number)) or not same_number):
        return inside, ""
    is_merged = any(
        _overlaps(gmsh, piece, (dim, copy), outline) for e, piece in pieces.items() if e[0] == dim
    )
    if rim and not is_merged and dim > 1:  # subtracted
        return rim, ""
    if rim and is_merged and not is_whole(same_number):
        return same_number, _MERGED
    return same_number, "" if is_whole(same_number) else lost  # moved or stretched


def _is_carved(entity: Entity, inside: set[Entity], pieces: dict[Entity, _Piece]) -> bool:
    """Whether the other pieces are tools that were cut out of this one and kept."""
    low, high = pieces[entity].box
    margin = _SAME * (high - low).max()
    return all(
        ((pieces[e].box[0] > low + margin) & (pieces[e].box[1] < high - margin)).sum() >= entity[0]
        for e in inside - {entity}
    )


def _lies_in(gmsh: Any, piece: _Piece, hosts: list[Entity]) -> bool:
    return all(any(_contains(gmsh, host, x) for host in hosts) for x in piece.nodes)


def _overlaps(gmsh: Any, piece: _Piece, host: Entity, outline: list[Entity]) -> bool:
    return any(
        _contains(gmsh, host, x) and not any(_contains(gmsh, side, x) for side in outline)
        for x in piece.nodes
    )


def _contains(gmsh: Any, host: Entity, x: np.ndarray) -> bool:
    low, high = np.reshape(gmsh.model.getBoundingBox(*host), (2, 3))
    tolerance = _SAME * np.linalg.norm(high - low)
    if (x < low - tolerance).any() or (x > high + tolerance).any():
        return False
    if host[0] == 0:
        return True
    if host[0] < 3:
        nearest = gmsh.model.getClosestPoint(*host, x)[0]
        if np.linalg.norm(nearest - x) > tolerance:
            return False
    return host[0] == 1 or bool(gmsh.model.isInside(*host, x))
