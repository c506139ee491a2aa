"""A subdomain: a patch with the sizes of its spaces."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ..arrays import Array
from ..domain.patch import Patch
from .activations import ACTIVATIONS
from .features import count_of_degree, degree_of_count, exact_degree, smooth_radius
from .tests import Tests, tests_up_to

# Tests reach this many degrees beyond the features, so that the residual shows what is missing.
EXTRA_TEST_DEGREES = 2
# Frequencies above this multiple of the degree would leave features that the tests cannot see.
WIDEST_RADIUS = 0.7
# Features on a patch that does not fill its frame need higher frequencies to stay independent.
WIDER = 1.3
LINE_DEGREE = 20


@dataclass(frozen=True, eq=False)
class Subdomain:
    """`count` features on a patch, and in time over a slab of some `duration`.

    `wave` is the solution's wave number in the frame's coordinates, where it is known to oscillate.
    `limits` overrides the tests' highest degree per axis.
    """

    patch: Patch
    count: int
    wave: float = 0.0
    limits: tuple[int, ...] | None = None
    duration: float | None = None

    @property
    def axes(self) -> int:
        return len(self.patch.lo) + (self.duration is not None)

    @cached_property
    def degree(self) -> int:
        """The degree of the polynomials that the features are as rich as."""
        degree = degree_of_count(self.count, self.axes)
        # On a line, many random frequencies leave gaps that only spare features fill.
        return min(degree, max(LINE_DEGREE, self.count // 3)) if self.axes == 1 else degree

    @cached_property
    def tests(self) -> Tests:
        return tests_up_to(self.limits or (self.degree + EXTRA_TEST_DEGREES,) * self.axes)

    @cached_property
    def scaling(self) -> Array:
        """The frame's scaling, with time as the last axis."""
        if self.duration is None:
            return self.patch.frame.scaling
        scaling = np.pad(self.patch.frame.scaling, (0, 1))
        scaling[-1, -1] = 2 / self.duration
        return scaling

    def with_degree(self, degree: int) -> "Subdomain":
        return replace(self, count=count_of_degree(degree, self.axes), limits=None)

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
