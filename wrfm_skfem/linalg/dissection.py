"""Nested dissection of a graph of dense blocks."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array

# Columns below which a dense factorisation beats the bookkeeping of a further split.
LEAF_COLUMNS = 240


@dataclass
class Node:
    """Blocks that are eliminated together, after those of the children.

    `border` lists the later blocks that they are coupled to, and `rows` the row blocks that
    are first met here.
    """

    blocks: Array
    children: list["Node"]
    columns: int
    border: Array = field(init=False)
    rows: list[int] = field(default_factory=list)

    def walk(self) -> list["Node"]:
        """Return the subtree in the order of elimination."""
        return [node for child in self.children for node in child.walk()] + [self]


def dissect(stencils: list[list[int]], sizes: Array, keys: Array) -> Node:
    """Return the elimination tree of the normal equations.

    `stencils` lists the column blocks of each row block. `keys` (blocks, k) holds coordinates
    along which the graph may be split.
    """
    pairs = {(a, b) for stencil in stencils for a in stencil for b in stencil if a < b}
    edges = np.array(sorted(pairs), dtype=int).reshape(-1, 2).T
    root = _split(np.arange(len(sizes)), edges, sizes, keys)
    nodes = root.walk()
    order = np.concatenate([node.blocks for node in nodes])
    rank = np.argsort(order).tolist()
    home = np.repeat(np.arange(len(nodes)), [len(node.blocks) for node in nodes]).tolist()
    for row, stencil in enumerate(stencils):
        nodes[home[min(rank[block] for block in stencil)]].rows.append(row)
    for node in nodes:
        met = {block for row in node.rows for block in stencils[row]}
        met.update(*(child.border.tolist() for child in node.children))
        later = met.difference(node.blocks.tolist())
        node.border = np.array(sorted(later, key=rank.__getitem__), dtype=int)
    return root


def _split(blocks: Array, edges: Array, sizes: Array, keys: Array) -> Node:
    """`edges` index into `blocks`."""
    weights = sizes[blocks]
    total = int(weights.sum())
    best, best_cost = None, float(total)
    for key in keys[blocks].T if total > LEAF_COLUMNS else []:
        middle = np.sort(key)[len(key) // 2]
        for upper in (key >= middle, key > middle):
            crossing = edges[:, upper[edges[0]] != upper[edges[1]]].ravel()
            for side in (True, False):
                parts = upper.astype(int)
                parts[crossing[upper[crossing] == side]] = 2
                below, above, separator = np.bincount(parts, weights, 3)
                cost = (separator + 1) * total / (4 * min(below, above) + 1e-9)
                if cost < best_cost:
                    best, best_cost = parts, cost
    if best is None:
        return Node(blocks, [], total)
    children = []
    for side in (0, 1):
        inside = best == side
        number = np.cumsum(inside) - 1
        own_edges = number[edges[:, inside[edges].all(axis=0)]]
        children.append(_split(blocks[inside], own_edges, sizes, keys))
    separator = blocks[best == 2]
    if len(separator) > 1:
        # In order along the separator, so that a child's border falls into few runs.
        along = keys[separator]
        separator = separator[np.argsort(along[:, np.ptp(along, axis=0).argmax()], kind="stable")]
    return Node(separator, children, total)
