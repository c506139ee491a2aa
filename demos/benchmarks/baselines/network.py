"""The tanh network of both baselines."""

from itertools import pairwise

import numpy as np
import torch


class Network(torch.nn.Module):
    """Hidden layers of the given widths and an output without bias, on the box around `x`.

    Derivatives go forward through the layers, which spares autograd two nested passes.
    """

    def __init__(self, widths, x):
        super().__init__()
        low, high = x.min(dim=0).values, x.max(dim=0).values
        self.centre, self.scale = (low + high) / 2, 2 / (high - low)
        sizes = pairwise([x.shape[1], *widths])
        self.hidden = torch.nn.ModuleList(torch.nn.Linear(*pair, dtype=x.dtype) for pair in sizes)
        self.output = torch.nn.Parameter(torch.randn(widths[-1], dtype=x.dtype) / widths[-1])
        for layer in self.hidden:
            torch.nn.init.xavier_normal_(layer.weight, gain=torch.nn.init.calculate_gain("tanh"))

    @property
    def size(self):
        return sum(parameter.numel() for parameter in self.parameters())

    def forward(self, x):
        value = (x - self.centre) * self.scale
        for layer in self.hidden:
            value = torch.tanh(layer(value))
        return value @ self.output

    def features(self, x, diffusion=None):
        """Return the last hidden layer's jet (1 + dim, n, width), and sum(diffusion[i] d_ii)."""
        value, gradient = (x - self.centre) * self.scale, torch.diag(self.scale)[:, None]
        second = torch.zeros_like(value[:1])
        for layer in self.hidden:
            value, gradient = torch.tanh(layer(value)), gradient @ layer.weight.T
            slope = 1 - value**2
            if diffusion is not None:
                squares = torch.tensordot(diffusion, gradient**2, dims=1)
                second = slope * (second @ layer.weight.T - 2 * value * squares)
            gradient = slope * gradient
        return torch.cat([value[None], gradient]), second

    def evaluate(self, x):
        """Return the values at NumPy points (dim, n), as a solution does."""
        with torch.no_grad():
            return self(torch.from_numpy(np.ascontiguousarray(x.T))).numpy()
