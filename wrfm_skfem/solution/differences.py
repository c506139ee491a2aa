"""Gradients of a callable by finite differences that never leave a simplex."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from .tiles import diameters

# Steps, as fractions of the domain and of the simplex, that balance truncation and rounding.
DOMAIN_STEP = 2e-4
SIMPLEX_STEP = 1e-2
# The stencil reaches two steps, and a curved simplex may be thinner than its vertices suggest.
CLEARANCE_STEP = 0.25


def safe_steps(vertices: Array, barycentric: Array, extent: float) -> Array:
    """Return a step for each point (dim + 1, m) of each simplex (dim, n, dim + 1), (n * m,).

    Kinks and the boundary lie on the simplices' faces, so a stencil that stays inside meets none.
    """
    inverse = np.linalg.pinv((vertices[..., 1:] - vertices[..., :1]).transpose(1, 0, 2))
    slopes = np.concatenate([inverse.sum(axis=1, keepdims=True), inverse], axis=1)
    steepest = np.maximum(np.abs(slopes).max(axis=2), 1 / extent)
    clearance = (barycentric / steepest[:, :, None]).min(axis=1)
    longest = np.minimum(DOMAIN_STEP * extent, SIMPLEX_STEP * diameters(vertices))
    return np.minimum(CLEARANCE_STEP * clearance, longest[:, None]).ravel()


def jets_by_differences(function: Callable[[Array], Array], x: Array, steps: Array) -> Array:
    """Return (components, 1 + dim, n) for a function from (dim, n) to (components, n)."""
    jets = [function(x)]
    for axis in range(len(x)):
        # A power of two moves a coordinate exactly.
        step = 2.0 ** np.floor(np.log2(np.maximum(steps, 2 * np.spacing(np.abs(x[axis])))))
        shift = np.zeros_like(x)
        shift[axis] = step
        near, far = (function(x + k * shift) - function(x - k * shift) for k in (1, 2))
        jets.append((8 * near - far) / (12 * step))
    return np.stack(jets, axis=1)
