"""The solutions of the printed problems, by finite elements, and series that check those in 3D.

A printed solution is the paper's formula plus the response, with zero boundary values, to the
sheet source that the printed equation lacks. On a box that response is a sine series.
"""

from dataclasses import replace

import numpy as np
from scipy.special import erfcx

import wrfm_skfem as wrfm
from demos.catalogue.meshes import CENTRED, UNIT, box

from .problems import EXPERIMENTS

# The tolerance of the finite elements in 2D, well below any error that is measured against them.
PLANAR_TOL = 1e-5
# Cell sizes toward the lines where a 3D solution is singular, as shares of a half axis.
GRADED = np.array([0, 0.008, 0.04, 0.16, 0.48, 1])


def finite_elements(name, quick=False):
    """Solve a printed problem. In 3D, thin cells along its singular lines beat adaptive ones."""
    if name not in ("poisson_3d", "heat"):
        return wrfm.solve_fem(EXPERIMENTS[name]().problem, tol=1e-2 if quick else PLANAR_TOL)
    to_ends = np.concatenate([GRADED, 2 - GRADED[-2::-1]]) / 2
    to_middle = np.concatenate([1 - GRADED[::-1], 1 + GRADED[1:]]) / 2
    if name == "poisson_3d":
        mesh = _graded((UNIT, (-np.pi / 2, np.pi / 2), (0, 0.5)), (to_middle, to_ends, to_ends))
    else:
        mesh = _graded((CENTRED, UNIT, UNIT), (to_middle, to_ends, GRADED))
    return wrfm.solve_fem(EXPERIMENTS[name](mesh=mesh).problem, degree=1 if quick else 4)


def _graded(bounds, shares):
    mesh = box(*bounds, cells=[len(share) - 1 for share in shares])
    moved = [
        np.interp(row, np.linspace(low, high, len(share)), low + (high - low) * share)
        for row, (low, high), share in zip(mesh.p, bounds, shares, strict=True)
    ]
    return replace(mesh, doflocs=np.array(moved), _boundaries=mesh.boundaries)


def distance_from_series(name, u, count=20_000, terms=400):
    """Return the relative distance of a printed 3D solution from its series, at random points."""
    lo, hi = u.mesh.p.min(axis=1), u.mesh.p.max(axis=1)
    x = np.random.default_rng(0).uniform(lo, hi, (count, 3)).T
    response = [RESPONSES[name](some, terms) for some in np.array_split(x, count // 500, axis=1)]
    series = EXPERIMENTS[name]().formula(x) + np.concatenate(response)
    return float(np.linalg.norm(u(x) - series) / np.linalg.norm(series))


def poisson_response(p, terms):
    """The solution of Δw = 2 δ(x - 1/2) sin(y) exp(-z), at points (3, n)."""
    in_y, waves_y = _sine_terms(np.sin, -np.pi / 2, np.pi / 2, p[1], terms)
    in_z, waves_z = _sine_terms(lambda z: np.exp(-z), 0, 0.5, p[2], terms // 4)
    gap = abs(p[0] - 0.5)
    return -sum(
        own * (in_y * _green(np.hypot(waves_y, wave), gap, 0.5)).sum(axis=0)
        for own, wave in zip(in_z, waves_z, strict=True)
    )


def heat_response(p, terms):
    """The solution of Δw - w_t = -2 δ(x) cos(y - 1) exp(-t²) that starts from zero."""
    in_y, waves_y = _sine_terms(lambda y: np.cos(y - 1), 0, 1, p[1], terms)
    source = np.exp(-(p[2] ** 2))
    # The steady response has a closed form in x. What time adds to it converges fast.
    total = source * (in_y * _green(waves_y, abs(p[0]), 1.0)).sum(axis=0)
    for wave in np.pi * (np.arange(terms // 4) + 0.5):
        rate = wave**2 + waves_y[: terms // 4] ** 2
        lag = _faded_integral(rate, p[2]) - source / rate
        total += 2 * np.cos(wave * p[0]) * (in_y[: terms // 4] * lag).sum(axis=0)
    return total


def _faded_integral(rate, t):
    """Return the integral of exp(-s² - rate (t - s)) over s from 0 to t."""
    scaled = np.exp(-(t**2)) * erfcx(rate / 2 - t) - np.exp(-rate * t) * erfcx(rate / 2)
    return np.sqrt(np.pi) / 2 * scaled


def _sine_terms(function, low, high, x, terms):
    """Return the terms (terms, n) of a function's sine series, and their wave numbers."""
    waves = np.pi * np.arange(1, terms + 1)[:, None] / (high - low)
    nodes, weights = np.polynomial.legendre.leggauss(2 * terms)
    offsets = (high - low) * (nodes + 1) / 2
    sizes = np.sin(waves * offsets) @ (weights * function(low + offsets))
    return sizes[:, None] * np.sin(waves * (x - low)), waves


def _green(rate, gap, half):
    """Solve rate² g - g'' = 2 δ with zeros at the distance `half`, without overflow."""
    decay = np.exp(-rate * gap) - np.exp(-rate * (2 * half - gap))
    return decay / (rate * (1 + np.exp(-2 * rate * half)))


RESPONSES = {"poisson_3d": poisson_response, "heat": heat_response}
