"""Finding out whether a subdomain's operator suits exact features, and a solution for its load."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...domain.patch import Patch
from ...problem.forms import total
from ...quadrature.adaptive import Data
from ...spaces.exact.operators import ALIKE, Diffusion, Kind, as_tensor, recognise
from ...spaces.exact.polynomials import particular_solution
from ...spaces.exact.subdomain import Material
from ..scheme import WeakScheme
from ..volume import Volume
from .fits import Fit, Readings
from .frozen import conductivities, principal_part, seems_smooth, tensors_at, varying_equation
from .samples import spread_points

# A first look at so many points turns most other operators away at little cost.
PROBES = 16
# The misfit of a lower degree could still bend the whole body, or excite a wave.
LEAST_DEGREE = 5
# Free sides and waves make a body answer a misfit so much more than a clamped box does.
CAUTION = 8.0
# The particular solution may exceed the load's degree by this much, where lower terms need it.
EXTRA_DEGREES = {1: 30, 2: 14, 3: 6}


class ConstantOperator(NamedTuple):
    """What a few points of a patch show: a constant `tensor` of some `kind`, and the `load` there.

    If it `is_frozen`, that is only a typical principal part of the operator.
    """

    tensor: Array
    kind: Kind
    load: Data
    is_frozen: bool = False

    @property
    def load_varies(self) -> bool:
        return _uniform(self.load) is None


class _Load(NamedTuple):
    """The `fit` of a load, of whose misfit so much is `allowed`, and its uniform `flux`."""

    fit: Fit
    allowed: float
    flux: Array


def constant_operator(scheme: WeakScheme, patch: Patch) -> ConstantOperator | None:
    problem = scheme.problem
    points = spread_points(scheme.cutter.chart, patch, PROBES)
    if (operator := _uniform(total(problem.operator, points, None))) is None:
        return None
    tensor = as_tensor(operator, problem.size, problem.dim)
    kind = kind_of(tensor, problem.has_trace)
    return ConstantOperator(tensor, kind, total(problem.load, points, None)) if kind else None


def frozen_operator(scheme: WeakScheme, patch: Patch) -> ConstantOperator | None:
    """Return the principal part of diffusion in the plane, if only its size varies."""
    problem = scheme.problem
    if (problem.dim, problem.size) != (2, 1):
        return None
    points = spread_points(scheme.cutter.chart, patch, PROBES)
    tensors = tensors_at(total(problem.operator, points, None), PROBES)
    # Coefficients that change by steps need cuts first.
    if 1 < len({own.tobytes() for own in tensors.T}) <= PROBES / 2:
        return None
    kind = kind_of(tensor := principal_part(tensors), problem.has_trace)
    if not isinstance(kind, Diffusion) or conductivities(tensors, kind) is None:
        return None
    return ConstantOperator(tensor, kind, total(problem.load, points, None), True)


def kind_of(tensor: Array, has_trace: Array) -> Kind | None:
    return _kind_of(tensor.tobytes(), tensor.dtype.char, tensor.shape, tuple(has_trace))


def material_of(
    scheme: WeakScheme, patch: Patch, operator: ConstantOperator, accuracy: float
) -> Material | None:
    """Return the material, if the operator is the same on a closer look, and polynomials fit what
    varies well enough for a relative `accuracy` of the solution."""
    tensor, kind, readings = operator.tensor, operator.kind, Readings(scheme, patch)
    if operator.is_frozen and not seems_smooth(scheme, patch, accuracy):
        return None
    if (load := _load_of(readings, operator, accuracy)) is None:
        return None
    (series, degree, misfit), particular, equation = load.fit, None, None
    if operator.is_frozen:
        assert isinstance(kind, Diffusion)
        if (equation := varying_equation(readings, kind, load.fit, accuracy)) is None:
            return None
    elif series.any():
        allowed = max(load.allowed, ALIKE * float(np.linalg.norm(series)))
        highest = degree + EXTRA_DEGREES[len(patch.lo)]
        found = particular_solution(tensor, patch.frame, series, degree, highest, allowed)
        if found is None:
            return None
        particular, misfit = found[0], misfit + found[1]
    # The response of a box to a uniform load is about this, or less under a reaction.
    width = patch.frame.half_widths.min()
    response = 1 / (kind.stiffness * (3 / width**2 + abs(kind.wave_squared)))
    oscillation = misfit * response * kind.units(width, len(tensor))
    return Material(tensor, kind, load.flux, particular, oscillation, degree > 0, equation)


def _load_of(readings: Readings, operator: ConstantOperator, accuracy: float) -> _Load | None:
    """The misfit counts as the uniform load that would move the solution as much."""
    survey, problem, load = readings.scheme.survey, readings.scheme.problem, operator.load

    def suits(volume: Volume) -> bool:
        is_constant = operator.is_frozen or _uniform(volume.operator) is not None
        return is_constant and _uniform(_fluxes(volume.first_load)) is not None

    def read(volume: Volume) -> Array | None:
        zeros = np.zeros(len(volume.region.points))
        rows = [volume.first_load.get((a, 0), 0.0) + zeros for a in range(problem.size)]
        return np.array(rows) if suits(volume) else None

    if survey.by_cells or any(term.varies_in_space for term in problem.operator + problem.load):
        if not suits(first := next(iter(readings))[1]):
            return None
        load = first.first_load
    shape = problem.size, problem.dim + 1
    flux = _table(_uniform(_fluxes(load)) or {}, shape)[:, 1:]
    if (level := _uniform(load)) is not None:
        return _Load(Fit(_table(level, shape)[:, :1], 0, 0.0), 0.0, flux)
    typical = max(survey.typical.get(("load", a, 0), 0.0) for a in range(problem.size))
    allowed = accuracy * (typical or max(float(np.abs(own).mean()) for own in load.values()))
    found = readings.fit(read, lambda n: np.where(n < LEAST_DEGREE, -1, allowed * _smoothing(n)))
    if found is None:
        return None
    fit, volume = found
    left = CAUTION * fit.misfit / _smoothing(fit.degree)
    left += np.linalg.norm(volume.quadrature_errors) / volume.measure
    return _Load(fit._replace(misfit=left), allowed, flux)


def _smoothing(degree: Any) -> Any:
    """A misfit that is orthogonal to the polynomials up to a degree moves the solution so many
    times less than a uniform load of its size."""
    return 1 + degree**2 / 4


def _fluxes(load: Data) -> Data:
    return {key: value for key, value in load.items() if key[1]}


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
