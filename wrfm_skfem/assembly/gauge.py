"""Rows that fix a problem's free modes, such as a constant or a rigid motion."""

import numpy as np

from ..arrays import Array
from ..domain.triangulation import Triangulation
from ..problem.nullspace import FreeMode
from .blocks import Space


class Gauge:
    """Pins the modes on one subdomain of each body, which keeps the matrix sparse.

    `rows` lists those subdomains with their rows. `offsets` then gives the right side that
    makes a solution orthogonal to the modes over the whole body.
    """

    def __init__(self, modes: list[FreeMode], spaces: list[Space], mesh: Triangulation) -> None:
        self.rows: list[tuple[int, Array]] = []
        self._bodies: list[tuple[Array, list[Array], Array]] = []
        if not modes:
            return
        bodies = mesh.bodies[mesh.cells[[space.subdomain.patch.roots[0] for space in spaces]]]
        for body in sorted({mode.body for mode in modes}):
            members = np.flatnonzero(bodies == body)
            own = [mode for mode in modes if mode.body == body]
            # In time a mode is free at every moment, so it comes in every degree.
            timed = spaces[0].subdomain.duration is not None
            degrees = min(spaces[n].basis.tests.limits[-1] for n in members) if timed else 1
            shapes = [_coordinates(own, spaces[n], degrees) for n in members]
            # Orthonormal over the body, so that a mode's amount is a plain product.
            upper = np.asarray(np.linalg.qr(np.vstack(shapes), mode="r"))
            shapes = [np.linalg.solve(upper.T, shape.T).T for shape in shapes]
            largest = int(np.argmax([spaces[n].measure for n in members]))
            space = spaces[members[largest]]
            softness = np.tile(np.sqrt(space.softest), len(space.basis.tests))[:, None]
            pins = np.linalg.qr(softness * shapes[largest])[0].conj().T * softness.T
            spread = pins.reshape(len(pins), len(space.basis.tests), -1)
            rows = np.einsum("ptc,tb->pbc", spread, space.basis.modal) * space.measure**0.5
            self.rows.append((int(members[largest]), rows.reshape(len(pins), -1)))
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


def _coordinates(modes: list[FreeMode], space: Space, degrees: int) -> Array:
    """Return the modes (tests * components, modes * degrees) in the orthonormal tests."""
    frame, basis, dim = space.subdomain.patch.frame, space.basis, len(space.subdomain.patch.lo)
    affine = np.array([mode.affine for mode in modes])
    levels = affine[:, :, 0] + affine[:, :, 1:] @ frame.centre
    slopes = affine[:, :, 1:] @ np.linalg.inv(frame.scaling) / np.sqrt(3)
    parts = np.concatenate([levels[:, :, None], slopes], axis=2)
    in_space, in_time = basis.tests.indices[:dim], basis.tests.indices[dim:].sum(axis=0)
    powers = np.eye(dim + 1)[1:, :, None]
    picks = (in_space[:, None] == powers).all(axis=0)[:, :, None] & (
        in_time[:, None] == np.arange(degrees)
    )
    series = np.einsum("mcj,jtk->tcmk", parts, picks).reshape(len(basis.tests), -1)
    if basis.gram is not None and basis.whiten is not None:
        series = basis.whiten @ (basis.gram @ series)
    return space.measure**0.5 * series.reshape(-1, len(modes) * degrees)
