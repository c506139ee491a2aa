"""Grading toward the singular edges of a solid: how deep, and with which degrees."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, log

import numpy as np

from ..domain.patch import Patch
from ..domain.singular_edges import SingularEdges
from ..spaces.subdomain import Subdomain
from .cuts import Cuts
from .edge_cuts import edges_in, parts_in, reach, through, wrapped
from .solid_parameters import EDGES


@dataclass(frozen=True, eq=False)
class EdgeGrading:
    """Layers around `edges`, down to a `depth`. The error of a subdomain of some `degree`, which
    extends a `width` from them, must `fall` by a factor."""

    edges: SingularEdges
    width: float
    degree: int
    depth: float
    fall: float

    @classmethod
    def of(cls, subdomain: Subdomain, edges: SingularEdges, fall: float) -> "EdgeGrading":
        """The error goes as width / degree**2 to twice the power of the singularity."""
        width, degree = reach(subdomain.patch, edges), min(subdomain.degrees)
        share = (EDGES.core_slack * fall) ** (0.5 / edges.powers.min())
        share *= (EDGES.core_degree / degree) ** 2
        kind = not edges.is_parallel.all()
        least, most = EDGES.least_shares[kind], EDGES.largest_shares[kind]
        return cls(edges, width, degree, width * float(np.clip(share, least, most)), fall)

    def apply(self, subdomain: Subdomain, cuts: Cuts) -> list[Subdomain]:
        """Return the parts, with degrees that fall toward the edges."""
        parts = through(cuts, subdomain.patch, self.edges)
        width, ratio = reach(subdomain.patch, self.edges), EDGES.ratios[0]
        if not self.edges.is_parallel.all():
            farthest = self.edges.distances(subdomain.patch.inside.y.mean(axis=1)).max()
            width, ratio = max(width, farthest), EDGES.ratios[1]
        # Degrees make up for a last layer that would be thin.
        widest = self.depth * (highest_core(self.edges) / EDGES.core_degree) ** 2
        levels = max(ceil(log(widest / width) / log(ratio)), 1)
        depths = np.geomspace(width, max(self.depth, width * ratio**levels), levels + 1)
        children = []
        for outer, inner in pairwise(depths.tolist()):
            parts = [piece for part in parts for piece in wrapped(cuts, part, self.edges, inner)]
            is_core = [bool(len(edges_in(part, self.edges))) for part in parts]
            degree = self._ring_degree(outer)
            children += [
                (p, min(degree, highest_degree(p) - 1))
                for p, core in zip(parts, is_core, strict=True)
                if not core
            ]
            parts = [part for part, core in zip(parts, is_core, strict=True) if core]
        children += [(part, self._core_degree(part)) for part in parts]
        if len(children) == 1:
            return [subdomain.with_degree(subdomain.degree + 1)]
        return [replace(subdomain.with_degree(d), patch=part, wave=0.0) for part, d in children]

    def _core_degree(self, patch: Patch) -> int:
        excess = reach(patch, edges_in(patch, self.edges)) / self.depth
        degree = ceil(EDGES.core_degree * excess**0.5 - 2 * EDGES.shortfall)
        return min(max(degree, EDGES.core_degree), highest_core(self.edges))

    def _ring_degree(self, outer: float) -> int:
        scale = min(outer / self.width, 1.0) * (self.degree / EDGES.core_degree) ** 2
        error = EDGES.ring_error * scale ** (2 * self.edges.powers.min())
        degree = ceil(log(self.fall / error) / log(EDGES.ring_rate) - EDGES.shortfall)
        return max(degree, EDGES.core_degree)


def highest_core(edges: SingularEdges) -> int:
    """Return the highest degree of a part that holds edges. On a curved tube they gain little."""
    return EDGES.highest_cores[not edges.is_parallel.all()]


def highest_degree(patch: Patch) -> int:
    """Return the degree beyond which cuts are cheaper, near singular edges."""
    return EDGES.highest_rings[not patch.is_box]


def along_edges_in_step(
    gradings: dict[int, EdgeGrading], subdomains: list[Subdomain]
) -> dict[int, EdgeGrading]:
    """Grade all subdomains around an edge alike. One that lags would spoil the others."""
    if not gradings:
        return {}
    leads = list(gradings.values())
    edges = SingularEdges.join([lead.edges for lead in leads])
    owners = np.repeat(np.arange(len(leads)), [len(lead.edges) for lead in leads])
    found = {}
    for number, subdomain in enumerate(subdomains):
        own, numbers = parts_in(subdomain.patch, edges)
        if len(own) and not subdomain.is_exact:
            lead = min((leads[n] for n in owners[numbers]), key=lambda lead: lead.depth)
            if number in gradings:
                found[number] = replace(gradings[number], edges=own, depth=lead.depth)
            elif reach(subdomain.patch, own) > EDGES.lag * lead.depth:
                found[number] = replace(lead, edges=own, fall=1.0)
    return found
