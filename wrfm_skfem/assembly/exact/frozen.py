"""Diffusion in the plane whose conductivity varies smoothly, or which has mild lower terms."""

import numpy as np

from ...arrays import Array
from ...domain.patch import Patch
from ...problem.forms import total
from ...quadrature.adaptive import Data
from ...spaces.exact.operators import ALIKE, Diffusion
from ...spaces.exact.polynomials import terms_up_to
from ...spaces.exact.varying import VaryingEquation
from ..scheme import WeakScheme
from ..volume import Volume
from .fits import PROBED, Fit, Readings, degree_to_fit
from .samples import spread_points

# A coefficient is fitted to a share of the least conductivity, or of this share of the greatest.
SMALLEST = 1e-3
# No fit is asked to be better than this share of the greatest.
ROUNDING = 1e-12
# The series of an entire function falls ever faster, so a fit may succeed short of this forecast.
HOPELESS_DEGREE = 26


def tensors_at(coefficients: Data, count: int) -> Array:
    """Return a scalar operator's factors (3, 3, count) at so many points."""
    tensors = np.zeros((3, 3, count), np.result_type(float, *coefficients.values()))
    for (_, i, _, j), value in coefficients.items():
        tensors[i, j] = value
    return tensors if tensors.imag.any() else tensors.real


def principal_part(tensors: Array) -> Array:
    """Return that of median size, as from `as_tensor`."""
    order = np.argsort(np.abs(tensors[1, 1] + tensors[2, 2]))
    return np.pad(tensors[1:, 1:, order[len(order) // 2]], (1, 0))[None, :, None]


def conductivities(tensors: Array, kind: Diffusion) -> Array | None:
    """Return the factors (n,) of a kind's metric, if they make the principal parts, and none of
    them is turned against the kind's own."""
    conduction = (tensors[1:, 1:] + tensors[1:, 1:].swapaxes(0, 1)) / 2
    metric = np.linalg.inv(kind.stretch @ kind.stretch)
    factors = np.trace(conduction) / np.trace(metric)
    misfits = np.abs(conduction - metric[:, :, None] * factors).max(axis=(0, 1))
    is_alike = misfits <= 100 * ALIKE * np.abs(conduction).max(axis=(0, 1))
    return factors if (is_alike & ((factors / kind.conductivity).real > 0)).all() else None


def decay_rate(tensor: Array, stiffness: float) -> float:
    """Return one over the length within which the lower terms of a tensor (3, 3) outweigh its
    principal part."""
    sizes = np.abs(tensor) / stiffness
    return float(sizes[0, 0] ** 0.5 + np.hypot(*(sizes[0, 1:] + sizes[1:, 0])))


def seems_smooth(scheme: WeakScheme, patch: Patch, accuracy: float) -> bool:
    """Return whether the conductivity is worth reading on a rule, which is dear if it is rough."""
    points = spread_points(scheme.cutter.chart, patch, PROBED)
    traces = np.trace(tensors_at(total(scheme.problem.operator, points, None), PROBED)[1:, 1:])
    table, error = traces[None] / np.abs(traces).mean(), max(accuracy, ROUNDING)
    return degree_to_fit(patch.frame.local(points.x), table, error) < HOPELESS_DEGREE


def varying_equation(
    readings: Readings, kind: Diffusion, load: Fit, accuracy: float
) -> VaryingEquation | None:
    """Return the equation, if polynomials fit its coefficients to a relative `accuracy`."""
    frame = readings.patch.frame
    lengths = np.array([frame.half_widths.max(), 1, 1])
    units = np.outer(lengths, lengths)[:, :, None] / kind.stiffness
    sizes = np.ones(1)

    def read(volume: Volume) -> Array | None:
        nonlocal sizes
        tensors = tensors_at(volume.detailed, len(volume.region.points))
        if (factors := conductivities(tensors, kind)) is None:
            return None
        sizes = np.abs(factors) / kind.stiffness
        return np.vstack([*(tensors * units), factors / kind.stiffness])

    def allowed(degrees: Array) -> Array:
        least = max(sizes.min(), SMALLEST * sizes.max())
        return np.full(len(degrees), max(accuracy * least, ROUNDING * sizes.max()))

    if (found := readings.fit(read, allowed)) is None:
        return None
    (series, degree, _), volume = found
    degree = max(degree, load.degree)
    series, loads = (
        np.pad(own, ((0, 0), (0, len(terms_up_to(degree, 2)) - own.shape[1])))
        for own in (series, load.series)
    )
    tensors = np.abs(tensors_at(volume.detailed, len(sizes)))
    rate = decay_rate(tensors.mean(axis=2), kind.stiffness * sizes.mean())
    tensor = series[:-1].reshape(3, 3, -1) / units
    return VaryingEquation(frame, degree, tensor, series[-1] * kind.stiffness, loads[0], rate)
