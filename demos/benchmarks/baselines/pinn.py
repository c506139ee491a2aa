"""The physics-informed neural network: least squares on the strong residual."""

import torch

from .network import Network
from .training import ADAM_SHARE, Budget, descend, lbfgs

# The weights of the boundary loss from which a pilot run picks.
BOUNDARY_WEIGHTS = (1e2, 1e3, 1e4)


def train(samples, widths, seconds, boundary_weight):
    """Return a network trained as the paper describes: Adam with decay, then L-BFGS."""
    network = Network(widths, samples.x)
    adam = torch.optim.Adam(network.parameters())

    def loss():
        jet, second = (p @ network.output for p in network.features(samples.x, samples.diffusion))
        residual = samples.lower_order(jet) - second
        return samples.weights @ residual**2 + boundary_weight * samples.boundary_loss(network)

    budget, polish = Budget(seconds), lbfgs(network, loss)
    while budget.used < ADAM_SHARE:
        descend(adam, loss(), budget.used / ADAM_SHARE)
    while budget.used < 1:
        polish()
    return network
