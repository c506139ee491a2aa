"""What the expansion of a solution on one subdomain says about its smoothness."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..assembly.blocks import Space
from ..spaces.features import wave_number


@dataclass(frozen=True)
class Smoothness:
    """`rate` is the factor by which the highest degrees fall per degree.

    Their sum is the rough part. `roughness` is its squared slope along each straight axis, per
    width of the patch. `centre` (dim,) is where it sits, in straight coordinates. `wave` is the
    solution's wave number in the frame, or 0. `needs` holds for each axis of the frame the share
    of the degree that gives the accuracy of the whole.
    """

    rate: float
    roughness: Array
    centre: Array
    wave: float
    needs: Array

    @classmethod
    def of(cls, space: Space, modal: Array, rotation: Array) -> "Smoothness":
        """`modal` (tests, components) holds the solution's coordinates, in like units."""
        basis, subdomain = space.basis, space.subdomain
        tests, patch, degree = basis.tests, subdomain.patch, subdomain.degree
        modal = np.hstack([modal.real, modal.imag]) if np.iscomplexobj(modal) else modal
        modal = modal / (np.abs(modal).max() + 1e-300)
        energy = np.bincount(tests.total_degrees, (modal**2).sum(axis=1), degree + 3) + 1e-40
        # Pairs of degrees, since an even or odd function has every other one empty.
        pairs = energy[1:] + energy[:-1]
        top, back = max(degree - 1, 1), min(max(degree // 3, 2), 4)
        rate = (pairs[top] / pairs[max(top - back, 0)]) ** (0.5 / back)

        def product(first: Array, second: Array) -> float:
            return float(np.vdot(first, second if basis.gram is None else basis.gram @ second))

        rough = basis.legendre(modal * (tests.total_degrees >= degree - back)[:, None])
        directions = (patch.frame.scaling @ rotation * (patch.hi - patch.lo) / 2).T
        slopes = [tests.derivative(direction).T @ rough for direction in directions]
        roughness = np.array([max(product(slope, slope), 0.0) for slope in slopes]) + 1e-300
        moments = [sum(product(s, shift @ s) for s in slopes) for shift in tests.times_axis]
        offset = np.linalg.solve(patch.frame.scaling, np.array(moments) / roughness.sum())
        centre = np.clip((patch.frame.centre + offset) @ rotation, patch.lo, patch.hi)
        needs = np.ones(subdomain.axes)
        if patch.is_box and subdomain.axes > 2:
            needs = _needs(tests.indices, (modal**2).sum(axis=1), pairs[top])
        return cls(float(rate), roughness, centre, wave_number(energy), needs)


def _needs(indices: Array, squares: Array, level: float) -> Array:
    """Return per axis the degree at which the tail falls to a level, as a share of the highest.
    As in `multi_indices`, an axis counts the powers along the smoother ones too."""

    def reach(degrees: Array) -> float:
        tails = np.cumsum(np.bincount(degrees, squares)[::-1])[::-1] + 1e-300
        return float(np.interp(-np.log(level), -np.log(tails), np.arange(len(tails))))

    order, needs = np.argsort([reach(own) for own in indices]), np.empty(len(indices))
    needs[order] = [reach(degrees) for degrees in np.cumsum(indices[order], axis=0)]
    return needs / (needs.max() or 1.0)
