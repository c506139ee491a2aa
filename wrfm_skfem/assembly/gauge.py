"""Rows that fix a problem's free modes, such as a constant or a rigid motion."""

import numpy as np

from ..arrays import Array
from ..problem.description import Description
from ..problem.nullspace import FreeMode
from .blocks import Space


class Gauge:
    """Pins the modes on one subdomain of each body, which keeps the matrix sparse.

    `rows` lists those subdomains with their rows. `offsets` then gives the right side that
    makes a solution orthogonal to the modes over the whole body.
    """

    def __init__(self, modes: list[FreeMode], spaces: list[Space], problem: Description) -> None:
        self.rows: list[tuple[int, Array]] = []
        self._bodies: list[tuple[Array, list[Array], Array]] = []
        if not modes:
            return
        roots = [space.subdomain.patch.roots[0] for space in spaces]
        bodies = problem.bodies[problem.triangulation.cells[roots]]
        for body in sorted({mode.body for mode in modes}):
            members = np.flatnonzero(bodies == body)
            own = [mode for mode in modes if mode.body == body]
            shapes = [spaces[n].modal_of(own) for n in members]
            # Orthonormal over the body, so that a mode's amount is a plain product.
            upper = np.asarray(np.linalg.qr(np.vstack(shapes), mode="r"))
            shapes = [np.linalg.solve(upper.T, shape.T).T for shape in shapes]
            largest = int(np.argmax([spaces[n].measure for n in members]))
            space = spaces[members[largest]]
            softness = np.resize(np.sqrt(space.softest), len(shapes[largest]))[:, None]
            pins = np.linalg.qr(softness * shapes[largest])[0].conj().T * softness.T
            rows = space.pull(pins.conj().T.reshape(-1, space.size * len(pins))).conj().T
            self.rows.append((int(members[largest]), rows))
            self._bodies.append((members, shapes, pins @ shapes[largest]))

    @property
    def height(self) -> int:
        return sum(len(rows) for _, rows in self.rows)

    def offsets(self, modal: list[Array], columns: int) -> Array:
        """Return the pins' right side (rows, columns), given solutions made with zeros there."""
        parts = []
        for members, shapes, pinned in self._bodies:
            pairs = zip(members, shapes, strict=True)
            amounts = sum(shape.conj().T @ modal[n].reshape(-1, columns) for n, shape in pairs)
            parts.append(-pinned @ amounts)
        return np.vstack(parts)
