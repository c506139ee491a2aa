"""scikit-fem forms turned into coefficients, by calling them with unit fields."""

from functools import cache
from numbers import Number
from typing import Any

import numpy as np
from skfem import BilinearForm, DiscreteField

from ..arrays import Array
from ..domain.points import Points, Quadrature
from ..errors import WRFMError, warn
from ..quadrature.poles import almost_everywhere
from .data import Function, require_finite, stack
from .extra import Extra
from .parameters import advice_on_failure, as_parameter
from .terms import Placed, form_name

# Keys are (a, i, b, j) for the factor of d_i v_a d_j u_b, and (a, i) for that of d_i v_a. Index 0
# stands for the value. A missing key is zero; a value is a number, or an array over the points.
Coefficients = dict[tuple[int, ...], Any]

# Entries that one call of a form may produce, which bounds its temporary arrays.
ENTRIES_PER_CALL = 2**21


def _unit_jets(shape: tuple[int, ...]) -> list[Array]:
    """They are made anew for each call, since a form may work in place."""
    return [jet.copy() for jet in _units(shape[0] * shape[1], len(shape) > 2)]


@cache
def _units(size: int, bilinear: bool) -> list[Array]:
    units = np.eye(size)[..., None]
    return [np.tile(units, (size, 1)), np.repeat(units, size, axis=1)] if bilinear else [units]


