"""Random problems with manufactured solutions: `generated(seed)` is a `Case` like the others.

Each draws a polygon with holes, an equation, materials and boundary conditions, and is then turned,
moved and given units. About half have the true singular modes of their widest corners.
"""

from dataclasses import dataclass

import numpy as np
from skfem import BilinearForm
from skfem.helpers import ddot, div, sym_grad

import wrfm_skfem as wrfm

from .. import manufactured as scalar
from ..case import SINGULAR, Case, Setup
from ..meshes import mapped, rotation
from ..rules import graded_mesh_rule
from ..systems import body_force, traction
from .model import random_model
from .shapes import tagged_mesh

# Rules may be tuned on the first range. Figures are published for the second, and only for it.
TUNING_SEEDS = range(500)
PUBLISHED_SEEDS = range(2_000_000, 2_000_500)


@BilinearForm
def elasticity(u, v, w):
    return w.k * (2 * ddot(sym_grad(u), sym_grad(v)) + w.ratio * div(u) * div(v))


@dataclass(frozen=True)
class Units:
    """The model's point z lies at origin + length turn z. `modulus` scales k, and `amplitude` u."""

    origin: np.ndarray
    length: float
    turn: np.ndarray
    modulus: float
    amplitude: float

    @classmethod
    def draw(cls, rng):
        powers = rng.uniform([-6, -8, -6], [4, 11, 6]) * (rng.random() < 0.7)
        length, modulus, amplitude = 10**powers
        origin = length * rng.normal(size=2) * rng.choice([0, 1, 100])
        turn = rotation(rng.uniform(0, 2 * np.pi) * (rng.random() < 0.7))
        return cls(origin, length, turn, modulus, amplitude)

    def place(self, p):
        return self.origin[:, None] + self.length * self.turn @ p

    def field(self, function, scale, **options):
        """Return a model's function of z as one of x, with its vectors and tensors turned."""

        def physical(x):
            flat = np.reshape(x, (2, -1)) - self.origin[:, None]
            values = scale * function([1, 1j] @ (self.turn.T @ flat) / self.length, **options)
            values = values[0] if len(values) == 1 else values
            for axis in range(values.ndim - 1):
                values = np.moveaxis(np.tensordot(self.turn, values, (1, axis)), 0, axis)
            return values.reshape(*values.shape[:-1], *np.shape(x)[1:])

        return physical


def _volume_terms(model, units):
    k, operator, length = units.modulus, model.operator, units.length
    form, options = scalar.conduction, {}
    if model.size == 2:
        form, options = elasticity, {"ratio": operator.lam}
    if model.family == "anisotropic":
        tensor = k * units.turn @ operator.tensor[0, :, 0] @ units.turn.T
        terms = [wrfm.on(scalar.tensor_conduction, k=_constant(tensor))]
    elif model.family == "graded":
        graded = units.field(lambda z: model.grading(z)[0][None], k)
        terms = [wrfm.on(form, k=graded, **options)]
    elif model.family == "inlaid":
        moduli = {"matrix": k, "inlay": k * model.contrast}
        terms = [wrfm.on(form, cells=name, k=value, **options) for name, value in moduli.items()]
    else:
        terms = [wrfm.on(form, k=k, **options)]
    if operator.rate:
        terms.append(wrfm.on(scalar.reaction, rate=operator.rate * k / length**2))
    if model.velocity:
        velocity = k / length * units.turn @ [model.velocity.real, model.velocity.imag]
        terms.append(wrfm.on(scalar.advection, velocity=_constant(velocity)))
    if model.smooth:
        f = units.field(model.load, k * units.amplitude / length**2)
        terms.append(wrfm.on(scalar.source if model.size == 1 else body_force, f=f))
    return terms


def _constant(array):
    return lambda x: np.multiply.outer(array, np.ones(np.shape(x)[1:]))


def _boundary_terms(model, units):
    """Return the terms on facets and the Dirichlet data.

    A corner's mode has no data on the corner's own sides. It is left out there, as a user would.
    """
    count, groups = len(model.shape.outline), {}
    for tag, condition in model.conditions.items():
        own = tuple(c for c in model.singular if tag in (f"side{c}", f"side{(c - 1) % count}"))
        groups.setdefault((condition, own), []).append(tag)
    terms, dirichlet, film = [], {}, 3 * units.modulus / units.length
    for (condition, own), names in groups.items():
        tags, value = tuple(names), units.field(model.value, units.amplitude, without=own)
        if condition == "held":
            dirichlet[tags] = value
            continue
        flux = units.field(model.flux, units.modulus * units.amplitude / units.length, without=own)
        if model.size == 1:
            terms.append(wrfm.on(scalar.normal_flux, facets=tags, flux=flux))
        else:
            terms.append(wrfm.on(traction, facets=tags, stress=flux))
        if condition == "robin":
            ambient = units.field(model.value, film * units.amplitude)
            terms.append(wrfm.on(scalar.reaction, facets=tags, rate=film))
            terms.append(wrfm.on(scalar.source, facets=tags, f=ambient))
        if condition == "roller":
            dirichlet[tags] = (lambda x, value=value: value(x)[0], None)
    return terms, dirichlet


def generated(seed) -> Case:
    """Return the problem of a seed. Its name says what was drawn."""
    rng = np.random.default_rng(seed)
    model, units = random_model(rng), Units.draw(rng)
    shape = model.shape

    def recipe():
        mesh = mapped(tagged_mesh(shape), units.place)
        on_facets, dirichlet = _boundary_terms(model, units)
        terms = *_volume_terms(model, units), *on_facets
        problem = wrfm.Problem(mesh, *terms, dirichlet=dirichlet, components=model.size)
        corners = shape.outline[list(model.singular)]
        rule = graded_mesh_rule(mesh, units.place(np.array([corners.real, corners.imag])))
        return Setup(problem, units.field(model.value, units.amplitude), rule)

    physics = "scalar" if model.size == 1 else "elastic"
    kind = f"{physics}, {'singular' if model.singular else 'smooth'}"
    name = f"{seed}: {model.family} {physics}, aspect {shape.aspect:.0f}, "
    name += f"{len(shape.holes)} holes, {len(model.singular)} singular corners"
    return Case(name, kind, 2, SINGULAR, recipe)
