"""pyrfm, the strong random feature method on PyTorch, for Poisson's equation on a rectangle."""

import io
import logging
from contextlib import redirect_stdout

import numpy as np
import pyrfm
import torch


def prepare(
    model, target, subdomains, features, activation="Sin", window="B", points=1.5, threads=1
):
    """`points` counts interior points per unknown. The window "A" needs rows for continuity."""
    torch.set_num_threads(threads)
    logging.disable(logging.WARNING)
    unknowns = subdomains**2 * features
    across = round((points * unknowns) ** 0.5)

    def run():
        domain = pyrfm.Square2D(
            np.mean(model.bounds, 1).tolist(), (np.ptp(model.bounds, 1) / 2).tolist()
        )
        kinds = {"rf": getattr(pyrfm, "RF" + activation), "pou": getattr(pyrfm, "Psi" + window)}
        network = pyrfm.RFMBase(2, features, domain, subdomains, **kinds)
        inside = domain.in_sample(across**2, with_boundary=False)
        edge = domain.on_sample(8 * across)
        second = [network.features_second_derivative(inside, i, i).cat(dim=1) for i in (0, 1)]
        rows = [-(second[0] + second[1]), network.features(edge).cat(dim=1)]
        right = [model.source(torch, inside.T), model.exact(torch, edge.T)]
        if window == "A" and subdomains > 1:
            rows.append(network.add_c_condition(2 * (subdomains - 1) * across).cat(dim=1))
            right.append(torch.zeros(len(rows[-1])))
        with redirect_stdout(io.StringIO()):
            network.compute(torch.cat(rows)).solve(torch.cat(right))
        return unknowns, lambda x: network(torch.tensor(x.T.copy())).numpy().ravel()

    return run
