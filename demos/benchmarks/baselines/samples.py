"""A `wrfm.Problem` at quadrature points, so that the networks train on the very same problem."""

from dataclasses import dataclass

import numpy as np
import torch
from skfem.models import laplace, unit_load

import wrfm_skfem as wrfm
from wrfm_skfem.problem.forms import total
from wrfm_skfem.problem.problem import describe

# Points inside and on the boundary, by dimension: several per parameter of the paper's networks.
INTERIOR_POINTS = {2: 2000, 3: 6000}
BOUNDARY_POINTS = {2: 600, 3: 2000}


@dataclass(frozen=True)
class Samples:
    """The equation -sum(diffusion[i] u_ii) + velocity·grad u + reaction u = load.

    Points are (n, dim), and each set of weights sums to one. `cutoff` (1 + dim, n) holds the value
    and the gradient of a function that vanishes on the Dirichlet boundary.
    """

    x: torch.Tensor
    weights: torch.Tensor
    diffusion: torch.Tensor
    velocity: torch.Tensor
    reaction: float
    load: torch.Tensor
    cutoff: torch.Tensor
    boundary_x: torch.Tensor
    boundary_weights: torch.Tensor
    boundary_values: torch.Tensor

    def lower_order(self, jet):
        """Return the residual without the diffusion, for a jet (1 + dim, n)."""
        return self.velocity @ jet[1:] + self.reaction * jet[0] - self.load

    def boundary_loss(self, network):
        return self.boundary_weights @ (network(self.boundary_x) - self.boundary_values) ** 2


def sample(problem):
    """Sample a scalar problem with constant coefficients and Dirichlet data."""
    problem = describe(problem)
    triangulation, dim = problem.triangulation, problem.mesh.dim()
    held = np.flatnonzero(problem.dirichlet.fixed[0])
    inside, count = _rule(triangulation, triangulation.simplices(), INTERIOR_POINTS[dim], dim)
    boundary, _ = _rule(
        triangulation, triangulation.facet_faces(held), BOUNDARY_POINTS[dim], dim - 1
    )
    operator, load = total(problem.operator, inside), total(problem.load, inside)
    axes = range(1, dim + 1)
    diffusion = [operator.pop((0, i, 0, i), 0.0) for i in axes]
    velocity = [operator.pop((0, 0, 0, i), 0.0) for i in axes]
    reaction, source = operator.pop((0, 0, 0, 0), 0.0), load.pop((0, 0), 0.0)
    varying = any(map(np.ndim, [*diffusion, *velocity, reaction]))
    others = problem.facet_operator + problem.facet_load + problem.sources + problem.mass
    if operator or load or varying or others:
        raise ValueError(
            "The baselines take one equation with constant coefficients and a source in the cells."
        )
    # Polynomial in each cell, so that the weak form's quadrature holds on a domain with holes.
    torsion = wrfm.Problem(problem.mesh, laplace, unit_load, dirichlet=[(held, 0.0)])
    cutoff = wrfm.solve_fem(torsion, degree=min(count, 4))
    jet = np.vstack([cutoff(inside.x), cutoff.grad(inside.x)])
    return Samples(
        x=_tensor(inside.x.T),
        weights=_tensor(inside.weights / inside.weights.sum()),
        diffusion=_tensor(diffusion),
        velocity=_tensor(velocity),
        reaction=float(reaction),
        load=_tensor(source),
        cutoff=_tensor(jet / jet[0].max()),
        boundary_x=_tensor(boundary.x.T),
        boundary_weights=_tensor(boundary.weights / boundary.weights.sum()),
        boundary_values=_tensor(problem.dirichlet(boundary)[0]),
    )


def _rule(triangulation, simplices, wanted, dim):
    count = max(round((wanted / len(simplices)) ** (1 / dim)), 2)
    return triangulation.quadrature.rule(simplices, count), count


def _tensor(values):
    return torch.tensor(np.array(values), dtype=torch.float64)
