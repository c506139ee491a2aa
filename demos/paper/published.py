"""The paper's settings for its method, and the errors that it reports with them."""

from typing import NamedTuple

import wrfm_skfem as wrfm


class Published(NamedTuple):
    """The paper's S, J, K and P, and its L2 and L∞ errors against its formula.

    It gives S as a count. Its P, which follow the shape of a subdomain, imply strips across x.
    """

    subdomains: tuple[int, ...]
    features: int
    tests: tuple[int, ...]
    points: tuple[int, ...]
    l2: float
    linf: float

    def settings(self, method):
        """Return the keywords of `wrfm.solve` for a method at this size."""
        size = {"subdomains": self.subdomains, "features": self.features}
        if method != "ultraweak":
            return {"method": method, **size}
        return {"method": wrfm.Ultraweak(points=self.points), "tests": self.tests, **size}


PUBLISHED = {
    "helmholtz": Published((4, 1), 40, (25, 25), (50, 100), 0.091, 0.133),
    "perforated_helmholtz": Published((3, 1), 100, (25, 15), (150, 100), 0.101, 0.171),
    "static_heat": Published((1, 1), 500, (50, 50), (100, 100), 0.182, 0.785),
    "poisson_3d": Published((2, 1, 1), 100, (15, 15, 15), (25, 50, 50), 0.062, 0.074),
    "heat": Published((2, 1, 1), 200, (15, 15, 15), (50, 50, 50), 0.032, 0.083),
}
