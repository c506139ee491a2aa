"""A subdomain: a patch with the sizes of its spaces."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..arrays import Array
from ..domain.patch import Patch
from .activations import ACTIVATIONS
from .degrees import coarser, coarser_first, multi_indices
from .features import Features, count_of_degree, degree_of_count, exact_degree, smooth_radius
from .tests import Tests, tests_up_to

# Tests reach this many degrees beyond the features, so that the residual shows what is missing.
# With three axes the second degree would add half as many rows again, and changes nothing.
EXTRA_TEST_DEGREES, EXTRA_IN_SOLIDS = 2, 1
# Frequencies above this multiple of the degree would leave features that the tests cannot see.
WIDEST_RADIUS = 0.7
# Features on a patch that does not fill its frame need higher frequencies to stay independent.
WIDER = 1.3
LINE_DEGREE = 20


@dataclass(frozen=True, eq=False)
class Subdomain:
    """`count` features on a patch.

    `wave` is the solution's wave number in the frame's coordinates, where it is known to oscillate.
    `limits` overrides the tests' highest degree per axis. `uneven` holds the features' degree per
    axis where those differ; `with_degrees` sets it. One that `is_singular` touches a point that has
    been graded toward.
    """

    patch: Patch
    count: int
    wave: float = 0.0
    limits: tuple[int, ...] | None = None
    uneven: tuple[int, ...] | None = None
    is_singular: bool = field(default=False, kw_only=True)

    @property
    def is_exact(self) -> bool:
        """Whether its features solve the equation."""
        return False

    @property
    def axes(self) -> int:
        return len(self.patch.lo)

    @cached_property
    def degree(self) -> int:
        """The degree of the polynomials that the features are as rich as."""
        if self.uneven is not None:
            return max(self.uneven)
        degree = degree_of_count(self.count, self.axes)
        # On a line, many random frequencies leave gaps that only spare features fill.
        return min(degree, max(LINE_DEGREE, self.count // 3)) if self.axes == 1 else degree

    @property
    def degrees(self) -> tuple[int, ...]:
        """The degree along each axis of the frame."""
        return self.uneven or (self.degree,) * self.axes

    @cached_property
    def coarse_share(self) -> float:
        """The share of the basis, from its start, that makes the coarser level."""
        coarse, fine = (multi_indices(own) for own in (coarser(self.degrees), self.degrees))
        return coarse.shape[1] / fine.shape[1]

    @cached_property
    def tests(self) -> Tests:
        extra = EXTRA_IN_SOLIDS if self.axes > 2 else EXTRA_TEST_DEGREES
        return tests_up_to(self.limits or tuple(d + extra for d in self.degrees))

    @cached_property
    def rule_count(self) -> int:
        """The Gauss points per axis of its frame that integrate a test times a feature."""
        return self.tests.degree + 1 + ceil(self.radius("sin") / 4)

    @property
    def height(self) -> int:
        """About the number of its rows per component."""
        return len(self.tests)

    @property
    def scaling(self) -> Array:
        return self.patch.frame.scaling

    def with_degree(self, degree: int) -> "Subdomain":
        return replace(self, count=count_of_degree(degree, self.axes), limits=None, uneven=None)

    def with_degrees(self, degrees: Sequence[int]) -> "Subdomain":
        """Return the subdomain with a degree per axis of its frame."""
        uneven = tuple(map(int, degrees))
        if min(uneven) == max(uneven):
            return self.with_degree(uneven[0])
        return replace(self, count=multi_indices(uneven).shape[1], limits=None, uneven=uneven)

    def features(self, radius: float, activation: str, seed: int) -> Features:
        if self.uneven is None:
            return Features.draw(self.count, self.axes, radius, activation, seed)
        return Features.draw_on_grid(coarser_first(self.uneven), radius, activation, seed)

    def radius(self, activation: str, wave: float = 0.0) -> float:
        """Return the range of the frequencies, given a wave number that the operator asks for."""
        smooth = smooth_radius(self.degree, activation)
        if not self.patch.is_box:
            smooth = min(WIDER * smooth, max(smooth, WIDEST_RADIUS * self.degree))
        if ACTIVATIONS[activation].phase is None:
            return smooth
        # In steps, so that like subdomains share their features.
        wanted = np.floor(4 * max(self.wave, wave)) / 4
        return max(smooth, min(float(wanted), WIDEST_RADIUS * self.degree))

    def grid_count(self, activation: str, radius: float) -> int:
        """Return the nodes per axis that interpolate a test times a feature to rounding."""
        sines = ACTIVATIONS[activation].phase is not None
        reach = exact_degree(radius) if sines else ceil(1.8 * self.degree) + 2
        return self.tests.degree + max(reach, self.tests.degree) + 1
