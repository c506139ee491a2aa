"""Cutting an elimination tree into tasks. The cut ignores the workers, so rounding does too."""

from dataclasses import dataclass

from .dissection import Node, front_flops

# A branch is a task of its own if it holds this share of all flops, and at least this many.
TASK_SHARE, TASK_FLOPS = 1 / 400, 5e7


@dataclass
class Subtree:
    """Nodes that one worker eliminates, after the tasks numbered `children`.

    Tasks of one `level` can run side by side. `entries` is the size of their part of the factor.
    """

    nodes: list[Node]
    children: list[int]
    level: int
    flops: float
    entries: int


def subtrees(nodes: list[Node], sizes: list[int]) -> list[Subtree]:
    """Return the tasks, children first. A tree is cut only where it forks into heavy branches."""
    shapes = [[sum(sizes[b] for b in blocks) for blocks in (n.blocks, n.border)] for n in nodes]
    branch_flops = [front_flops(*shape) for shape in shapes]
    least = max(TASK_FLOPS, TASK_SHARE * sum(branch_flops))
    tasks: list[Subtree] = []
    growing: dict[int, Subtree] = {}
    for node, (own, border) in zip(nodes, shapes, strict=True):
        task = Subtree([], [], 0, front_flops(own, border), own * (own + border))
        heavy = [child for child in node.children if branch_flops[child] >= least]
        for child in node.children:
            branch = growing.pop(child)
            branch_flops[node.number] += branch_flops[child]
            if child in heavy and len(heavy) > 1:
                task.children.append(len(tasks))
                task.level = max(task.level, branch.level + 1)
                tasks.append(branch)
            else:
                task.nodes += branch.nodes
                task.children += branch.children
                task.level = max(task.level, branch.level)
                task.flops += branch.flops
                task.entries += branch.entries
        task.nodes.append(node)
        growing[node.number] = task
    return [*tasks, *growing.values()]
