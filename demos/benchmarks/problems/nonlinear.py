"""Nonlinear problems and eigenvalues."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import skfem
from scipy.sparse import bmat
from skfem.helpers import dot, grad, mul
from skfem.models import laplace, mass, vector_laplace
from skfem.models.general import divergence

import wrfm_skfem as wrfm
from demos import cylinder
from demos.catalogue.rules import box_rule

from ..case import Benchmark, Peer, formula, stating

L_SHAPE_VALUE = 9.6397238440219


@wrfm.ResidualForm
def area(u, v, w):
    return dot(grad(u), grad(v)) / np.sqrt(1 + dot(grad(u), grad(u)))


@skfem.BilinearForm
def frozen_area(u, v, w):
    """The same operator with the solution put into its coefficient, which makes it linear."""
    return dot(grad(u), grad(v)) / np.sqrt(1 + (np.tan(np.asarray(w.x)) ** 2).sum(axis=0))


def scherk(x):
    return np.log(np.cos(x[1]) / np.cos(x[0]))


def surface(name, title, form):
    ticks = np.linspace(-1, 1, 5)
    prepare = stating(
        lambda: skfem.MeshTri.init_tensor(ticks, ticks),
        lambda mesh: wrfm.Problem(mesh, form, dirichlet=scherk),
    )
    return Benchmark(
        name, title, 1e-6, prepare, formula(lambda: box_rule((-1, 1), (-1, 1)), scherk)
    )


def drag_error(flow, published):
    drag = -flow.reaction("holes")[0] / (cylinder.MEAN_SPEED**2 * cylinder.RADIUS)
    return abs(drag / published - 1)


def taylor_hood(size, segments):
    """Newton's method from Stokes flow on curved cells. The force comes from the residual."""
    mesh = cylinder.channel(mesh_size=size, hole_segments=segments)

    def run():
        velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
        pressure = velocity.with_element(skfem.ElementTriP1())
        viscous, coupling = (
            vector_laplace.assemble(velocity),
            divergence.assemble(velocity, pressure),
        )
        stokes = bmat([[cylinder.VISCOSITY * viscous, -coupling.T], [-coupling, None]], "csr")
        held = velocity.get_dofs(["left", "bottom", "top", "holes"]).all()
        state, inlet = np.zeros(stokes.shape[0]), velocity.get_dofs("left").all("u^1")
        state[inlet] = cylinder.inflow(velocity.doflocs[:, inlet])
        matrix, load, change = stokes, 0 * state, np.inf
        # The error after a step is about the square of its length.
        while change > 1e-2:
            following = skfem.solve(*skfem.condense(matrix, load, x=state, D=held))
            change, state = np.linalg.norm(following - state) / np.linalg.norm(following), following
            inertia = carried.assemble(velocity, flow=state[: velocity.N])
            inertia.resize(stokes.shape)
            matrix, load = stokes + inertia, inertia @ state / 2
        force = (matrix @ state - load)[velocity.get_dofs("holes").all("u^1")].sum()
        return len(state), SimpleNamespace(reaction=lambda _: [force])

    return run


@skfem.BilinearForm
def carried(u, v, w):
    return dot(mul(grad(u), w.flow) + mul(grad(w.flow), u), v)


CHANNELS = [
    [{"size": size, "segments": segments} for size in (0.2, 0.14, 0.1, 0.07, 0.05, 0.035, 0.025)]
    for segments in (12, 16, 24, 32)
]


ROWS = [
    surface("scherk", "Scherk's minimal surface", area),
    surface("scherk_linear", "Scherk's surface as a linear problem", frozen_area),
    Benchmark(
        "cylinder",
        "The drag of a cylinder at Re = 20",
        1e-3,
        stating(cylinder.channel, cylinder.state),
        lambda: cylinder.PUBLISHED["drag"],
        (Peer("scikit-fem", taylor_hood, CHANNELS),),
        measure=drag_error,
    ),
    Benchmark(
        "l_shape_value",
        "The L-shape's first eigenvalue",
        1e-8,
        stating(
            skfem.MeshTri.init_lshaped,
            lambda mesh: wrfm.Problem(mesh, laplace, mass=mass, dirichlet=0.0),
        ),
        lambda: L_SHAPE_VALUE,
        calls=(
            partial(wrfm.eigensolve, count=1, progress=False),
            partial(wrfm.eigensolve_fem, count=1),
        ),
        measure=lambda modes, value: abs(modes.values[0] / value - 1),
    ),
]
