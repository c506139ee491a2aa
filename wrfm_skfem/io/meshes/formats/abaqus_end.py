"""Signs that an Abaqus file is cut short. Nothing in the format marks its end."""

import re

import numpy as np

from ....errors import MeshError
from ..raw import Block, RawMesh
from .abaqus_cards import MESH_KEYWORDS, SCOPE, Card
from .numbers import damaged

# Centres of arcs and reference points are in no element, but they are no more than these.
_SPARE_NODES, _SPARE_SHARE = 8, 0.05


def check_closed(deck: list[Card]) -> None:
    keywords = [card.keyword for card in deck]
    for opening in ("PART", "INSTANCE", "ASSEMBLY"):
        if keywords.count(opening) != keywords.count("END" + opening):
            raise damaged(f"a *{opening} has no end")
    if any(name.startswith(keywords[-1]) for name in MESH_KEYWORDS) and not deck[-1].body.strip():
        raise damaged(f"it ends at *{keywords[-1]}, before the data")


def check_last_card(
    card: Card,
    mesh: RawMesh,
    nodes: list[tuple[np.ndarray, np.ndarray]],
    elements: list[tuple[np.ndarray, Block | None]],
) -> list[str]:
    """Refuse a last line that may be half of one. Returns the warnings."""
    if card.keyword not in MESH_KEYWORDS:
        return []
    if not card.body.rstrip(b" \t").endswith((b"\n", b"\r")):
        lists = elements if card.keyword == "ELSET" else nodes
        if not _is_finished(card, [numbers % SCOPE for numbers, _ in lists if len(numbers)]):
            raise MeshError(
                "the file seems cut short inside its last line. If it is whole, add a line end."
            )
        if card.keyword == "ELEMENT":
            return ["its last element has no line end, so it may be cut short. If not, add one."]
    if card.keyword != "ELEMENT":
        return []
    unused = np.ones(len(mesh.points), dtype=bool)
    for block in mesh.blocks:
        unused[block.nodes] = False
    if unused.sum() <= _SPARE_NODES + _SPARE_SHARE * len(unused):
        return []
    return [f"it ends in *ELEMENT with {unused.sum()} nodes unused, so it may be cut short."]


def _is_finished(card: Card, defined: list[np.ndarray]) -> bool:
    """Whether a last line with no line end is whole. `defined` holds the numbers it may use."""
    if card.keyword == "SURFACE":
        return bool(re.search(rb"(?i),\s*S(\d|POS|NEG)\s*$", card.body))
    last = re.search(rb"(?<![\w.])(\d{1,9})([\s,]*)$", card.body[-80:])
    if card.keyword == "NODE" or not last or not defined:
        return False
    number = int(last[1])
    if "GENERATE" in card.options:
        return len(card.rows()[-1]) == 3 and number == 1
    if not last[2] and 10 * number <= max(numbers.max() for numbers in defined):
        return False  # It could be the start of a longer number.
    # An element has a known count of nodes. A set may go on, unless it ends where a list does.
    return card.keyword == "ELEMENT" or any(number == numbers[-1] for numbers in defined)
