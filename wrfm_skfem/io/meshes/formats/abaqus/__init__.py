"""Abaqus and CalculiX input files. meshio knows few element types, and no surfaces or instances."""

from pathlib import Path

from ...raw import RawMesh
from .cards import cards
from .ending import check_closed, check_last_card
from .model import Assembly
from .sets import Sets
from .tags import tagged_mesh


def read(data: bytes, path: Path) -> RawMesh:
    deck = list(cards(data, path))
    check_closed(deck)
    model = Assembly(deck)
    model.notes += check_last_card(deck[-1], model)
    return tagged_mesh(model, Sets(model))
