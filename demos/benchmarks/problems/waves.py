"""Helmholtz's equation at some twenty wavelengths."""

from typing import NamedTuple

import numpy as np
import skfem
from scipy.special import h1vp, hankel1, jv, jvp
from skfem.helpers import dot, grad

import wrfm_skfem as wrfm
from demos.catalogue.meshes import UNIT
from demos.catalogue.rules import Rule, box_rule

from ..case import Benchmark, formula, stating
from ..ladders import by_degree, ladder, ngsolve
from ..models import Model
from ..solvers.forms import state

WAVENUMBER = 120
# The direction, phase and amplitude of each plane wave of the solution.
WAVES = np.random.default_rng(0).uniform([0, 0, 0.5], [np.pi, 2 * np.pi, 1], (12, 3)).tolist()
# With this many parabolic arcs the mesh leaves the circle by 1e-7 of a radian of the wave.
ARCS = 192


def crossing_waves(m, x):
    k = WAVENUMBER
    return sum(
        size * m.cos(float(k * np.cos(angle)) * x[0] + float(k * np.sin(angle)) * x[1] + phase)
        for angle, phase, size in WAVES
    )


def helmholtz():
    model = Model((UNIT, UNIT), crossing_waves, reaction=-(WAVENUMBER**2))
    prepare = stating(lambda: model.mesh(4), lambda mesh: state(model, mesh))
    truth = formula(lambda: box_rule(UNIT, UNIT, panels=31), lambda x: crossing_waves(np, x))
    peers = (ngsolve(model, 1e-6, by_degree([8, 12, 6, 16, 24], range(6, 26))),)
    return Benchmark("waves", "Helmholtz at k = 120", 1e-6, prepare, truth, peers)


class Scattering(NamedTuple):
    """The wave exp(ikx) meets the unit disc, on which u = 0. A circle absorbs what is scattered."""

    k: float = 20 * np.pi
    outer: float = 1.5

    def mesh(self):
        layers, turns = np.meshgrid(np.linspace(1, self.outer, 5), np.arange(ARCS), indexing="ij")
        z = (layers * np.exp(2j * np.pi * turns / ARCS)).ravel()
        here = np.arange(4 * ARCS)
        ahead = here + 1 - ARCS * (here % ARCS == ARCS - 1)
        cells = np.hstack([[here, ahead, here + ARCS], [ahead, ahead + ARCS, here + ARCS]])
        mesh = skfem.MeshTri(np.array([z.real, z.imag]), cells)
        middles = z[mesh.facets].mean(axis=0)
        z = np.append(z, middles / np.abs(middles) * np.abs(z[mesh.facets]).mean(axis=0))
        curved = skfem.MeshTri2(np.array([z.real, z.imag]), mesh.t)
        sides = {"disc": lambda x: np.hypot(*x) < 1.1, "far": lambda x: np.hypot(*x) > 1.1}
        return curved.with_boundaries(sides)

    def state(self, mesh):
        k = self.k

        @skfem.BilinearForm(dtype=complex)
        def operator(u, v, w):
            return dot(grad(u), grad(v)) - k**2 * u * v

        @skfem.BilinearForm(dtype=complex)
        def absorption(u, v, w):
            return -1j * k * u * v

        @skfem.LinearForm(dtype=complex)
        def incoming(v, w):
            return 1j * k * (w.n[0] - 1) * np.exp(1j * k * w.x[0]) * v

        sides = [wrfm.on(form, facets="far") for form in (absorption, incoming)]
        return wrfm.Problem(mesh, operator, *sides, dirichlet={"disc": 0.0})

    def rule(self):
        (r, angle), weights = box_rule((1, self.outer), (0, 2 * np.pi), panels=23)
        return Rule(r * np.array([np.cos(angle), np.sin(angle)]), r * weights)

    def series(self, x):
        """The solution of this very problem, with what the absorbing circle reflects."""
        k, far = self.k, self.k * self.outer
        n = np.arange(int(far) + 40)[:, None]
        incident = np.where(n, 2, 1) * 1j**n
        ratio = (h1vp(n, far) - 1j * hankel1(n, far)) / (jvp(n, far) - 1j * jv(n, far))
        scattered = -incident * jv(n, k) / (hankel1(n, k) - ratio * jv(n, k))
        radii, ring = np.unique(k * np.hypot(*x).round(13), return_inverse=True)
        profiles = scattered * (hankel1(n, radii) - ratio * jv(n, radii))
        angles = np.cos(n * np.arctan2(x[1], x[0]))
        return np.exp(1j * k * x[0]) + (profiles[:, ring] * angles).sum(axis=0)


def scattering():
    model, title = Scattering(), "Scattering by a disc 20 wavelengths across"
    meshes = [(48, 3), (32, 2), (64, 4), (24, 2), (96, 6)]
    ladders = [ladder("degree", range(5, 24), cells=cells) for cells in meshes]
    ladders += [ladder("degree", range(6, 24), size=size) for size in (0.13, 0.18, 0.26, 0.1)]
    peers = (ngsolve(model, 1e-6, ladders, "ngsolve_scattering"),)
    prepare, truth = stating(model.mesh, model.state), formula(model.rule, model.series)
    return Benchmark("scattering", title, 1e-6, prepare, truth, peers)


ROWS = [helmholtz(), scattering()]
