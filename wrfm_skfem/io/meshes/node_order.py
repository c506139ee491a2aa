"""Which edge or face each node of a curved cell is on.

Programs disagree on the order of these nodes, even within one format, and meshio passes some
orders on unchanged. Their positions settle it.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from .raw import CellBlock

# This many cells of a block are enough to tell the order of all.
_SAMPLE = 200
# Another order replaces meshio's only if it fits this many times better.
_CLEARLY_BETTER = 4


def with_node_order(block: CellBlock, points: np.ndarray) -> CellBlock:
    if block.middles or not block.is_curved:
        return block
    shape = block.shape
    x = points[block.nodes[:: 1 + len(block.nodes) // _SAMPLE]]
    further = x[:, shape.corners :]
    if block.order > 2:
        parts, inner = shape.edges, block.order - 1
        further = further[:, : len(parts) * inner].reshape(len(x), len(parts), inner, -1).mean(2)
    else:
        parts = shape.middles[: further.shape[1]]
    centres = np.stack([x[:, part].mean(axis=1) for part in parts], axis=1)
    misfit = np.square(further[:, : len(parts), None] - centres[:, None]).sum(axis=(0, 3))
    nodes, best = linear_sum_assignment(misfit)
    if _CLEARLY_BETTER * misfit[nodes, best].sum() < misfit.trace():
        return replace(block, middles=tuple(parts[index] for index in best))
    return block
