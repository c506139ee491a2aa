"""A run's few directions in a large space, found with one factorisation.

With B the rows of a + shift * m, M those of m, and R = shift * B⁺ M, the problem reads

    u = B⁺ l(t) + R (u - u' / shift).

It is projected on a Krylov space of R, which grows along the residual of the projected solution.
"""

import numpy as np
from scipy.sparse import csr_array

from ...adaptivity.levels import Levels
from ...arrays import Array
from ...assembly.discretization import DiscreteSystem
from ...linalg.dense import adjoint
from ..inverse import Inverse
from .radau import WEIGHTS, Model, Path

# This many random combinations of a function's coordinates give its norm to about a tenth.
SKETCHED = 48
# A direction that adds less than this share is rounding.
DEPENDENT = 1e-13
# An enrichment adds at least this many directions, and this share of those that are there.
LEAST_ADDED, LEAST_GROWTH = 6, 0.3
# Each application of R is expected to lower the residual by this factor.
EXPECTED_FALL = 0.2
# A solve may leave this share of the aim. A run magnifies it by its length times the shift.
SOLVE_SHARE = 1e-5


class Sketch:
    """Stands for the L2 norm of each component by a few numbers."""

    def __init__(self, system: DiscreteSystem) -> None:
        self.count = count = sum(map(len, system.modal(np.zeros(system.matrix.shape[1]))))
        noise = np.random.default_rng(0).normal(size=(SKETCHED, count))
        self._matrix = noise / SKETCHED**0.5 if count > SKETCHED else np.eye(count)

    def __call__(self, coordinates: Array) -> Array:
        """Turn (components, coordinates, n) into (components, few, n)."""
        return self._matrix @ coordinates


def coordinates_of(system: DiscreteSystem, vectors: Array) -> Array:
    """Return (components, coordinates, n), orthonormal in L2."""
    modal = np.vstack(system.modal(vectors))
    return np.ascontiguousarray(modal.reshape(len(modal), system.size, -1).swapaxes(0, 1))


def step_norms(sketches: Array) -> Array:
    """Return the root mean squares (components, steps) of (components, few, steps, stages)."""
    return np.sqrt((np.abs(sketches) ** 2).sum(axis=1) @ WEIGHTS)


class _Growing:
    """Appends along a last axis without copying what is there each time."""

    def __init__(self) -> None:
        self._stores: dict[str, Array] = {}

    def __call__(self, name: str, old: Array, new: Array) -> Array:
        used, needed = old.shape[-1], old.shape[-1] + new.shape[-1]
        store, dtype = self._stores.get(name), np.result_type(old, new)
        if store is None or store.shape[-1] < needed or store.dtype != dtype:
            store = np.moveaxis(np.empty((2 * needed, *old.shape[:-1]), dtype), 0, -1)
            store[..., :used], self._stores[name] = old, store
        store[..., used:needed] = new
        return store[..., :needed]


class Images:
    """What one level makes of some right sides: `vectors`, and their measures."""

    def __init__(self, inverse: Inverse, sketch: Sketch) -> None:
        self.system, self.inverse, self.sketch = inverse.system, inverse, sketch
        self.vectors = np.zeros((self.system.matrix.shape[1], 0))
        self.coordinates = np.zeros((self.system.size, sketch.count, 0))
        self.sketches, self._grown = sketch(self.coordinates), _Growing()

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def add(self, targets: Array) -> None:
        if targets.shape[1]:
            vectors = self.inverse(targets)
            coordinates = coordinates_of(self.system, vectors)
            self.vectors = self._grown("vectors", self.vectors, vectors)
            self.coordinates = self._grown("coordinates", self.coordinates, coordinates)
            self.sketches = np.dstack([self.sketches, self.sketch(coordinates)])


class Response:
    """One level's solutions for the basis of the `loads`, and for that of the `states`."""

    def __init__(self, inverse: Inverse, sketch: Sketch) -> None:
        self.loads, self.states = Images(inverse, sketch), Images(inverse, sketch)

    def along(self, path: Path, what: str = "sketches") -> Array:
        """Return the `vectors` or `sketches` (..., steps, stages) of a solution."""
        return _combined(getattr(self.loads, what), getattr(self.states, what), path)


