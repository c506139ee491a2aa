"""A random equation on a shape, with its conditions and its solution, in the shape's own units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..meshes import rotation
from .fields import Diffusion, PlaneStrain, linear, product, total, wave
from .shapes import Shape, in_polygon, random_shape

SCALAR = ("plain", "plain", "anisotropic", "reaction", "helmholtz", "advection", "graded", "inlaid")
ELASTIC = ("plain", "plain", "plain", "graded", "inlaid")
# With these the coefficients are constant, and the modes are known.
WITH_MODES = ("plain", "anisotropic", "reaction", "helmholtz")


@dataclass(frozen=True)
class Model:
    """-div(k C grad u) + velocity·grad u + rate u = f, where `operator` holds C and the rate.

    k is `grading`, times `contrast` in the inlay. The solution is the sum of `smooth` (a scalar per
    component, divided by `contrast` in the inlay), `offset`, the `regular` modes, and the
    `singular` modes of some corners. `conditions` says "held", "loaded", "robin" or "roller" of
    each tag.
    """

    shape: Shape
    family: str
    operator: Diffusion | PlaneStrain
    conditions: dict[str, str]
    smooth: tuple[Callable, ...] = ()
    offset: tuple[Callable, ...] = ()
    regular: tuple[Callable, ...] = ()
    singular: dict[int, Callable] = field(default_factory=dict)
    grading: Callable = field(default_factory=lambda: linear(1.0))
    contrast: float = 1.0
    velocity: complex = 0j

    @property
    def size(self):
        return len(self.operator.tensor)

    def _material(self, z):
        if self.shape.inlay is None:
            return 1.0
        return np.where(in_polygon(z, self.shape.inlay), self.contrast, 1.0)

    def _smooth_jets(self, z, scalars):
        zero = [linear(0.0)] * self.size
        return map(np.array, zip(*(scalar(z) for scalar in scalars or zero), strict=True))

    def _modes(self, z, without):
        singular = [mode for corner, mode in self.singular.items() if corner not in without]
        return [mode(z) for mode in (*self.regular, *singular)]

    def value(self, z, without=()):
        """The solution (components, n), less the singular modes of the corners `without`."""
        smooth, offset = (next(self._smooth_jets(z, part)) for part in (self.smooth, self.offset))
        return smooth / self._material(z) + offset + sum(m[0] for m in self._modes(z, without))

    def flux(self, z, without=()):
        """k C grad u, of shape (components, 2, n)."""
        _, gradient, _ = self._smooth_jets(z, self.smooth)
        gradient = gradient + sum(mode[1] for mode in self._modes(z, without))
        return self.grading(z)[0] * np.tensordot(self.operator.tensor, gradient)

    def load(self, z):
        value, gradient, hessian = self._smooth_jets(z, self.smooth)
        (k, slope, _), tensor = self.grading(z), self.operator.tensor
        divergence = k * np.einsum("iajb,jabn->in", tensor, hessian)
        divergence += np.einsum("iajb,an,jbn->in", tensor, slope, gradient)
        drift = self.velocity.real * gradient[:, 0] + self.velocity.imag * gradient[:, 1]
        return self.operator.rate * value + drift - divergence


def _complex(rng):
    return complex(*rng.normal(size=2))


def _waves(rng):
    highest = rng.choice([2, 4, 10])
    return total(*(wave(_complex(rng), rng.uniform(-highest, highest, 2)) for _ in range(3)))


def _operator(rng, family, elastic):
    if elastic:
        return PlaneStrain(rng.choice([0.0, 0.2, 0.3, 0.3, 0.45, 0.49]))
    stretch = np.eye(2)
    if family == "anisotropic":
        stretch = rotation(rng.uniform(0, np.pi)) * [1, 10 ** rng.uniform(-1.2, -0.1)]
    rates = {"reaction": 10 ** rng.uniform(-1, 2), "helmholtz": -(rng.uniform(1, 12) ** 2)}
    return Diffusion(stretch, rates.get(family, 0.0))


def _conditions(rng, shape, family, elastic):
    names = [f"side{i}" for i in range(len(shape.outline))]
    names += [f"hole{i}" for i in range(len(shape.holes))]
    # Flux data on an inflow side would make the problem ill conditioned.
    share = 1.0 if family == "advection" else rng.choice([0.0, 0.3, 0.6, 1.0])
    others = ["loaded", "loaded", "loaded", "roller" if elastic else "robin"]
    conditions = {name: "held" if rng.random() < share else rng.choice(others) for name in names}
    return conditions | {names[rng.integers(len(shape.outline))]: "held"}


def _normalised(mode, samples, size):
    scale = size / np.abs(mode(samples)[0]).max()
    return lambda z: tuple(scale * part for part in mode(z))


def _with_modes(rng, model, singular):
    """Add multipoles in the holes and far away, and if asked the modes of the widest corners."""
    shape, operator = model.shape, model.operator
    samples = np.ravel([[a, (a + b) / 2] for a, b in shape.segments])
    poles = [(0.1 * _complex(rng), power) for power in (1, 2, 3)]
    poles.append((rng.uniform(1.2, 2) * np.exp(2j * np.pi * rng.random()), -1))
    poles += [(hole.centre, -power) for hole in shape.holes for power in range(rng.integers(1, 4))]
    regular = [operator.multipole(rng, *pole) for pole in poles]
    regular = [_normalised(mode, samples, rng.uniform(0.1, 0.5)) for mode in regular]
    count, conditions, modes = len(shape.outline), dict(model.conditions), {}
    widest = sorted(range(count), key=shape.opening, reverse=True)
    for corner in widest[: singular * rng.integers(1, 4)]:
        tags = f"side{corner}", f"side{(corner - 1) % count}"
        conditions |= {tag: "loaded" for tag in tags if conditions[tag] != "held"}
        here = shape.outline[corner]
        sides = [shape.outline[(corner + step) % count] - here for step in (1, -1)]
        held = [conditions[tag] == "held" for tag in tags]
        mode, power = operator.corner_mode(here, shape.outward[corner], sides, held)
        if power < 4:
            modes[corner] = _normalised(mode, samples, rng.uniform(0.5, 2))
    return replace(model, regular=tuple(regular), singular=modes, conditions=conditions)


def _with_inlay(rng, model):
    """The smooth part vanishes on the seams, so that both u and its flux are continuous there."""
    lines = [(1j * (b - a) / abs(b - a), a) for a, b in model.shape.seams]
    level = [linear(-(a * np.conj(normal)).real, normal) for normal, a in lines]
    smooth = tuple(product(_waves(rng), *level) for _ in range(model.size))
    size = max(np.abs(scalar(model.shape.outline / 2 + 0.01j)[0]).max() for scalar in smooth)
    shift, turn = size * rng.normal(size=2), size * rng.normal() * (model.size - 1)
    rigid = linear(shift[0], -1j * turn), linear(shift[1], complex(turn))
    contrast = 10 ** rng.uniform(-6, 6) if model.size == 1 else 10 ** rng.uniform(-3, 3)
    return replace(model, smooth=smooth, offset=rigid[: model.size], contrast=contrast)


def _bending(rng, aspect):
    """Return (-y w'(x), w(x)), with strains of order one."""
    amplitude, k = aspect * _complex(rng), rng.uniform(0.5, 2)
    return product(linear(0.0, -1j), wave(1j * k * amplitude, [k, 0])), wave(amplitude, [k, 0])


def random_model(rng):
    elastic = rng.random() < 0.4
    family = str(rng.choice(ELASTIC if elastic else SCALAR))
    shape = random_shape(rng, family == "inlaid")
    operator = _operator(rng, family, elastic)
    model = Model(shape, family, operator, _conditions(rng, shape, family, elastic))
    if family == "inlaid":
        return _with_inlay(rng, model)
    load = rng.choice(["none", "polynomial", "waves"]) if family in WITH_MODES else "waves"
    if load == "waves" and elastic and shape.aspect > 3:
        model = replace(model, smooth=_bending(rng, shape.aspect))
    elif load == "waves":
        model = replace(model, smooth=tuple(_waves(rng) for _ in range(model.size)))
    elif load == "polynomial":
        lines = [[linear(rng.normal(), _complex(rng)) for _ in "xy"] for _ in range(model.size)]
        model = replace(model, smooth=tuple(product(*pair) for pair in lines))
    if family == "graded":
        ripple = wave(rng.uniform(0.3, 0.9), rng.uniform(-3, 3, 2))
        return replace(model, grading=total(linear(1.0), ripple))
    if family == "advection":
        return replace(model, velocity=10 ** rng.uniform(0, 2) * np.exp(2j * np.pi * rng.random()))
    return _with_modes(rng, model, singular=rng.random() < 0.65)
