"""The exponents λ of the solutions r^λ φ(θ) at a corner or at a junction of materials.

φ solves a quadratic eigenvalue problem in the angle, which Galerkin's method takes straight from
the form's coefficients:

    ∫ C (λ φ e_r + φ' e_θ) : (-λ ψ e_r + ψ' e_θ) dθ = 0   for all ψ.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ...arrays import Array
from ...domain.rules import gauss
from .characteristic import Sector, polished
from .operators import Kind, Lame, recognise

# Higher powers are so smooth that the smooth family holds them.
HIGHEST_EXPONENT = 6.5
# Exponents that are this close count as one.
CLOSE = 1e-4
# The polynomial degree in a sector: this much, and this much more per radian.
LEAST_DEGREE, DEGREE_PER_RADIAN = 9, 2.5
# Beyond this ratio of the bulk to the shear modulus the eigenvalues drown in rounding. Those at
# this ratio are then first guesses for the characteristic equation.
STIFFEST_BULK = 300.0


def corner_exponents(sectors: list[Sector], fixed: Array | None, has_trace: Array) -> Array:
    """Return the exponents with positive real part, in its order. Of a complex pair, both.

    `fixed` (2, c) marks the Dirichlet components on the first and the last side. It is None where
    the sectors close up around an inner vertex.
    """
    key = tuple((s.start, s.angle, s.tensor.astype(complex).tobytes()) for s in sectors)
    return _exponents(key, tuple(has_trace), None if fixed is None else fixed.tobytes())


def wedge_exponents(angle: float, is_mixed: bool) -> Array:
    """Return those of Laplace's equation, where the two sides' conditions differ or are alike."""
    first = 0.5 if is_mixed else 1.0
    return np.arange(first, HIGHEST_EXPONENT * angle / np.pi) * (np.pi / angle)


@lru_cache(maxsize=4096)
def _exponents(
    key: tuple[tuple[float, float, bytes], ...], has_trace: tuple[bool, ...], held: bytes | None
) -> Array:
    shape = (len(has_trace), 3) * 2
    sectors = [
        Sector(start, angle, np.frombuffer(own, complex).reshape(shape))
        for start, angle, own in key
    ]
    fixed = None if held is None else np.frombuffer(held, dtype=bool).reshape(2, -1)
    kinds = [recognise(sector.tensor, np.array(has_trace)) for sector in sectors]
    principal = np.array(
        [_principal(s.tensor, kind) for s, kind in zip(sectors, kinds, strict=True)]
    )
    # Moduli of unlike sign or phase count by their sizes. Random exponents make up for that.
    moduli = principal[:, :1, :1, :1, :1]
    found = _eigenvalues(sectors, (principal / moduli).real * np.abs(moduli / moduli[0]), fixed)
    solids = [kind for kind in kinds if isinstance(kind, Lame)]
    if len(solids) == len(kinds) and min(kind.kolosov for kind in solids) < 1 + 2 / STIFFEST_BULK:
        found = polished(found, sectors, solids, fixed)
    found.imag[np.abs(found.imag) < CLOSE] = 0
    found = np.sort_complex(found)
    return found[np.abs(np.diff(found, prepend=0)) > CLOSE]


def _principal(tensor: Array, kind: Kind | None) -> Array:
    """Return the principal part, with any pressure eliminated and the bulk modulus bounded."""
    size = min(len(tensor), 2)
    principal = tensor[:size, 1:, :size, 1:]
    if not isinstance(kind, Lame):
        return principal
    wanted = 2 * kind.shear / max(kind.kolosov - 1, 2 / STIFFEST_BULK)
    present = principal[0, 0, 1, 1] + principal[0, 1, 1, 0]
    return principal + (wanted - present) * np.multiply.outer(np.eye(2), np.eye(2))


def _eigenvalues(sectors: list[Sector], stiffnesses: Array, fixed: Array | None) -> Array:
    size = stiffnesses.shape[1]
    degrees = [int(LEAST_DEGREE + DEGREE_PER_RADIAN * angle) for _, angle, _ in sectors]
    ends = np.cumsum([0, *degrees])
    nodes = ends[-1] + (fixed is not None)
    matrices = np.zeros((2, 2, nodes, size, nodes, size))
    for (start, angle, _), stiffness, degree, first in zip(
        sectors, stiffnesses, degrees, ends, strict=False
    ):
        points, weights, shapes = _shapes(degree)
        turns = np.exp(1j * (start + angle * (points + 1) / 2)) * np.array([[1], [1j]])
        scales = np.array([1, 2 / angle])[:, None, None]
        # Per part of the gradient (radial, angular), axis, point and shape function.
        parts = np.stack([turns.real, turns.imag], 1)[..., None] * (scales * shapes)[:, None]
        products = np.tensordot(parts * (weights * angle / 2)[:, None], parts, (2, 2))
        own = np.einsum("aibj,pimqjn->pqmanb", stiffness, products)
        spread = np.eye(nodes)[(first + np.arange(degree + 1)) % nodes]
        matrices += np.einsum(
            "mk,pqmalb->pqkalb", spread, np.einsum("pqmanb,nl->pqmalb", own, spread)
        )
    free = np.ones((nodes, size), dtype=bool)
    if fixed is not None:
        free[[0, -1]] = ~fixed
    (mass, drift), (lag, stiffness) = matrices[:, :, free][..., free]
    scale = 1 / np.sqrt(mass.diagonal())
    mass, linear, constant = (m * np.outer(scale, scale) for m in (mass, lag - drift, stiffness))
    lower = np.linalg.solve(mass, np.hstack([constant, linear]))
    found = (
        np.linalg.eigvals(np.vstack([np.eye(len(lower), 2 * len(lower), len(lower)), lower])) + 0j
    )
    return found[(found.real > CLOSE) & (np.abs(found) < HIGHEST_EXPONENT)]


@lru_cache(maxsize=64)
def _shapes(degree: int) -> tuple[Array, Array, Array]:
    """Return a Gauss rule, and on it (2, points, shapes) the hierarchic shapes and their slopes."""
    points, weights = gauss(degree + 8)
    series = np.zeros((degree + 1, degree + 1))
    series[:2, [0, -1]] = [[0.5, 0.5], [-0.5, 0.5]]
    series[:, 1:-1] = np.eye(degree + 1, degree - 1, -2) - np.eye(degree + 1, degree - 1)
    tables = [legendre.legval(points, own).T for own in (series, legendre.legder(series))]
    return points, weights, np.array(tables)
