"""Finding out whether a subdomain's operator is constant, and a solution for its load."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from ...arrays import Array
from ...domain.patch import Patch
from ...problem.forms import total
from ...quadrature.adaptive import Data
from ...spaces.exact.operators import ALIKE, Kind, as_tensor, recognise
from ...spaces.exact.polynomials import particular_solution, terms_up_to
from ...spaces.exact.subdomain import Material
from ...spaces.subdomain import Subdomain
from ..scheme import WeakScheme
from ..volume import Volume
from .samples import spread_points

# A first look at so many points turns most varying operators away at little cost.
PROBES = 16
# A load is fitted by polynomials of these degrees in turn, by the number of axes.
LOAD_DEGREES = {1: (8, 20), 2: (6, 13, 20), 3: (5, 10)}
# The misfit of a lower degree could still bend the whole body, or excite a wave.
LEAST_DEGREE = 5
# Free sides and waves make a body answer a misfit so much more than a clamped box does.
CAUTION = 8.0
# The particular solution may exceed the load's degree by this much, where lower terms need it.
EXTRA_DEGREES = {1: 30, 2: 14, 3: 6}
# The fit is damped by this much, since a patch that leaves its box partly empty cannot fix it.
DAMPING = 1e-13
# A load whose rule needs more points than this is cheaper to test than to fit.
MOST_POINTS = 50_000


class ConstantOperator(NamedTuple):
    """What a few points of a patch show: a constant `tensor` of some `kind`, and the `load`
    there."""

    tensor: Array
    kind: Kind
    load: Data

    @property
    def load_varies(self) -> bool:
        return _uniform(self.load) is None


def constant_operator(scheme: WeakScheme, patch: Patch) -> ConstantOperator | None:
    problem = scheme.problem
    points = spread_points(scheme.cutter.chart, patch, PROBES)
    if (operator := _uniform(total(problem.operator, points, None))) is None:
        return None
    tensor = as_tensor(operator, problem.size, problem.dim)
    kind = kind_of(tensor, problem.has_trace)
    return ConstantOperator(tensor, kind, total(problem.load, points, None)) if kind else None


def kind_of(tensor: Array, has_trace: Array) -> Kind | None:
    return _kind_of(tensor.tobytes(), tensor.dtype.char, tensor.shape, tuple(has_trace))


def material_of(
    scheme: WeakScheme, patch: Patch, operator: ConstantOperator, accuracy: float
) -> Material | None:
    """Return the material, if the operator stays constant on a closer look, and polynomials fit
    the load well enough for a relative `accuracy` of the solution."""
    problem, (tensor, kind, load) = scheme.problem, operator
    varies = any(term.varies_in_space for term in problem.operator + problem.load)
    varies |= scheme.survey.by_cells
    earlier = np.inf
    for degree in LOAD_DEGREES[problem.dim]:
        if varies:
            volume = _volume(scheme, patch, degree)
            if _uniform(volume.operator) is None:
                return None
            load = volume.first_load
        flux = _uniform({key: value for key, value in load.items() if key[1]})
        if flux is None:
            return None
        load_flux = _table(flux, (problem.size, problem.dim + 1))[:, 1:]
        values = {key[:1]: value for key, value in load.items() if not key[1]}
        if (level := _uniform(values)) is not None:
            series = _table(level, (problem.size,))[:, None]
            return _with_particular(tensor, kind, load_flux, patch, series, 0, 0.0, 0.0)
        shape = problem.size, len(volume.region.points)
        if shape[1] > MOST_POINTS:
            return None
        table = np.array(
            [np.broadcast_to(values.get((a,), 0.0), shape[1]) for a in range(shape[0])]
        )
        sizes = (scheme.survey.typical.get(("load", a, 0), 0.0) for a in range(problem.size))
        typical = max(sizes) or float(np.abs(table).mean())
        series, degree, misfit = _fit(volume, table, degree, accuracy * typical)
        if misfit <= accuracy * typical * _smoothing(degree):
            left = CAUTION * misfit / _smoothing(degree)
            left += np.linalg.norm(volume.quadrature_errors) / volume.measure
            allowed = accuracy * typical
            return _with_particular(tensor, kind, load_flux, patch, series, degree, left, allowed)
        if misfit > earlier / 10:
            break
        earlier = misfit
    return None


def _smoothing(degree: Any) -> Any:
    """A misfit that is orthogonal to the polynomials up to a degree moves the solution so many
    times less than a uniform load of its size."""
    return 1 + degree**2 / 4


def _volume(scheme: WeakScheme, patch: Patch, degree: int) -> Volume:
    subdomain = Subdomain(patch, 1).with_degree(degree - 2)
    facets = scheme.facet_data([subdomain], None)
    return Volume(scheme.survey, subdomain, facets.order, None)


def _fit(volume: Volume, table: Array, highest: int, allowed: float) -> tuple[Array, int, float]:
    """Return the series of least degree that is good enough, or else of the highest, with its
    degree and the root mean square of its misfit."""
    region = volume.region
    terms, roots = terms_up_to(highest, len(region.xi)), np.sqrt(np.abs(region.weights))
    count = len(terms)
    rows = roots[:, None] * np.hstack([terms.values(region.xi).T, table.T])
    upper = qr(np.vstack([rows, DAMPING * np.eye(count, rows.shape[1])]), mode="r")[0]
    squares = (np.abs(upper[: rows.shape[1], count:]) ** 2).sum(axis=1)
    degrees = np.arange(highest + 1)
    ends = np.searchsorted(terms.total_degrees, degrees, side="right")
    misfits = np.sqrt(np.cumsum(squares[::-1])[::-1][ends])
    is_enough = (misfits <= allowed * _smoothing(degrees)) & (degrees >= LEAST_DEGREE)
    degree = int(np.append(is_enough[:-1], True).argmax())
    end = ends[degree]
    series = solve_triangular(upper[:end, :end], upper[:end, count:])
    return series.T, degree, float(misfits[degree])


def _with_particular(
    tensor: Array,
    kind: Kind,
    load_flux: Array,
    patch: Patch,
    series: Array,
    degree: int,
    misfit: float,
    allowed: float,
) -> Material | None:
    particular = None
    if series.any():
        allowed = max(allowed, ALIKE * float(np.linalg.norm(series)))
        highest = degree + EXTRA_DEGREES[len(patch.lo)]
        found = particular_solution(tensor, patch.frame, series, degree, highest, allowed)
        if found is None:
            return None
        particular, misfit = found[0], misfit + found[1]
    # The response of a box to a uniform load is about this, or less under a reaction.
    width = patch.frame.half_widths.min()
    response = 1 / (kind.stiffness * (3 / width**2 + abs(kind.wave_squared)))
    oscillation = misfit * response * kind.units(width, len(tensor))
    return Material(tensor, kind, load_flux, particular, oscillation, allowed > 0 and degree > 0)


def _uniform(data: Data) -> dict[Any, Any] | None:
    """Return the data as numbers, if they are the same at all points."""
    found = {}
    for key, value in data.items():
        found[key] = value.flat[0] if np.ndim(value) else value
        if np.ndim(value) and np.abs(value - found[key]).max() > ALIKE * abs(found[key]):
            return None
    return found


def _table(numbers: dict[Any, Any], shape: tuple[int, ...]) -> Array:
    table = np.zeros(shape, np.result_type(float, *numbers.values()))
    for key, value in numbers.items():
        table[key] = value
    return table


@lru_cache(maxsize=256)
def _kind_of(
    packed: bytes, dtype: str, shape: tuple[int, ...], has_trace: tuple[bool, ...]
) -> Kind | None:
    return recognise(np.frombuffer(packed, dtype).reshape(shape), np.array(has_trace))
