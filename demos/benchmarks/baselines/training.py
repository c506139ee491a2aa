"""Optimisers that run against a clock."""

from time import process_time

import torch

# Adam has this share of the budget and L-BFGS the rest.
ADAM_SHARE = 0.2
# Adam's learning rate decays exponentially between these two over its share of the budget.
FIRST_RATE, LAST_RATE = 1e-2, 1e-3


class Budget:
    """Seconds of processor time, so that a busy machine does not cost a network its steps."""

    def __init__(self, seconds):
        self.seconds, self.start = seconds, process_time()

    @property
    def used(self):
        """The share that is spent."""
        return (process_time() - self.start) / self.seconds


def descend(optimiser, loss, progress):
    """Take one Adam step, at the rate for `progress` between 0 and 1."""
    for group in optimiser.param_groups:
        group["lr"] = FIRST_RATE * (LAST_RATE / FIRST_RATE) ** progress
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()


def lbfgs(network, loss):
    """Return a function that takes ten more L-BFGS steps on `loss()`."""
    optimiser = torch.optim.LBFGS(
        network.parameters(),
        max_iter=10,
        max_eval=100,
        history_size=50,
        tolerance_grad=0,
        tolerance_change=0,
        line_search_fn="strong_wolfe",
    )

    def closure():
        optimiser.zero_grad()
        # PyTorch drops curvature pairs below a fixed size, which would stall a small loss.
        value = torch.log(loss())
        value.backward()
        return value

    return lambda: optimiser.step(closure)