class Term:
    """A form on the cells or facets in `mask` (None for all cells).

    `layout` gives the number of components of each field. `probe` holds points where the form
    is first tried and checked, and `stated` what a linear one gave there. `was_nonzero` tells
    whether any sample so far has met the term.
    """

    was_nonzero = False
    stated: Coefficients | None = None

    def __init__(
        self,
        placed: Placed,
        mask: Array | None,
        layout: tuple[int, ...],
        quadrature: Quadrature,
        probe: Points,
        t: float | None,
    ) -> None:
        self.form, self.mask, self.layout, self.quadrature = placed.form, mask, layout, quadrature
        self.scale = placed.scale
        self.bilinear = isinstance(placed.form, BilinearForm)
        self.on_facets = placed.facets is not None
        self.name = f"The form {form_name(placed.form)}"
        facets = int(mask.sum()) if self.on_facets and mask is not None else None
        self.parameters = {
            key: as_parameter(key, value, quadrature.mesh.nelements, facets)
            for key, value in {**placed.form.params, **placed.parameters}.items()
        }
        if t is not None and "t" in self.parameters:
            warn(f"{self.name} has a parameter t, which is ignored: w.t is the time. Rename it.")
        self.varies_in_space = self.varies_in_time = False
        # Whether it depends on the cell or the normal, beside x.
        self.reads_cells = self.reads_normals = False
        self._shape = (sum(layout), quadrature.dim + 1) * (1 + self.bilinear)
        self._keys = list(np.ndindex(self._shape))
        self._constant: Coefficients | None = None
        self._broadcasts = False
        self.probe = probe
        self._check(probe, t)

    def coefficients(self, points: Points, t: float | None = None) -> Coefficients:
        """Return the coefficients at the points, whatever the mask."""
        if self._constant is not None:
            return self._constant
        step = max(ENTRIES_PER_CALL // len(self._keys), 1)
        if len(points) > step:
            chunks = [points[start : start + step] for start in range(0, len(points), step)]
            return concatenate([self.coefficients(c, t) for c in chunks], [len(c) for c in chunks])
        return self._nonzero(self._tabulate(points, t), points, t)

    def _nonzero(self, table: Array, points: Points, t: float | None) -> Coefficients:
        if not np.isfinite(table).all():
            table = almost_everywhere(
                table, points.x, lambda i, x: self._tabulate(points[i].moved(x), t)
            )
            require_finite(table, points.x, self.name)
        rows = zip(table[:, 0].tolist(), (table != table[:, :1]).any(axis=1).tolist(), strict=True)
        found = {
            self._keys[row]: table[row].copy() if varies else first
            for row, (first, varies) in enumerate(rows)
            if varies or first
        }
        self.was_nonzero |= bool(found)
        return found

    def offers(self, name: str, t: float | None) -> bool:
        """Return whether `w.name` has a value."""
        given = {"x": True, "h": True, "n": self.on_facets, "t": t is not None}
        return name in self.parameters or given.get(name, False)

    def parameter(self, name: str, points: Points, t: float | None) -> Any:
        """Return `w.name`: a number, or a `DiscreteField` (..., n) over the points."""
        if name == "t" and t is not None:
            self.varies_in_time = True
            return t
        value = self.parameters.get(name)
        if isinstance(value, Number | tuple):
            return value
        self.varies_in_space = True
        if isinstance(value, Function):
            return self._evaluate_function(value, points, t)
        self.reads_cells |= value is not None or name == "h"
        self.reads_normals |= name == "n"
        if value is not None:
            if np.shape(value)[-1:] != (self.quadrature.mesh.nelements,):
                raise WRFMError(
                    f"The parameter {name!r} has the wrong shape, {np.shape(value)}. Give a "
                    "number, a callable of x, a solution, or one value per cell. Nodal values "
                    "go through wrfm.from_fem(basis, x)."
                )
            return DiscreteField(np.asarray(value)[..., points.cells])
        if name == "x":
            return DiscreteField(points.x)
        if name == "h":
            return DiscreteField(self.quadrature.cell_sizes[points.cells])
        if name == "n" and self.on_facets:
            return DiscreteField(points.normals)
        hint = {
            "n": "Normals exist on facets: use wrfm.on(form, facets=...).",
            "idx": "jump() belongs to discontinuous elements, and here u is continuous. To let it "
            "jump across facets, add the term wrfm.Interface(facets, conductance=...).",
            "t": "Give the problem mass=, initial= and time=.",
        }.get(name, f"Pass it with wrfm.on(form, {name}=...).")
        raise WRFMError(f"{self.name} reads w.{name}, which has no value here. {hint}")

    def _evaluate_function(self, function: Function, points: Points, t: float | None) -> Any:
        self.varies_in_time |= function.varies_in_time
        result = function(points.x, t)
        try:
            value = stack(result, len(points))
        except ValueError:
            value = np.empty(0)
        if value.shape[-1] != len(points):
            raise WRFMError(
                f"{function.name} has the wrong shape: for x of shape {points.x.shape} its last "
                f"axis must have length {len(points)}."
            )
        value = almost_everywhere(value, points.x, lambda i, x: stack(function(x, t), len(i)))
        require_finite(value, points.x, function.name)
        if not hasattr(function.function, "report"):
            return DiscreteField(value)
        when = {"t": t} if function.varies_in_time else {}
        return DiscreteField(value, function.function.grad(points.x, **when))  # type: ignore[attr-defined]

    def _tabulate(self, points: Points, t: float | None) -> Array:
        """Return (keys, n) or (keys, 1): the form on every combination of unit fields."""
        return self._call(_unit_jets(self._shape), points, t)

    def _call(self, jets: list[Array], points: Points, t: float | None) -> Array:
        """Call the form with fields given as (components * (dim + 1), rows, 1 or n)."""
        rows, count = jets[0].shape[1], len(points)
        if not self._broadcasts:
            jets = [np.broadcast_to(jet, (len(jet), rows, count)).copy() for jet in jets]
        fields = [field for jet in jets for field in self._fields(jet)]
        extra = Extra(self, points, t, 1 if self._broadcasts else rows)
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self.form.form(*fields, extra))
        except (WRFMError, MemoryError):
            raise
        except Exception as error:
            advice = advice_on_failure(error, self.parameters, len(fields))
            raise WRFMError(f"{self.name} failed: {error!r}. {advice}") from error
        while result.ndim > 2 and result.shape[0] == 1:
            result = result[0]
        if result.shape not in ((), (rows, 1), (rows, count), (1, count)) or result.dtype == object:
            raise WRFMError(
                f"{self.name} has the wrong shape: it must return one number per point, but gave "
                f"{result.shape} ({result.dtype}) for fields of shape {(rows, count)}. Is a "
                "`return`, a dot() or a ddot() missing?"
            )
        result = result.astype(np.result_type(result, float), copy=False)
        if self.scale != 1:
            with np.errstate(invalid="ignore"):
                result = self.scale * result
        shape = rows, result.shape[-1] if result.ndim else 1
        return result if result.shape == shape else np.broadcast_to(result, shape)

    def _fields(self, jet: Array) -> list[DiscreteField]:
        jet = jet.reshape(*self._shape[:2], *jet.shape[1:])
        parts = np.split(jet, np.cumsum(self.layout)[:-1]) if len(self.layout) > 1 else [jet]
        return [
            DiscreteField(p[0, 0], p[0, 1:]) if len(p) == 1 else DiscreteField(p[:, 0], p[:, 1:])
            for p in parts
        ]

    def _check(self, probe: Points, t: float | None) -> None:
        """Refuse a form that its coefficients do not reproduce, and find how to call it fast."""
        size, count = self._shape[0] * self._shape[1], len(probe)
        rng = np.random.default_rng(0)
        # Small and large fields, so that neither a constant nor a power can hide.
        amplitudes = np.array([1e-4, 1.0, 1e4])[:, None]
        jets = [rng.normal(size=(size, 3, count)) * amplitudes for _ in range(1 + self.bilinear)]
        actual = self._call(jets, probe, t)
        for self._broadcasts in (True, False):  # noqa: B020
            try:
                table = self._tabulate(probe, t)
            except WRFMError:
                if self._broadcasts:
                    continue
                raise
            products = (jets[1][:, None] * jets[0][None]) if self.bilinear else jets[0]
            finite, self.stated = np.isfinite(table).all(axis=0), self._nonzero(table, probe, t)
            parts = products.reshape(-1, 3, count) * np.where(finite, table, 0)[:, None]
            agrees = np.abs(parts.sum(axis=0) - actual) <= 1e-9 * np.abs(parts).sum(axis=0)
            if (agrees | ~finite).all():
                break
        else:
            kind = "bilinear: each summand needs u once and v once"
            if not self.bilinear:
                kind = "linear: each summand needs v once"
            raise WRFMError(
                f"{self.name} is not {kind}. Put loads in a LinearForm, and a term that is "
                "nonlinear in u in a wrfm.ResidualForm."
            )
        if not (self.varies_in_space or self.varies_in_time):
            self._constant = self.stated


def concatenate(parts: list[Coefficients], counts: list[int]) -> Coefficients:
    """Join the coefficients of consecutive runs of points."""
    joined: Coefficients = {}
    for key in sorted(set().union(*parts)):
        values = [part.get(key, 0.0) for part in parts]
        if all(np.ndim(value) == 0 and value == values[0] for value in values):
            joined[key] = values[0]
        else:
            runs = zip(values, counts, strict=True)
            joined[key] = np.concatenate([np.broadcast_to(value, n) for value, n in runs])
    return joined


def total(terms: list[Term], points: Points, t: float | None = None) -> Coefficients:
    """Sum the coefficients of terms, each where its mask holds."""
    summed: Coefficients = {}
    for term in terms:
        inside = None
        if term.mask is not None:
            inside = term.mask[points.facets if term.on_facets else points.cells]
            if not inside.any():
                continue
            inside = None if inside.all() else inside
        for key, value in term.coefficients(
            points if inside is None else points[inside], t
        ).items():
            if inside is not None:
                spread = np.zeros(len(points), dtype=np.result_type(value))
                spread[inside] = value
                value = spread
            summed[key] = summed[key] + value if key in summed else value
    return summed
