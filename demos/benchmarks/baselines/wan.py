"""The weak adversarial network: a second network seeks the test with the largest weak residual.

Two choices strengthen the plain game. Tests are measured in the H1 norm, and the adversary's
output layer, in which the game is quadratic, is maximised exactly at every step.
"""

import torch

from .network import Network
from .training import ADAM_SHARE, Budget, descend, lbfgs

# The weights of the boundary loss from which a pilot run picks.
BOUNDARY_WEIGHTS = (0.3, 3.0, 30.0)
# The adversary is no part of the paper's parameter count.
ADVERSARY = (20, 100)
# Steps of Adam on the solution, and rounds of L-BFGS, for each step of the adversary.
DESCENTS, POLISHES = 10, 5
# Keeps the Gram matrix of the adversary's nearly dependent outputs definite.
RIDGE = 1e-8


def train(samples, widths, seconds, boundary_weight):
    """Return the solution network of the minimax game."""
    network, adversary = Network(widths, samples.x), Network(ADVERSARY, samples.x)
    adam, ascent = (torch.optim.Adam(each.parameters()) for each in (network, adversary))

    def fluxes():
        jet = network.features(samples.x)[0] @ network.output
        parts = [samples.lower_order(jet)[None], samples.diffusion[:, None] * jet[1:]]
        return (torch.cat(parts) * samples.weights).ravel()

    def loss():
        return ((fluxes() @ tests) ** 2).sum() + boundary_weight * samples.boundary_loss(network)

    budget, polish = Budget(seconds), lbfgs(network, loss)
    while budget.used < 1:
        tests = _orthonormal_tests(samples, adversary)
        descend(ascent, -torch.log(((fluxes().detach() @ tests) ** 2).sum()), budget.used)
        tests = tests.detach()
        if budget.used < ADAM_SHARE:
            for _ in range(DESCENTS):
                descend(adam, loss(), budget.used / ADAM_SHARE)
        else:
            for _ in range(POLISHES):
                if budget.used < 1:
                    polish()
    return network


def _orthonormal_tests(samples, adversary):
    """Return the jets ((1 + dim) n, width) of the cutoff times the adversary's last layer."""
    jet, cutoff = adversary.features(samples.x)[0], samples.cutoff[..., None]
    tests = torch.cat([cutoff[:1] * jet[:1], cutoff[:1] * jet[1:] + cutoff[1:] * jet[:1]])
    weighted = (tests * samples.weights[:, None]).flatten(end_dim=1)
    tests = tests.flatten(end_dim=1)
    gram = weighted.T @ tests
    factor = torch.linalg.cholesky(gram + RIDGE * gram.trace() * torch.eye(len(gram)), upper=True)
    return torch.linalg.solve_triangular(factor, tests, upper=True, left=False)
