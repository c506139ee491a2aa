"""The rules of refinement for a solid with singular edges.

Its error is mostly the product of the residual and the dual one. So each further degree gains
what the last two gained for the residual alone.
"""

from math import ceil, log

import numpy as np

from ..assembly.balance import bends
from .edge_cuts import edges_in, through
from .edge_grading import EdgeGrading, highest_core, highest_degree
from .marked import Marked, Step
from .parameters import SLENDER
from .solid_parameters import EDGES


def grade_toward_edges(marked: Marked) -> Step:
    """Close in on the singular edges, unless a degree or two will do."""
    subdomain, edges = marked.subdomain, marked.cuts.edges
    if edges is None or not _is_in_solid(marked) or marked.residual_fall < EDGES.fast_fall:
        return []
    if not len(edges := edges_in(subdomain.patch, edges)):
        return []
    edges = edges.strongest
    if edges.tangents[0] >= 0 and len(parts := through(marked.cuts, subdomain.patch, edges)) > 1:
        return marked.parts(parts, min(subdomain.degree, EDGES.highest_cores[1]))
    power = edges.powers.min()
    wanted = ceil(min(subdomain.degrees) * marked.fall ** (-0.25 / power) - EDGES.shortfall)
    if marked.residual_fall < EDGES.slow_fall:
        wanted = min(wanted, _degree_by_residual(marked))
        if subdomain.uneven:
            return []
    if wanted <= highest_core(edges) > subdomain.degree and not subdomain.uneven:
        return marked.raised(max(wanted, subdomain.degree + 1))
    return EdgeGrading.of(subdomain, edges, marked.fall)


def cut_off_ends(marked: Marked) -> Step:
    """What disturbs a beam or a plate fades within a thickness or two of its rough ends."""
    subdomain, patch = marked.subdomain, marked.subdomain.patch
    if not (_is_bent(marked) and subdomain.uneven and marked.residual_fall > SLENDER.end_fall):
        return []
    widths, leans = patch.hi - patch.lo, marked.places - 0.5
    depth = SLENDER.end_depth * max(widths.min(), marked.cuts.thickness)
    is_long = widths > SLENDER.aspect * depth
    is_cut = np.column_stack([leans < -SLENDER.lean, leans > SLENDER.lean]) & is_long[:, None]
    if is_long.sum() == 1 and not is_cut.any():
        is_cut[is_long] = True
    ends = np.column_stack([patch.lo + depth, patch.hi - depth])
    parts = marked.cuts.at(patch, [(a, own[is_cut[a]].tolist()) for a, own in enumerate(ends)])
    parts.sort(key=lambda part: -part.volume)
    if len(parts) == 1:
        return []
    # The rest may have been too coarse as well, which no cut at its ends would mend.
    degree = max(min(subdomain.degree + 1, highest_degree(patch)), subdomain.degree)
    return marked.parts(parts, degree)[:1] + marked.parts(parts, EDGES.core_degree)[1:]


def refine_beside_edges(marked: Marked) -> Step:
    """Add a few degrees, or else halve the rough sides. High degrees and many parts are dear."""
    if not (_is_bent(marked) or _is_near_edge(marked)):
        return []
    patch, degree, fall = marked.subdomain.patch, marked.subdomain.degree, marked.residual_fall
    wanted, highest = _degree_by_residual(marked), highest_degree(patch)
    if degree < highest and fall < EDGES.futile_fall and wanted <= highest + 2:
        return marked.raised(min(wanted, highest))
    if fall < EDGES.fast_fall:
        return []
    scores = ((patch.hi - patch.lo) * marked.smoothness.roughness)[marked.rough_axes]
    # A third cut through a curved part would leave slivers.
    best = np.argsort(-scores)[: 2 + patch.is_box]
    best = best[scores[best] > EDGES.rough_side * scores.max(initial=0.0)]
    axes, places = marked.rough_axes[best], marked.places
    if patch.band and patch.band.hi < marked.cuts.chart.diameter and fall > EDGES.futile_fall:
        # A slanted ring that curls around its edge is opened by a cut along it.
        axes, places = np.argsort(patch.hi - patch.lo)[:1], np.full(3, 0.5)
    parts = marked.cuts.in_two(patch, axes, places)
    degree = min(
        max(wanted - EDGES.halving_gain, degree - 1 - (len(best) > 2), EDGES.core_degree),
        highest - 1,
    )
    return marked.parts(parts, degree) if len(parts) > 1 else []


def _is_in_solid(marked: Marked) -> bool:
    """The rules for points serve a subdomain with a source better."""
    cuts = marked.cuts
    return bool(cuts.edges) and not cuts.holds(marked.subdomain.patch, cuts.sources).any()


def _is_bent(marked: Marked) -> bool:
    return _is_in_solid(marked) and bends(marked.space)


def _is_near_edge(marked: Marked) -> bool:
    patch, edges = marked.subdomain.patch, marked.cuts.edges
    if edges is None or not _is_in_solid(marked) or marked.residual_fall < EDGES.fast_fall:
        return False
    margin = (patch.hi - patch.lo).max() / 2
    return bool(edges.clipped(patch.lo - margin, patch.hi + margin)[0])


def _degree_by_residual(marked: Marked) -> int:
    rise = log(marked.fall) / log(max(marked.residual_fall, EDGES.fast_fall))
    return marked.subdomain.degree + max(ceil(rise - EDGES.shortfall), 1)
