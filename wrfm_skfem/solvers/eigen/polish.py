"""Rayleigh quotient iteration with exact features, from modes that are known to a few digits.

The rough modes count the values, so none is missed or found twice. For each cluster of them,
features that solve the equation at a value λ give the functions of least misfit on the faces with
the same products with those modes. Green's identity makes Ritz values of these, and the next λ.
The same sum over the faces, taken in absolute values, bounds the distance from λ to a true value.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...clock import OutOfTime
from ...linalg.dense import squares_of
from ...spaces.subdomain import Subdomain
from ..linear import STALLED_MESSAGE
from ..rounds import Rounds
from .exact_mass import Samples, exact_products
from .green import green_terms
from .search import Search
from .spectrum import Spectrum, magnified
from .tuning import Tuned, Tuner, Unsuited, least_misfits

# Values form a cluster while their gaps are below this multiple of their errors.
CLUSTERED = 3.0
# A polished mode differs from the rough ones by less than this share, or it is another mode.
SAME_MODE = 0.3
# A Ritz value's error is at most this share of the bound, for the rules on the faces are made for
# fitting, not for integrals. The largest share seen is 0.03.
LEFT_SHARE = 0.2
# While λ moves by this share of the bound, it is at fault and not the features.
DETUNED = 0.1
# The iterations that one value may take.
MOST_ITERATIONS = 12
# Values that differ by less than this share of their error are found together.
TOGETHER = 0.1
# The norms of the modes are integrated to no finer a relative error than this.
FINEST_NORM = 1e-8
# After a value has stalled above this relative error, the rest are left to plain features.
HARD_TO_BEAT = 1e-6
# No bound is below this share of its value.
ROUNDING = 1e-13


def polished(
    rough: Spectrum, errors: Array, search: Search, tuner: Tuner, rounds: Rounds
) -> Spectrum:
    """Return the values that were asked for, from these and the guards with their absolute
    `errors`. If features or time fail, some remain short of the tolerance."""
    polisher = _Polisher(rough, errors.copy(), search, tuner, rounds)
    labels = np.append(0, np.cumsum(np.diff(rough.values) > CLUSTERED * (errors[1:] + errors[:-1])))
    values, errors, has_stalled = polisher.values, polisher.errors, np.zeros(len(labels), bool)
    with suppress(Unsuited, OutOfTime):
        while (is_short := (errors > search.allowed(values, errors)) & ~has_stalled).any():
            members = np.flatnonzero(labels == labels[is_short.argmax()])
            has_stalled[members] = not polisher.cluster(members)
            if (errors > HARD_TO_BEAT * search.sizes(values, errors))[has_stalled].any():
                break
    asked = np.argsort(search.distances(values), kind="stable")[: search.count]
    asked = asked[np.argsort(values[asked], kind="stable")]
    return Spectrum(
        values[asked],
        (errors / search.sizes(values, errors))[asked],
        [polisher.fields[n] for n in asked],
        polisher.field_errors[asked],
        *max(polisher.sizes, default=(rough.unknowns, rough.subdomains)),
        STALLED_MESSAGE * bool((errors > search.allowed(values, errors)).any()),
    )


@dataclass(frozen=True)
class _Ritz:
    """Ritz `values` by rising size, with `bounds` (subdomains, k) on their distances from λ.

    The `vectors` have the products I with the columns `held`. `strays` gives each one's relative
    distance from the rough modes.
    """

    tuned: Tuned
    values: Array
    bounds: Array
    vectors: Array
    held: Array
    strays: Array

    @property
    def errors(self) -> Array:
        return self.bounds.sum(axis=0) * np.clip(self.strays, LEFT_SHARE, 1.0)


class _Polisher:
    """Its `values`, `fields` and their errors start as the rough ones."""

    def __init__(
        self, rough: Spectrum, errors: Array, search: Search, tuner: Tuner, rounds: Rounds
    ) -> None:
        self.search, self.tuner, self.rounds = search, tuner, rounds
        self.values, self.errors, self._reaches = rough.values.copy(), errors, CLUSTERED * errors
        self.fields, self.field_errors = list(rough.fields), rough.field_errors.copy()
        self.sizes: list[tuple[int, int]] = []
        self._samples = Samples(search.pencil.problem, rough.fields)

    def cluster(self, members: Array) -> bool:
        """Polish all the members or none, since the rough modes of a cluster are mixed. Return
        whether they are good enough."""
        allowed = self.search.allowed(self.values, self.errors)[members].min()
        found: list[tuple[_Ritz, Array]] = []
        values, first = self.values[members], 0
        like: list[Subdomain] | None = None
        while first < len(members):
            ritz, places = self._iterate(members, first, float(values[first]), like, allowed)
            found.append((ritz, places))
            values, like, first = ritz.values, ritz.tuned.subdomains, int(places[-1]) + 1
        kept = [(ritz, places, self._orthonormal(ritz, places)) for ritz, places in found]
        for ritz, places, _ in kept:
            self.values[members[places]] = ritz.values[places]
            self.errors[members[places]] = ritz.errors[places]
        shift, accuracy = self.search.shift, max(self.search.tol, FINEST_NORM)
        gains = magnified(self.values, self.errors, shift) / np.abs(self.values - shift)
        for ritz, places, vectors in kept:
            system = ritz.tuned.levels.system
            self.sizes.append((system.unknowns, len(system.spaces)))
            for place, n, vector in zip(places, members[places], vectors.T, strict=True):
                self.fields[n] = system.field(vector, gains[n] * ritz.bounds[:, place])
                self.field_errors[n] = gains[n] * ritz.bounds[:, place].sum() + accuracy
        self.rounds.clock.charge("estimate")
        return bool(self.errors[members].max() <= allowed)

    def _iterate(
        self, members: Array, first: int, value: float, like: list[Subdomain] | None, allowed: float
    ) -> tuple[_Ritz, Array]:
        """Find the member at the place `first`. Return the places of those that came with it."""
        size, (least, best) = allowed / self.search.tol, (self.errors[members[first]], None)
        with suppress(Unsuited):
            for _ in range(MOST_ITERATIONS):
                ritz = self._ritz(self.tuner(value, like), value, members)
                system, errors = ritz.tuned.levels.system, ritz.errors
                self.rounds.record(system.unknowns, len(system.spaces), float(errors[first] / size))
                gaps = ritz.values[first:] - ritz.values[first]
                places = first + np.flatnonzero(gaps < TOGETHER * max(allowed, errors[first]))
                worst, away = places[errors[places].argmax()], self.values[members[first]]
                if abs(ritz.values[first] - away) > self._reaches[members].max() + errors[first]:
                    break
                if errors[worst] < least and ritz.strays[places].max() < SAME_MODE:
                    least, best = errors[worst], (ritz, places)
                if errors[worst] <= self.tuner.tol * size:
                    break
                like = ritz.tuned.subdomains
                if abs(ritz.values[worst] - value) < DETUNED * ritz.bounds[:, worst].sum():
                    indicators = LEFT_SHARE * ritz.bounds[:, worst] / size
                    like = ritz.tuned.refined(ritz.held, worst, indicators, self.tuner.tol)
                    self.rounds.clock.charge("refine")
                value = float(ritz.values[first])
        if best is None:
            raise Unsuited
        return best

    def _ritz(self, tuned: Tuned, value: float, members: Array) -> _Ritz:
        system = tuned.levels.system
        self.rounds.clock.charge("assemble")
        features, modes = self._samples(system, members)
        held = features.T @ np.linalg.pinv(modes).T
        vectors = least_misfits(tuned.levels.fine, held)
        misfits, duals, owners = green_terms(tuned.scheme, system, vectors)
        products = duals.T @ misfits
        moves, turn = np.linalg.eigh((products + products.T) / 2)
        bounds = np.zeros((len(system.spaces), len(moves)))
        bounds += ROUNDING * abs(value) / len(bounds)
        np.add.at(bounds, owners, np.abs((misfits @ turn) * (duals @ turn)))
        vectors, modes = vectors @ turn, modes @ turn
        strays = np.sqrt(squares_of(features @ vectors - modes) / squares_of(modes))
        self.rounds.clock.charge("solve")
        return _Ritz(tuned, value + moves, bounds, vectors, held @ turn, strays)

    def _orthonormal(self, ritz: _Ritz, places: Array) -> Array:
        problem, vectors = self.search.pencil.problem, ritz.vectors[:, places]
        accuracy = max(self.search.tol, FINEST_NORM)
        products = exact_products(problem, ritz.tuned.levels.system, vectors, accuracy)
        return np.asarray(np.linalg.solve(np.linalg.cholesky(products), vectors.T).T)
