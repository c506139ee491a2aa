"""Node coordinates, and the local systems and instances that place them."""

from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from .....errors import MeshError
from ..numbers import integers
from .cards import Card


def read_nodes(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the rectangular coordinates of a *NODE."""
    table = _table(card)
    numbers, points = integers(table[:, 0], "*NODE"), table[:, 1:]
    system = card.choice("SYSTEM", "RECTANGULAR", "CYLINDRICAL", "SPHERICAL")
    if system == "RECTANGULAR":
        return numbers, points
    radius, angle, height = points[:, 0], np.radians(points[:, 1]), points[:, 2]
    if system == "SPHERICAL":  # The second angle rises from the xy plane.
        radius, height = radius * np.cos(np.radians(height)), radius * np.sin(np.radians(height))
    elif system != "CYLINDRICAL":
        raise MeshError(f"a *NODE has SYSTEM={system}, which must be R, C or S.")
    return numbers, np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def from_local(points: np.ndarray, system: Card) -> np.ndarray:
    """A *SYSTEM gives an origin, then perhaps a point on its x axis and one in its xy plane."""
    if not (rows := system.rows()):
        return points
    table = system.table(6)
    origin, on_axis = table[0].reshape(2, 3)
    if not any(rows[0][3:]):
        return points + origin
    x = on_axis - origin
    z = _unit(np.cross(x, table[1, :3] - origin), system) if rows[1:] else np.array([0, 0, 1.0])
    y = _unit(np.cross(z, x), system)
    return origin + points @ np.array([np.cross(y, z), y, z])


def positioned(points: np.ndarray, instance: Card) -> np.ndarray:
    """An *INSTANCE gives a shift, then two points on an axis and the angle to turn about it."""
    for row, values in zip(instance.rows(), instance.table(7), strict=True):
        start, end, angle = values[:3], values[3:6], values[6]
        if not any(row[3:]):
            points = points + start
        elif angle:
            rotation = Rotation.from_rotvec(angle * _unit(end - start, instance), degrees=True)
            points = start + (points - start) @ rotation.as_matrix().T
    return points


def _unit(vector: np.ndarray, card: Card) -> np.ndarray:
    if not vector.any():
        raise MeshError(f"the points of a *{card.keyword} give no direction. Move them apart.")
    return vector / np.linalg.norm(vector)


def _table(card: Card) -> np.ndarray:
    """Full lines of plain numbers, as programs write them, are read at once."""
    lines = [line.rstrip(b", \t") for line in card.body.splitlines()]
    widths = [line.count(b",") + 1 for line in lines if line]
    if len(set(widths)) == 1 and b",," not in card.body.translate(None, b" \t"):
        with suppress(MeshError):
            if len(values := card.numbers()) == sum(widths):
                table = values.reshape(len(widths), -1)[:, :4]
                return np.pad(table, ((0, 0), (0, 4 - table.shape[1])))
    return card.table(4)
