"""Terms whose coefficients come from a function of points, rather than from a form."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..domain.points import Points
from .forms import Coefficients, Term


class DerivedTerm(Term):
    """The term of `function(points)`, or of `function(points, t)` if it is `timed`."""

    # A formula that is zero in some region hides nothing there, so it gets no warning.
    was_nonzero = True

    def __init__(
        self,
        function: Callable[..., Coefficients],
        mask: Array | None,
        probe: Points,
        name: str,
        *,
        bilinear: bool = False,
        on_facets: bool = False,
        constant: bool = False,
        timed: bool = False,
        reads_facets: bool = False,
    ) -> None:
        self.function, self.mask, self.probe, self.name = function, mask, probe, name
        self.bilinear, self.on_facets, self.parameters = bilinear, on_facets, {}
        self.varies_in_space, self.varies_in_time = not constant, timed
        self.reads_cells = self.reads_normals = reads_facets
        self._constant = None
        if constant:
            self._constant = {key: np.ravel(v)[0].item() for key, v in function(probe).items()}

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        if self._constant is not None:
            return self._constant
        return self.function(points, t) if self.varies_in_time else self.function(points)
