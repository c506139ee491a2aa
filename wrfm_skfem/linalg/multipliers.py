"""The place of the constraints' Lagrange multipliers in the order of elimination."""

from dataclasses import replace

from .dissection import Node


def with_multipliers(
    nodes: list[Node], stencils: list[list[int]], constrained: list[int], blocks: int
) -> list[Node]:
    """Return the tree with a block numbered `blocks` + r for each `constrained` row block r.

    It is eliminated just after the last of the columns that its rows touch. Its pivot is then
    singular only if the constraints themselves are dependent, and no entry of the factor grows.
    """
    home = {block: node.number for node in nodes for block in node.blocks}
    ends = {row: max(map(home.__getitem__, stencils[row])) for row in constrained}
    home |= {blocks + row: end for row, end in ends.items()}
    extended: list[Node] = []
    for node in nodes:
        met = [blocks + row for row in node.rows if row in ends]
        met += [b for child in node.children for b in extended[child].border if b >= blocks]
        own = [block for block in sorted(met) if home[block] == node.number]
        later = [block for block in sorted(met) if home[block] != node.number]
        border = sorted(node.border + later, key=home.__getitem__)
        extended.append(replace(node, blocks=node.blocks + own, border=border))
    return extended
