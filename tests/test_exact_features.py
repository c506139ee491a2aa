"""The parts of exact features, against mathematics: the equation itself, and known exponents."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wrfm_skfem.domain.frame import Frame
from wrfm_skfem.spaces.exact import draw
from wrfm_skfem.spaces.exact.axial import AxialPoles, EdgePowers
from wrfm_skfem.spaces.exact.characteristic import Sector
from wrfm_skfem.spaces.exact.exponents import corner_exponents
from wrfm_skfem.spaces.exact.features import Combination
from wrfm_skfem.spaces.exact.fundamental import poles_at, source_weights
from wrfm_skfem.spaces.exact.operators import General, recognise
from wrfm_skfem.spaces.exact.polynomials import solving_polynomials


def diffusion(dim, conduction=None, reaction=0.0, flow=0.0):
    tensor = np.zeros((1, dim + 1) * 2, np.result_type(reaction, float))
    tensor[0, 1:, 0, 1:] = 2 * np.eye(dim) if conduction is None else conduction
    tensor[0, 0, 0] = [reaction, *[flow] * dim]
    return tensor


def lame(dim, lam=3.0, mu=2.0, pressure=False):
    tensor, unit = np.zeros((dim + pressure, dim + 1) * 2), np.eye(dim)
    pairs = np.multiply.outer(unit, unit)
    shear = pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 2, 3, 1)
    tensor[:dim, 1:, :dim, 1:] = mu * shear + lam * pairs
    if pressure:
        tensor[:dim, 1:, dim, 0] = tensor[dim, 0, :dim, 1:] = -unit
    return tensor


def has_trace(tensor):
    return tensor[:, :, :, 1:].any(axis=(0, 1, 3))


def operators(dim):
    slanted = np.eye(dim) + 0.7
    return {
        "laplace": diffusion(dim),
        "anisotropic": diffusion(dim, slanted),
        "waves": diffusion(dim, slanted, reaction=-9.0),
        "reaction": diffusion(dim, reaction=4.0),
        "damped waves": diffusion(dim, reaction=-9.0 + 3j),
        "elasticity": lame(dim),
        "stokes": lame(dim, lam=0.0, pressure=True),
    }


def assert_solves(tensor, family, x, step=1e-5):
    """Central differences of the values give the gradients, and those of the flux the equation."""
    jets, rates = family.jets(x, np.ones_like(x), True), []
    for shift in step * np.eye(len(x))[:, :, None]:
        ahead, behind = (family.jets(x + s, np.ones_like(x), True) for s in (shift, -shift))
        rates.append((ahead - behind) / (2 * step))
    sizes = np.abs([jets, *rates]).max(axis=(0, 1, 2, 3)) + 1e-300
    assert_allclose(np.array(rates)[:, :, 0].swapaxes(0, 1) / sizes, jets[:, 1:] / sizes, atol=1e-6)
    residual = np.einsum("abj,bjnf->anf", tensor[:, 0], jets)
    residual = residual - np.einsum("aibj,ibjnf->anf", tensor[:, 1:], np.array(rates))
    assert np.abs(residual / sizes).max() < 1e-5


@pytest.mark.parametrize("name", operators(2))
def test_every_family_in_the_plane_solves_its_equation(name):
    tensor, rng = operators(2)[name], np.random.default_rng(0)
    kind = recognise(tensor, has_trace(tensor))
    is_analytic = not kind.wave_squared
    exponents = np.array([0, 0.3, 1, 2.02, 1.4 + 0.2j * is_analytic])
    vertices, scales = np.array([-1, -1j]), np.array([1, 0.5j])
    second = np.array([False, is_analytic])
    members = [
        draw.smooth_members(kind, 9, 1.0, rng),
        draw.corner_members(kind, vertices, scales, second, [exponents, exponents[1:3]]),
        draw.pole_members(
            kind, np.array([1.2j, 1.5]), np.array([0.3, 0.2j]), second, np.array([3, 2])
        ),
    ]
    family = draw.family_of(kind, np.zeros(2), members)
    assert_solves(tensor, family, rng.uniform(-0.4, 0.4, (2, 20)))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", operators(2))
def test_a_fundamental_solution_sends_out_its_source(name, dim):
    tensor = operators(dim)[name]
    kind, count = recognise(tensor, has_trace(tensor)), has_trace(tensor).sum()
    strengths = np.arange(1.0, len(tensor) + 1)[None]
    turns, (heights, weights) = np.arange(40) * np.pi / 20, np.polynomial.legendre.leggauss(20)
    if dim == 2:
        family = draw.fundamental_solutions(kind, np.zeros(2), np.zeros(1, complex), strengths, 1.0)
        normals, weights = np.array([np.cos(turns), np.sin(turns)]), np.ones(40)
    else:
        family = Combination(poles_at(kind, np.zeros((1, 3))), source_weights(kind, strengths))
        ring = np.outer(np.sqrt(1 - heights**2), np.exp(1j * turns)).ravel()
        normals, weights = np.array([ring.real, ring.imag, heights.repeat(40)]), weights.repeat(40)
    assert_solves(tensor, family, 0.5 * normals[:, ::37])
    jets = family.jets(1e-5 * normals, normals, True)[..., 0]
    flux = np.einsum("aibj,in,bjn,n->a", tensor[:count, 1:], normals, jets, weights)
    assert_allclose(-flux * np.pi / 20 * 1e-5 ** (dim - 1), strengths[0, :count], rtol=1e-4)


@pytest.mark.parametrize(
    ("tensor", "count"),
    [
        (diffusion(3), 36),
        (lame(3), 3 * 36),
        (diffusion(3, reaction=1.0), 36),
        (diffusion(2, flow=3.0), 11),
        (diffusion(1, reaction=-5.0, flow=1.0), 2),
    ],
)
def test_polynomials_solve_any_constant_operator_and_grow_like_the_boundary(tensor, count):
    dim = tensor.shape[1] - 1
    frame = Frame.of_box(np.zeros(dim), np.array([1, 0.7, 0.5])[:dim], np.eye(dim))
    family = solving_polynomials(tensor, has_trace(tensor), frame, 5, 1e-6)
    x = np.random.default_rng(0).uniform(0, 0.5, (dim, 200))
    assert np.linalg.matrix_rank(family.jets(x, x, False).reshape(-1, count)) == count
    assert_solves(tensor, family, x[:, :10])


def test_what_is_recognised():
    assert isinstance(recognise(diffusion(2, flow=1.0), np.ones(1, bool)), General)
    assert recognise(diffusion(2, np.diag([1.0, 0.0]), flow=1.0), np.ones(1, bool)) is None
    assert recognise(lame(2), np.ones(2, bool)).kolosov == pytest.approx(3 - 4 * 0.3)


@pytest.mark.parametrize(
    ("tensor", "angle", "fixed", "leading"),
    [
        (diffusion(2), 1.5 * np.pi, [[True], [False]], 1 / 3),
        (lame(2), 1.5 * np.pi, [[False] * 2] * 2, 0.5444837367825),
        (lame(2), 2 * np.pi, [[False] * 2] * 2, 0.5),
        (lame(2, 0.0, pressure=True), 1.5 * np.pi, [[True] * 2] * 2, 0.5444837367825),
        # Moffatt's eddies in a right angle.
        (lame(2, 0.0, pressure=True), 0.5 * np.pi, [[True] * 2] * 2, 2.7395933563246),
    ],
)
def test_the_exponents_of_a_wedge(tensor, angle, fixed, leading):
    found = corner_exponents([Sector(0.3, angle, tensor)], np.array(fixed), has_trace(tensor))
    found = found[np.abs(found - 1) > 1e-6]
    assert found[0].real == pytest.approx(leading, abs=1e-7)


def test_the_exponent_of_a_checkerboard():
    sectors = [Sector(k * np.pi / 2, np.pi / 2, diffusion(2) * 9.0 ** (k % 2)) for k in range(4)]
    found = corner_exponents(sectors, None, np.ones(1, bool))
    assert found[0] == pytest.approx(4 / np.pi * np.arctan(1 / 3), abs=1e-10)


def test_powers_and_poles_about_a_line_are_harmonic():
    rng = np.random.default_rng(0)
    axes, origin = 1.3 * np.linalg.qr(rng.normal(size=(3, 3)))[0], rng.random(3)
    shared = origin, axes, np.array([0.0, 0.5, 2 / 3, 3.0]), np.array([1, 1j, 0, 0])
    x, degrees = origin[:, None] + np.linalg.solve(axes, 0.3 + rng.random((3, 9))), np.arange(3, 7)
    assert_solves(diffusion(3), EdgePowers(*shared, degrees, degrees), x)
    assert_solves(diffusion(3), AxialPoles(*shared, np.array([0, -0.4]), np.ones((2, 4), bool)), x)
