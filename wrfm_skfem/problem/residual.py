"""Nonlinear terms r(u; v): their values and derivatives at points, for a given u there.

A jet is an array (components, 1 + dim, n) of values and gradients. The flux of a term is the jet
that multiplies the jet of v.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from skfem import DiscreteField

from ..arrays import Array
from ..domain.points import Points
from ..errors import WRFMError
from .extra import Extra
from .forms import Coefficients, Term

# An imaginary step loses no digits to cancellation, so it can be far below rounding. Its cube
# underflows, so that the derivative of u^3 at zero is zero.
COMPLEX_STEP = 1e-120
# The relative step of central differences, which balances their rounding and truncation.
DIFFERENCE_STEP = 6e-6
# Values and slopes of the states at which a form is tried: both signs, and both sides of one.
TRIAL_STATES = ((0.6, 0.05), (-0.6, 0.05), (2.5, 0.05), (400.0, 0.05), (0.6, 2.0), (1e-3, 1e-4))
# Points in one call of a form, whose temporary arrays then stay in the cache.
POINTS_PER_CALL = 4096


class ResidualTerm(Term):
    """A nonlinear form. Asked for `coefficients`, it answers as its derivative at an arbitrary
    state, which shows what it couples and where its data jump."""

    def flux(self, points: Points, jet: Array, t: float | None) -> Array:
        """Return the flux at a state. It may hold NaN, where the state is not admissible."""
        parts = [self._flux(some, jet[..., run], t) for some, run in _runs(points)]
        return np.concatenate(parts, axis=-1)

    def jacobian(self, points: Points, jet: Array, t: float | None) -> Array:
        """Return the derivative (a, i, b, j, n) of the flux (a, i) by the jet (b, j)."""
        parts = [self._jacobian(some, jet[..., run], t) for some, run in _runs(points)]
        return np.concatenate(parts, axis=-1)

    def along(self, points: Points, jet: Array, direction: Array, t: float | None) -> Array:
        """Return the `jacobian` times a jet."""
        parts = [
            self._along(some, jet[..., run], direction[..., run], t) for some, run in _runs(points)
        ]
        return np.concatenate(parts, axis=-1)

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        jet = np.broadcast_to(self.state, (*self.state.shape[:2], len(points)))
        return sparse(np.nan_to_num(self.jacobian(points, jet, t), nan=1.0, posinf=1.0, neginf=1.0))

    def _flux(self, points: Points, jet: Array, t: float | None) -> Array:
        units = np.eye(jet.shape[0] * jet.shape[1])[..., None]
        return self._tested(points, jet, units, t).reshape(jet.shape)

    def _jacobian(self, points: Points, jet: Array, t: float | None) -> Array:
        columns = []
        for index in np.ndindex(jet.shape[:2]):
            unit = np.zeros((*jet.shape[:2], 1))
            unit[index] = 1.0
            if self._is_analytic and not np.iscomplexobj(jet):
                columns.append(self._along(points, jet, unit, t))
                continue
            # A gradient that vanishes along one axis takes its size from the others.
            size = np.abs(jet[index[0], 1:] if index[1] else jet[index[0], :1]).max(axis=0)
            step = DIFFERENCE_STEP * (size + 1e-3 * (size.max(initial=0.0) or 1.0))
            column = self._difference(points, jet, unit, step, t)
            if np.iscomplexobj(jet):
                # The complex-linear part, since a term such as |u|^2 u has no other derivative.
                column = (column + self._difference(points, jet, unit, 1j * step, t)) / 2
            columns.append(column)
        return np.stack(columns, axis=2).reshape(*jet.shape[:2], *jet.shape)

    def _along(self, points: Points, jet: Array, direction: Array, t: float | None) -> Array:
        if self._is_analytic and not (np.iscomplexobj(jet) or np.iscomplexobj(direction)):
            return self._flux(points, jet + COMPLEX_STEP * 1j * direction, t).imag / COMPLEX_STEP
        return np.einsum("aibjn,bjn->ain", self._jacobian(points, jet, t), direction)

    def _difference(
        self, points: Points, jet: Array, unit: Array, step: Array, t: float | None
    ) -> Array:
        ahead, behind = (self._flux(points, jet + sign * step * unit, t) for sign in (1, -1))
        with np.errstate(all="ignore"):
            slope = (ahead - behind) / (2 * step)
            if not np.isfinite(slope).all():
                # At the edge of the admissible states, one side must do.
                here = self._flux(points, jet, t)
                side = np.where(np.isfinite(ahead), ahead - here, here - behind) / step
                slope = np.where(np.isfinite(slope), slope, side)
        return slope

    def _tested(self, points: Points, jet: Array, tests: Array, t: float | None) -> Array:
        """Return the form (rows, n) at one state, for tests (entries of a jet, rows, 1 or n)."""
        rows, count = tests.shape[1], len(points)
        jets = [jet.reshape(-1, 1, count), tests]
        if not self._broadcasts:
            jets = [np.broadcast_to(each, (len(each), rows, count)) for each in jets]
        # Copies, since a form may add the identity to a gradient in place.
        fields = [self._fields(each.copy()) for each in jets]
        extra = Extra(self, points, t, 1 if self._broadcasts else rows)
        with np.errstate(all="ignore"):
            result = np.asarray(self._guarded(self._integrand, *fields, extra))
        while result.ndim > 2 and result.shape[0] == 1:
            result = result[0]
        if result.shape not in ((), (rows, 1), (rows, count), (1, count)) or result.dtype == object:
            raise self._wrong_shape(result.shape, (rows, count))
        with np.errstate(all="ignore"):
            return np.broadcast_to(result * (1.0 * self.scale), (rows, count))

    def _integrand(self, u: list[DiscreteField], v: list[DiscreteField], extra: Extra) -> Any:
        return self.form.form(*u, *v, extra)

    def _guarded(self, function: Any, *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except (WRFMError, MemoryError):
            raise
        except Exception as error:
            raise WRFMError(
                f"{self.name} failed: {error!r}. A nonlinear form takes (u, v, w), an energy "
                "takes (u, w), and a system needs components= to match. It may use values and "
                "first derivatives, and must work on arrays: use np.where in place of `if`."
            ) from error

    def _wrong_shape(self, found: tuple[int, ...], wanted: tuple[int, ...]) -> WRFMError:
        return WRFMError(
            f"{self.name} has the wrong shape: it must return one number per point, but gave "
            f"{found} for fields of shape {wanted}. Is a `return`, a dot() or a ddot() missing?"
        )

    def _check(self, probe: Points, t: float | None) -> None:
        """Refuse a form that is not linear in v, and find how to call and derive it fast."""
        self.bilinear, self._is_analytic = True, False
        shape, rng = self._shape[:2], np.random.default_rng(0)
        states = [
            np.array([value] + [slope] * (shape[1] - 1))[:, None] * rng.uniform(0.7, 1, (*shape, 1))
            for value, slope in TRIAL_STATES
        ]
        probe = probe[:: -(-len(probe) // 64)]
        jets = [np.repeat(state, len(probe), axis=-1) for state in states]
        finite = [np.isfinite(self._flux(probe, jet, t)).mean() for jet in jets]
        if not max(finite):
            raise WRFMError(
                f"{self.name} gives NaN or infinity for every u that was tried. Check its data."
            )
        self.state: Array = states[int(np.argmax(finite))]
        jets = [jet for jet, share in zip(jets, finite, strict=True) if share]
        # Small and large tests, so that neither a constant nor a power can hide.
        tests = rng.normal(size=(shape[0] * shape[1], 3, len(probe))) * [[1e-4], [1.0], [1e4]]
        actual = [self._tested(probe, jet, tests, t) for jet in jets]
        for self._broadcasts in (True, False):  # noqa: B020
            try:
                pairs = zip(jets, actual, strict=True)
                if all(_is_sum(self._flux(probe, jet, t), tests, form) for jet, form in pairs):
                    break
            except WRFMError:
                if not self._broadcasts:
                    raise
        else:
            raise WRFMError(
                f"{self.name} is not linear in v: each summand needs the test function v once. "
                "Only u may enter in any way."
            )
        # NaN shows whether the form reads the gradient of v, even where its factor is zero.
        marked = np.ones((*shape, 1, len(probe)))
        marked[:, 1:] = np.nan
        self.has_flux = any(
            (
                np.isnan(self._tested(probe, jet, marked.reshape(-1, 1, len(probe)), t))
                & np.isfinite(form)
            ).any()
            for jet, form in zip(jets, actual, strict=True)
        )
        self._is_analytic = self._takes_complex_steps(probe, jets, t)

    def _takes_complex_steps(self, probe: Points, jets: list[Array], t: float | None) -> bool:
        """Whether an imaginary step gives the derivative. With abs() or a norm it does not."""
        differences = [self._jacobian(probe, jet, t) for jet in jets]
        if any(map(np.iscomplexobj, differences)):
            return False
        self._is_analytic = True
        try:
            with warnings.catch_warnings(action="error"):
                exact = [self._jacobian(probe, jet, t) for jet in jets]
        except WRFMError:
            return False
        for jet, rough, fine in zip(jets, differences, exact, strict=True):
            with np.errstate(all="ignore"):
                noise = 1e-9 * np.abs(self._flux(probe, jet, t))[:, :, None, None] / np.abs(jet)
                if (np.abs(rough - fine) > 1e-4 * np.abs(fine) + noise).any():
                    return False
        return True


def sparse(table: Array) -> Coefficients:
    """Turn a table (..., n) into coefficients: without its zeros, and with numbers if constant."""
    flat, keys = table.reshape(-1, table.shape[-1]), list(np.ndindex(table.shape[:-1]))
    varies = (flat != flat[:, :1]).any(axis=1)
    return {
        keys[row]: flat[row] if varies[row] else flat[row, 0].item()
        for row in np.flatnonzero(varies | flat[:, :1].any(axis=1))
    }


def _is_sum(flux: Array, tests: Array, actual: Array) -> bool:
    with np.errstate(all="ignore"):
        parts = flux.reshape(len(tests), 1, -1) * tests
        return not (np.abs(parts.sum(axis=0) - actual) > 1e-9 * np.abs(parts).sum(axis=0)).any()


def _runs(points: Points) -> Iterator[tuple[Points, slice]]:
    if len(points) <= POINTS_PER_CALL:
        yield points, slice(None)
        return
    for start in range(0, len(points), POINTS_PER_CALL):
        run = slice(start, start + POINTS_PER_CALL)
        yield points[run], run
