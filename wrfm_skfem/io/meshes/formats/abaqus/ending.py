"""Signs that a file is cut short. Nothing in the format marks its end."""

import re

import numpy as np

from .....errors import MeshError
from ..numbers import damaged
from .cards import MESH_KEYWORDS, Card
from .model import SCOPE, Assembly

# Centres of arcs and reference points are in no element, but they are no more than these.
_SPARE_NODES, _SPARE_SHARE = 8, 0.05
# A node this many times nearer to an element than its last node is more likely the one meant.
_CLEARLY_NEARER = 2


def check_closed(deck: list[Card]) -> None:
    keywords = [card.keyword for card in deck]
    for opening in ("PART", "INSTANCE", "ASSEMBLY"):
        if keywords.count(opening) > keywords.count("END" + opening):
            raise damaged(f"a *{opening} has no end")
    if deck and not deck[-1].body and any(k.startswith(keywords[-1]) for k in MESH_KEYWORDS):
        raise damaged(f"it ends at *{keywords[-1]}, before the data")


def check_last_card(card: Card, model: Assembly) -> list[str]:
    """Refuse a last element that was cut. Returns the warnings."""
    if card.keyword not in MESH_KEYWORDS:
        return []
    if not card.body.rstrip(b" \t").endswith((b"\n", b"\r")):
        if card.keyword == "ELEMENT" and card.body[-1:].isdigit() and _lost_digits(model):
            raise MeshError(
                "the file seems cut short inside its last line. If it is whole, add a line end."
            )
        if not _is_finished(card, model):
            return [f"its last *{card.keyword} has no line end, so it may be cut short. Add one."]
    if card.keyword != "ELEMENT" or any(e.is_beam or not e.block for e in model.elements):
        return []  # Beams and links have nodes that are in no cell.
    unused = np.ones(len(model.points), dtype=bool)
    for block in model.blocks:
        unused[block.nodes] = False
    if unused.sum() <= _SPARE_NODES + _SPARE_SHARE * len(unused):
        return []
    return [f"it ends in *ELEMENT with {unused.sum()} nodes unused, so it may be cut short."]


def _lost_digits(model: Assembly) -> bool:
    """Whether the number of the last node is the start of one that fits its element far better."""
    if not (block := model.elements[-1].block):
        return False
    *others, last = block.nodes[-1]
    numbers = model.node_numbers
    starts = numbers[:, None] // 10 ** np.arange(1, 9)
    longer = np.setdiff1d(np.nonzero(starts == numbers[last])[0], others)
    distances = np.linalg.norm(model.points - model.points[others].mean(axis=0), axis=1)
    return bool((_CLEARLY_NEARER * distances[longer] < distances[last]).any())


def _is_finished(card: Card, model: Assembly) -> bool:
    """Whether a last line with no line end is surely the end of its set."""
    if card.keyword == "SURFACE":
        return bool(re.search(rb"(?i),\s*S(\d|POS|NEG)\s*$", card.body))
    last = re.search(rb"(?<![\w.])(\d{1,9})([\s,]*)$", card.body[-80:])
    if card.keyword in ("NODE", "ELEMENT") or not last:
        return False
    number = int(last[1])
    if "GENERATE" in card.options:
        return len(card.rows()[-1]) == 3 and number == 1
    lists = [e.numbers for e in model.elements] if card.keyword == "ELSET" else model.listed_nodes
    defined = [numbers % SCOPE for numbers in lists if len(numbers)]
    if not last[2] and any(10 * number <= numbers.max() for numbers in defined):
        return False  # It could be the start of a longer number.
    return any(number == numbers[-1] for numbers in defined)
