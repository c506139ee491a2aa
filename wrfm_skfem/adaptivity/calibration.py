"""A check of the estimate at singular points against what refinement then really changed.

Where materials meet at a point, the error there can spread through the whole domain, and
neither level of a single round can see all of it.
"""

import numpy as np

from ..arrays import Array
from ..domain.patch import Patch
from .estimator import Approximation
from .parameters import ESTIMATOR


class Calibration:
    """Call it with each round's approximation in turn, for the indicators to go by."""

    def __init__(self) -> None:
        self._factor: float | None = None
        self._modal: dict[Patch, Array] = {}
        self._slow = self._rest = np.inf

    @property
    def last_estimate(self) -> float:
        """That of the last round, before it was calibrated."""
        return self._slow + self._rest

    def __call__(self, approximation: Approximation) -> Array:
        if approximation.is_unbounded:
            return approximation.indicators
        system, is_slow = approximation.system, approximation.falls > ESTIMATOR.singular_fall
        parts = zip(system.spaces, system.parts(approximation.vector), strict=True)
        modal = {s.subdomain.patch: s.modal(part) for s, part in parts if not s.is_exact}
        slow, rest = (
            approximation.indicators[is_slow].sum(),
            approximation.indicators[~is_slow].sum(),
        )
        if (
            self._rest < self._slow < ESTIMATOR.telling_estimate
            and slow < ESTIMATOR.telling_fall * self._slow
        ):
            change = self._change(modal, approximation.weights)
            found = (ESTIMATOR.caution * change - self._rest) / (self._slow - slow)
            self._factor = float(np.clip(found, self._factor or 1.0, ESTIMATOR.largest_calibration))
        self._modal, self._slow, self._rest = modal, slow, rest
        factors = self._factor or np.minimum(
            np.sqrt(_contrasts(approximation)), ESTIMATOR.largest_calibration
        )
        return approximation.indicators * np.where(is_slow, factors, 1.0)

    def _change(self, modal: dict[Patch, Array], weights: Array) -> float:
        """Return the relative change of the solution on the patches that were not cut."""
        squares = 0.0
        for patch in filter(self._modal.__contains__, modal):
            old, new = self._modal[patch], modal[patch]
            shared = min(len(old), len(new))
            squares += np.linalg.norm((old[:shared] - new[:shared]) * weights) ** 2
        return squares**0.5


def _contrasts(approximation: Approximation) -> Array:
    """Return the largest ratio of each subdomain's stiffness to a neighbour's, either way."""
    stencils = approximation.system.stencils
    logs = np.log([space.softest[0] + 1e-300 for space in approximation.system.spaces])
    owners, others = (
        np.repeat(np.arange(len(logs)), [len(s) for s in stencils]),
        np.hstack(stencils),
    )
    gaps = np.zeros(len(logs))
    for ends in (owners, others):
        np.maximum.at(gaps, ends, np.abs(logs[owners] - logs[others]))
    return np.exp(gaps)
