"""An energy in `skfem.ad.NonlinearForm`, as the residual that is its first variation."""

from typing import Any

import numpy as np
from skfem import DiscreteField

from ..arrays import Array
from .extra import Extra
from .residual import ResidualTerm


class EnergyTerm(ResidualTerm):
    """Dual numbers give the derivative of the energy at u in the direction v."""

    def _integrand(self, u: list[DiscreteField], v: list[DiscreteField], extra: Extra) -> Any:
        from skfem.ad.dual import Dual  # Since scikit-fem 13.

        def dual(state: Array, direction: Array, **derivatives: Any) -> Dual:
            state, direction = map(np.array, np.broadcast_arrays(state, direction))
            return Dual(state, ga=direction[None], **derivatives)

        fields = [dual(a, b, grad=dual(a.grad, b.grad)) for a, b in zip(u, v, strict=True)]
        energy = self.form.form(*fields, extra)
        if not isinstance(energy, Dual):
            return energy
        return np.broadcast_to(np.asarray(energy.ga)[0], energy.shape)
