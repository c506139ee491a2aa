"""The unknowns and equations that supports, constraints and conductors add to the blocks.

A hold's equation is a sum over subdomains, which as one row would couple them all. So each has an
exact row for its own summand, and hands the partial sum on to the next through one more unknown.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..problem.supports import exact_tilt
from .blocks import Block, Load, Moment, Summand

# What is known of a summand without its block: the hold, whether there is a row, the units, and
# the moments.
Summary = tuple[int, bool, tuple[float, float], Array | None]


@dataclass(frozen=True)
class Link:
    """A summand's place in its chain. It has columns for the hold's unknown, for the sum that it
    `receives` and for the one that it `passes` on. The last `closes` the chain with the value.
    The `tilt` combines the rows and the columns of a support."""

    units: tuple[float, float]
    tilt: Array | None
    receives: bool = False
    passes: bool = False
    closes: bool = False


class Chains:
    """Numbers the new unknowns, each a column block of its own, from the number of subdomains on.

    `homes` names a subdomain near each. For each subdomain with summands, `stencils` has its new
    columns and `links` its places. `units` keeps the scale that each hold is first given, so that
    vectors carry over.
    """

    def __init__(
        self, summaries: list[list[Summary]], units: dict[int, tuple[float, float]]
    ) -> None:
        self.homes: list[int] = []
        self.stencils: dict[int, list[int]] = defaultdict(list)
        self.links: dict[int, list[Link]] = defaultdict(list)
        members = defaultdict(list)
        moments: dict[int, list[Array]] = defaultdict(list)
        for number, own in enumerate(summaries):
            for hold, has_row, scale, part in own:
                members[hold].append((number, has_row, scale))
                moments[hold] += [] if part is None else [part]

        def unknown(home: int) -> int:
            self.homes.append(home)
            return len(summaries) + len(self.homes) - 1

        for hold, chain in sorted(members.items()):
            unit = units.setdefault(hold, max(scale for _, _, scale in chain))
            tilt = exact_tilt(np.sum(moments[hold], axis=0)) if moments[hold] else None
            multiplier, received = unknown(chain[0][0]), list[int]()
            # An operator that vanishes, as a Jacobian may, leaves a conductor no row at all.
            last = max((number for number, has_row, _ in chain if has_row), default=None)
            for number, has_row, _ in chain:
                self.stencils[number].append(multiplier)
                if not has_row:
                    self.links[number].append(Link(unit, tilt))
                    continue
                passed = [] if number == last else [unknown(number)]
                self.stencils[number] += received + passed
                self.links[number].append(
                    Link(unit, tilt, bool(received), bool(passed), not passed)
                )
                received = passed


def summaries_of(block: Block) -> list[Summary]:
    return [(each.hold, bool(each.row.any()), each.units, each.moments) for each in block.summands]


def chained(block: Block, links: list[Link]) -> Block:
    """Return the block with the columns and the exact rows of its summands."""
    pairs = [
        (_tilted(each, link.tilt), link) for each, link in zip(block.summands, links, strict=True)
    ]
    summed = [(summand, link) for summand, link in pairs if summand.row.any()]
    row, column = block.matrix.shape
    width = column + sum(1 + link.receives + link.passes for link in links)
    parts = [part for each in block.summands for part in (each.column, each.row)]
    matrix = np.zeros((row + len(summed), width), np.result_type(block.matrix, *parts))
    matrix[:row, :column] = block.matrix
    for summand, link in pairs:
        matrix[: len(summand.column), column] = -link.units[0] * summand.column
        column += 1
        if summand.row.any():
            signs = np.array([1.0] * link.receives + [-1.0] * link.passes)
            matrix[row, : len(summand.row)] = summand.weight * summand.row
            matrix[row, column : column + len(signs)] = summand.weight * link.units[1] * signs
            row, column = row + 1, column + len(signs)
    exact = np.append(block.constraints, np.arange(len(block.matrix), row))
    return replace(block, matrix=matrix, load=partial(_load, block, summed), constraints=exact)


def _tilted(summand: Summand, tilt: Array | None) -> Summand:
    if tilt is None:
        return summand
    column = summand.column if summand.column.ndim == 1 else tilt @ summand.column
    return replace(summand, column=column, row=tilt @ summand.row)


def _load(block: Block, summed: list[tuple[Summand, Link]], moment: Moment) -> Load:
    load, zeros = block.load(moment), np.zeros(len(moment.times))
    rows: list[Array] = [
        zeros + each.weight * (each.own(moment) + link.closes * each.whole(moment))
        for each, link in summed
    ]
    target = np.vstack([load.target + zeros, *rows])
    return Load(target, np.pad(load.quadrature_error, (0, len(rows))), load.oscillation)
