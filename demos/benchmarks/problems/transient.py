"""Runs in time: a moving source, and one that is switched on at a notch."""

from functools import cache, partial

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models import mass

import wrfm_skfem as wrfm
from demos.catalogue.rules import box_rule

from ..case import Benchmark, Peer, stating
from ..solvers.scikit_fem import evaluate

# Both runs last from 0 to 1. The error is measured at these times, at which steps end.
TIMES = tuple(np.arange(1, 11) / 10)


class Torch:
    """A Gaussian source moves along the top of an insulated rectangle of 2 by 1."""

    conductivity, width, start, speed = 0.1, 0.05, 0.4, 1.2
    is_held, moves = False, True

    def mesh(self, cells=2, grading=1.0):
        depths = np.linspace(1, 0, cells // 2 + 1) ** grading
        return skfem.MeshTri.init_tensor(np.linspace(0, 2, 2 * cells + 1), 1 - depths)

    def operator(self, u, v, w):
        return self.conductivity * dot(grad(u), grad(v))

    def load(self, v, w):
        squares = (w.x[0] - self.start - self.speed * w.t) ** 2 + (w.x[1] - 1) ** 2
        return np.exp(-squares / (2 * self.width**2)) * v

    def truth(self):
        """Each cosine mode is driven at one frequency, since the source stays clear of the ends."""
        x, weights = box_rule((0, 2), (0, 1), panels=16, points=4)
        along, down = np.pi / 2 * np.arange(100), np.pi * np.arange(50)
        squares = along[:, None] ** 2 + down**2
        sizes = np.pi * self.width**2 * np.exp(-squares * self.width**2 / 2) / 2
        sizes = sizes * np.outer(1 + (along > 0), 1 + (down > 0))
        waves, depths = np.cos(np.outer(along, x[0])), np.cos(np.outer(down, 1 - x[1]))
        rates = self.conductivity * squares + 1j * self.speed * along[:, None] + 1e-30
        values = []
        for t in TIMES:
            place = np.exp(1j * along * (self.start + self.speed * t))[:, None]
            amplitudes = sizes * (-place * np.expm1(-rates * t) / rates).real
            values.append((waves * (amplitudes @ depths)).sum(axis=0))
        return x, weights, np.array(values)


class Notch:
    """A flow crosses the cold L-shape. At t = 0.2 a source is switched on around its notch."""

    conductivity, velocity, width, switch = 0.1, (-1.0, -0.5), 0.2, 0.2
    is_held, moves = True, False

    def mesh(self, cells=1, grading=1.0):
        even = np.linspace(-1, 1, 2 * cells + 1)
        square = skfem.MeshTri.init_tensor(even, even)
        mesh = square.remove_elements(square.elements_satisfying(lambda x: x.min(axis=0) > 0))
        reach = np.minimum(2 * np.abs(mesh.p).max(axis=0), 1)
        return skfem.MeshTri(mesh.p * reach ** (grading - 1), mesh.t)

    def operator(self, u, v, w):
        carried = self.velocity[0] * u.grad[0] + self.velocity[1] * u.grad[1]
        return self.conductivity * dot(grad(u), grad(v)) + carried * v

    def load(self, v, w):
        return (w.t > self.switch) * np.exp(-(w.x[0] ** 2 + w.x[1] ** 2) / self.width**2) * v

    def truth(self):
        """Cubic elements on a graded mesh, with steps a hundred times as accurate as needed."""
        rule = box_rule((-1, 1), (-1, 1), panels=12, points=4).where(lambda x: x.min(axis=0) < 0)
        u = bdf2(self, cells=24, grading=3.5, steps=2000, element=skfem.ElementTriP3)()[1]
        return *rule, np.array([u(rule.x, t=t) for t in TIMES])


def state(model, mesh):
    terms = skfem.BilinearForm(model.operator), skfem.LinearForm(model.load)
    held = 0.0 if model.is_held else None
    return wrfm.Problem(mesh, *terms, dirichlet=held, mass=mass, initial=0.0, time=(0, 1))


def bdf2(model, cells, grading, steps, element=skfem.ElementTriP2):
    """Even steps with one factorisation. A load that stays in place is assembled once."""
    mesh, size = model.mesh(cells, grading), 1 / steps

    def run():
        basis = skfem.Basis(mesh, element())
        free = basis.complement_dofs(basis.get_dofs()) if model.is_held else np.arange(basis.N)
        storage, stiffness = (
            form.assemble(basis)[free][:, free]
            for form in (mass, skfem.BilinearForm(model.operator))
        )
        symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factor = splu((1.5 / size * storage + stiffness).tocsc(), "MMD_AT_PLUS_A", **symmetric)
        load = partial(skfem.LinearForm(model.load).assemble, basis)
        first = 0 if model.moves else round(model.switch * steps)
        right = load(t=1.0 if first else 0.0)[free]
        # The state before the first step continues its slope backward, which keeps the order two.
        now, before = np.zeros(len(free)), None
        kept = {t: basis.zeros() for t in TIMES}
        for step in range(first + 1, steps + 1):
            right = load(t=step * size)[free] if model.moves else right
            if before is None:
                following = factor.solve(1.5 * right)
            else:
                following = factor.solve(right + storage @ (2 * now - before / 2) / size)
            before, now = now, following
            if step * len(TIMES) % steps == 0:
                kept[TIMES[step * len(TIMES) // steps - 1]][free] = now
        return int(basis.N), lambda x, t: evaluate(basis, kept[t], x)

    return run


def row(name, title, tol, model, gradings, sizes):
    ladders = [
        [{"cells": cells, "grading": grading, "steps": pace * cells} for cells in sizes]
        for grading in gradings
        for pace in (5, 10, 20)
    ]
    peer = Peer("scikit-fem", partial(bdf2, model), ladders)
    prepare = stating(model.mesh, partial(state, model))
    return Benchmark(name, title, tol, prepare, cache(model.truth), (peer,), TIMES)


ROWS = [
    row("torch", "A moving heat source", 1e-4, Torch(), (2.0, 3.0), range(20, 80, 6)),
    row("notch", "A source switched on at a notch", 1e-3, Notch(), (1.5, 2.0), range(6, 40, 2)),
]
