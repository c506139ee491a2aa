"""The order in which a graph of dense blocks is eliminated.

Nested dissection cuts a large graph into parts that can be worked on side by side. Inside a part,
minimum degree needs half the arithmetic where subdomains are graded.
"""

from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush

import numpy as np

from ..arrays import Array

# Parts of up to this many blocks are ordered by minimum degree.
PART_BLOCKS = 120
# A front costs as much as this many flops in the interpreter, and each entry of the update that it
# leaves this many in memory traffic. A child joins its parent if that wastes less.
FRONT_FLOPS, ENTRY_FLOPS = 3e6, 40

# Groups of blocks in the order of their elimination, and whether each is a separator.
Stages = list[tuple[list[int], bool]]


@dataclass
class Node:
    """Blocks that are eliminated together, after the nodes numbered `children`.

    `border` lists the later blocks that they are coupled to, and `rows` the row blocks that
    are first met here.
    """

    number: int
    blocks: list[int]
    children: list[int]
    border: list[int]
    rows: list[int] = field(default_factory=list)


@dataclass(eq=False)
class _Tree:
    blocks: list[int]
    border: set[int]
    children: list["_Tree"]
    has_parent: bool = False


def front_flops(own: float, border: float) -> float:
    return own * (own * own / 3 + own * border + border * border)


def dissect(stencils: list[list[int]], sizes: Array, keys: Array | Stages) -> list[Node]:
    """Return the elimination tree of the normal equations, children before their parents.

    `stencils` lists the column blocks of each row block. `keys` (blocks, k) holds coordinates
    along which the graph may be split, or else the stages themselves.
    """
    neighbours: list[set[int]] = [set() for _ in sizes]
    for stencil in stencils:
        for block in stencil:
            neighbours[block].update(stencil)
    if not isinstance(keys, list):
        edges = np.array([(a, b) for a, own in enumerate(neighbours) for b in own if a < b], int)
        keys = _split(np.arange(len(sizes)), edges.reshape(-1, 2).T, sizes, keys)
    roots = _eliminate(keys, neighbours, sizes.tolist())
    trees = _flatten(roots[0] if len(roots) == 1 else _Tree([], set(), roots))
    rank = {block: n for n, block in enumerate(b for tree in trees for b in tree.blocks)}
    numbers = {tree: number for number, tree in enumerate(trees)}
    nodes = [
        Node(n, t.blocks, [numbers[c] for c in t.children], sorted(t.border, key=rank.__getitem__))
        for t, n in numbers.items()
    ]
    home = {block: node for node in nodes for block in node.blocks}
    for row, stencil in enumerate(stencils):
        home[min(stencil, key=rank.__getitem__)].rows.append(row)
    return nodes


def _split(blocks: Array, edges: Array, sizes: Array, keys: Array) -> Stages:
    """`edges` index `blocks`."""
    weights = sizes[blocks]
    total = int(weights.sum())
    best, best_cost = None, float(total)
    for key in keys[blocks].T if len(blocks) > PART_BLOCKS else []:
        middle = np.sort(key)[len(key) // 2]
        for upper in (key >= middle, key > middle):
            crossing = edges[:, upper[edges[0]] != upper[edges[1]]].ravel()
            for side in (0, 1):
                parts = upper.astype(int)
                parts[crossing[upper[crossing] == side]] = 2
                below, above, separator = np.bincount(parts, weights, 3)
                cost = (separator + 1) * total / (4 * min(below, above) + 1e-9)
                if cost < best_cost:
                    best, best_cost = parts, cost
    if best is None:
        return [(blocks.tolist(), False)]
    stages = []
    for side in (0, 1):
        inside = best == side
        number = np.cumsum(inside) - 1
        stages += _split(blocks[inside], number[edges[:, inside[edges].all(axis=0)]], sizes, keys)
    separator = blocks[best == 2]
    if len(separator) > 1:
        # In order along the separator, so that a child's border falls into few runs.
        along = keys[separator]
        separator = separator[np.argsort(along[:, np.ptp(along, axis=0).argmax()], kind="stable")]
    return [*stages, (separator.tolist(), True)]


def _eliminate(stages: Stages, neighbours: list[set[int]], sizes: list[int]) -> list[_Tree]:
    """Eliminate on the graph alone, which is used up; return a tree per connected body."""
    waiting: list[list[_Tree]] = [[] for _ in sizes]
    roots = []

    def columns(blocks: set[int] | list[int]) -> int:
        return sum(map(sizes.__getitem__, blocks))

    def remove(blocks: list[int]) -> set[int]:
        border = set[int]().union(*(neighbours[block] for block in blocks)).difference(blocks)
        tree = _Tree(blocks, border, [])
        for block in border:
            neighbours[block].difference_update(blocks)
            neighbours[block] |= border
            waiting[block].append(tree)
        for child in (child for block in blocks for child in waiting[block]):
            if not child.has_parent:
                child.has_parent = True
                own, beyond = columns(child.blocks), columns(child.border)
                waste = front_flops(own, columns(tree.blocks) + columns(border)) - front_flops(
                    own, beyond
                )
                if waste < FRONT_FLOPS + ENTRY_FLOPS * beyond**2:
                    tree.blocks = child.blocks + tree.blocks
                    tree.children += child.children
                else:
                    tree.children.append(child)
        roots.extend([] if border else [tree])
        return border

    for blocks, is_separator in stages:
        if is_separator:
            if blocks:
                remove(blocks)
            continue
        degrees = {block: columns(neighbours[block]) - sizes[block] for block in blocks}
        queue = [(degree, block) for block, degree in degrees.items()]
        heapify(queue)
        while queue:
            degree, block = heappop(queue)
            if degrees.get(block) == degree:
                del degrees[block]
                for other in remove([block]).intersection(degrees):
                    degrees[other] = columns(neighbours[other]) - sizes[other]
                    heappush(queue, (degrees[other], other))
    return roots


def _flatten(root: _Tree) -> list[_Tree]:
    """Return a tree's nodes, children first. A chain may be too long for recursion."""
    order, stack = [], [root]
    while stack:
        order.append(stack.pop())
        stack += order[-1].children
    return order[::-1]