class Reduction:
    """`mass` holds the rows of shift * m. The basis is orthonormal in L2 with `weights` per
    component, which are zero for one that m does not read, and must be set before it grows."""

    def __init__(
        self, levels: Levels, mass: csr_array, shift: float, sketch: Sketch, aim: float
    ) -> None:
        """The solution may have the relative error `aim`."""
        self.levels, self.system, self.mass = levels, levels.system, mass
        self.shift, self.sketch = shift, sketch
        self.fine = Response(Inverse(self.system, levels.fine, SOLVE_SHARE * aim), sketch)
        self.weights = np.ones(self.system.size)
        self._loads, self.basis = (np.zeros((n, 0)) for n in self.system.matrix.shape)
        self._weighed = np.zeros((np.prod(self.fine.loads.coordinates.shape[:2]), 0))
        self.sketches, self._grown = self.fine.loads.sketches, _Growing()
        self._coarse = Response(Inverse(self.system, levels.coarse, SOLVE_SHARE * aim), sketch)

    def __len__(self) -> int:
        return self.basis.shape[1]

    def amplitudes(self, targets: Array, floor: float) -> Array:
        """Return right sides in the basis of the loads, which grows until it misses no more of
        any than the `floor`."""
        known = self._loads.shape[1]
        rest = targets - self._loads @ (adjoint(self._loads) @ targets)
        while np.linalg.norm(rest, axis=0).max() > floor:
            new = rest @ _orthonormalising(rest, floor / 2)
            new = new - self._loads @ (adjoint(self._loads) @ new)
            new = new @ _orthonormalising(new, 0.5)
            if not new.size:
                break
            self._loads = np.hstack([self._loads, new])
            rest = rest - new @ (adjoint(new) @ rest)
        self.fine.loads.add(self._loads[:, known:])
        return adjoint(self._loads) @ targets

    def extend(self, vectors: Array, coordinates: Array | None = None) -> int:
        """Add the directions of some vectors, the weightiest first. Return how many are new."""
        # Twice, with fresh coordinates, as the first pass may cancel many digits.
        for is_first in (True, False):
            if coordinates is None or not is_first:
                coordinates = coordinates_of(self.system, vectors)
            weighed = self._weigh(coordinates)
            known = adjoint(self._weighed) @ weighed
            floor = DEPENDENT * float(np.linalg.norm(weighed)) if is_first else 0.5
            weighed = weighed - self._weighed @ known
            change = _orthonormalising(weighed, floor, is_first)
            if not change.size:
                return 0
            vectors = (vectors - self.basis @ known) @ change
        assert coordinates is not None
        sketches = (self.sketch(coordinates) - self.sketches @ known) @ change
        self.fine.states.add(self.mass @ vectors)
        self.basis = self._grown("basis", self.basis, vectors)
        self._weighed = self._grown("weighed", self._weighed, weighed @ change)
        self.sketches = np.dstack([self.sketches, sketches])
        return int(vectors.shape[1])

    def state_of(self, vector: Array) -> Array:
        return (adjoint(self._weighed) @ self._weigh(coordinates_of(self.system, vector)))[:, 0]

    def projected(self, response: Response) -> tuple[Array, Array]:
        """Return the images of the loads and of the states, in the basis."""
        loads, states = (
            adjoint(self._weighed) @ self._weigh(images.coordinates)
            for images in (response.loads, response.states)
        )
        return loads, states

    def model(self, projected: tuple[Array, Array], length: float) -> Model:
        return Model(projected[1], projected[0], self.shift, length)

    def coarse(self) -> Response:
        response = self._coarse
        response.loads.add(self._loads[:, len(response.loads) :])
        response.states.add(self.mass @ self.basis[:, len(response.states) :])
        return response

    def residuals(self, path: Path) -> Array:
        """Return those of the rows (rows, steps) along a path with one stage."""
        targets = self._loads[:, : len(path.loads)] @ path.loads
        targets = targets + self.mass @ (self.basis[:, : len(path.drive)] @ path.drive)
        return targets - self.system.matrix.times(self.fine.along(path, "vectors"))

    def missed(self, projected: tuple[Array, Array], path: Path) -> Array:
        """Return the sketches of the residual that lies outside the basis."""
        loads, states = (
            (images.sketches - self.sketches @ inside) * (self.weights > 0)[:, None, None]
            for images, inside in zip((self.fine.loads, self.fine.states), projected, strict=True)
        )
        return _combined(loads, states, path)

    def enrich(self, path: Path, excess: Array, factors: Array) -> int:
        """Grow along a path's residual. `excess` holds its sketches in units of what is allowed,
        which took `factors` (steps,)."""
        rows = excess.reshape(-1, excess[0, 0].size)
        left, sizes, _ = np.linalg.svd(rows @ adjoint(rows), hermitian=True)
        peaks = np.abs(adjoint(left) @ rows).max(axis=1)
        count = min(max(int((peaks > 0.3).sum()), 1), SKETCHED // 2, int((sizes > 0).sum()))
        mix = (adjoint(rows) @ left[:, :count]).reshape(len(factors), -1, count)
        mix = (mix * factors[:, None, None] / np.sqrt(sizes[:count])).reshape(-1, count)
        loads, drive = (a.reshape(len(a), len(mix)) @ mix for a in (path.loads, path.drive))
        vectors = self.fine.loads.vectors[:, : len(loads)] @ loads
        vectors = vectors + self.fine.states.vectors[:, : len(drive)] @ drive
        known, peaks = len(self), np.sort(peaks[:count])[::-1]
        wanted = max(LEAST_ADDED, LEAST_GROWTH * known)
        coordinates = None
        while count and (added := self.extend(vectors, coordinates)):
            peaks = peaks[:added] * EXPECTED_FALL
            count = int((peaks > 0.3).sum()) * (len(self) - known < 3 * wanted)
            if len(self) - known < wanted:
                count = max(count, (added + 1) // 2)
            vectors, coordinates = (
                images[..., -added:][..., :count] * (peaks / peaks[0])[:count]
                for images in (self.fine.states.vectors, self.fine.states.coordinates)
            )
        return len(self) - known

    def _weigh(self, coordinates: Array) -> Array:
        weighed = self.weights[:, None, None] * coordinates
        return weighed.reshape(len(self._weighed), coordinates.shape[2])


def _combined(loads: Array, states: Array, path: Path) -> Array:
    """A path may be older than the last columns."""
    return np.tensordot(loads[..., : len(path.loads)], path.loads, 1) + np.tensordot(
        states[..., : len(path.drive)], path.drive, 1
    )


def _orthonormalising(columns: Array, floor: float, by_weight: bool = True) -> Array:
    """Return the matrix that turns columns into their orthonormal directions above a floor.

    These come `by_weight`, or else as near to the columns as they can be.
    """
    squares, directions = np.linalg.eigh(adjoint(columns) @ columns)
    # A Gram matrix holds only half the digits.
    kept = np.flatnonzero(squares > max(floor**2, 1e-14 * squares[-1], 1e-300))[::-1]
    change = directions[:, kept] / np.sqrt(squares[kept])
    return (
        change if by_weight or len(kept) < len(squares) else change @ adjoint(directions[:, kept])
    )
