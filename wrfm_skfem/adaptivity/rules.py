"""The rules of refinement. The first of `RULES` that applies says what becomes of a subdomain."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, exp, lgamma, log

import numpy as np

from .grading import Grading
from .marked import Marked, Step
from .parameters import HIGHEST_DEGREE, REFINEMENT
from .solid_rules import cut_off_ends, grade_toward_edges, refine_beside_edges


def cut_at_jumps(marked: Marked) -> Step:
    """Cut along the planes on which data jump inside cells."""
    subdomain = marked.subdomain
    patches = marked.cuts.at(subdomain.patch, list(marked.space.planes))
    if subdomain.uneven or len(patches) == 1:
        return marked.like_parts(patches)
    return marked.parts(patches, min(subdomain.degree, marked.usual))


def cut_off_layers(marked: Marked) -> Step:
    """Cut off the outflow layers, which the solution hides until they are resolved."""
    if marked.residual_fall <= REFINEMENT.unmoved_fall:
        return []
    widths = REFINEMENT.layer_margin - log(marked.tol)
    layers = [(axis, end, width * widths) for axis, end, width in marked.space.layers]
    return marked.like_parts(marked.cuts.layers(marked.subdomain.patch, layers))


def resolve_waves(marked: Marked) -> Step:
    """Go straight to the size that the operator's wave number asks for."""
    subdomain, smoothness, wave = marked.subdomain, marked.smoothness, marked.space.wave
    if wave <= REFINEMENT.unresolved_wave * subdomain.degree:
        return []
    widths, highest = subdomain.patch.hi - subdomain.patch.lo, HIGHEST_DEGREE[subdomain.axes]
    for parts in range(1, int(REFINEMENT.most_wave_parts ** (1 / len(widths))) + 1):
        if (degree := _degree_for_wave(wave / parts, marked.tol)) <= highest:
            break
    flat = smoothness.roughness < REFINEMENT.flat_axis * smoothness.roughness.max()
    counts = np.where(flat, 1, np.ceil(parts * widths / widths.max() - 1e-9)).astype(int)
    if counts.max() == 1 and degree <= subdomain.degree:
        return []
    return marked.parts(marked.cuts.evenly(subdomain.patch, counts), min(degree, highest))


def resolve_ripples(marked: Marked) -> Step:
    """Resolve a solution that oscillates all over a box. Its degrees fall ever faster."""
    subdomain, smoothness, cuts = marked.subdomain, marked.smoothness, marked.cuts
    patch, highest = subdomain.patch, HIGHEST_DEGREE[subdomain.axes]
    if (
        smoothness.wave < REFINEMENT.least_ripple
        or not patch.is_box
        or np.abs(marked.places - 0.5).max() > REFINEMENT.ripple_offset
        or marked.space.wave > REFINEMENT.strong_wave * subdomain.degree
        or cuts.holds(patch, cuts.sources).any()
    ):
        return []
    wave = REFINEMENT.ripple_wave * smoothness.wave
    error = min(exp(_log_term(wave, subdomain.degree)), REFINEMENT.unresolved_error)
    target = marked.fall * error / REFINEMENT.ripple_margin
    if (degree := max(_degree_for_wave(wave, target), subdomain.degree + 1)) <= highest:
        return marked.raised(degree)
    degree = min(max(_degree_for_wave(wave / 2, target), subdomain.degree - 2), highest - 2)
    patches = cuts.in_two(patch, marked.rough_axes, np.full(len(patch.lo), 0.5))
    halves = marked.parts(patches, degree) if len(patches) > 1 else []
    return [replace(half, wave=smoothness.wave / 2) for half in halves]


def raise_degree(marked: Marked) -> Step:
    """Add degrees, if a few are enough at the rate at which they fall."""
    degree, rate, highest = marked.subdomain.degree, marked.rate, marked.highest
    wanted = degree + max(ceil(log(marked.fall) / log(rate)), 1)
    if not marked.is_smooth and marked.focus is not None:
        # At a singular point the error falls only as a power of the degree.
        power = degree * log(min(rate, REFINEMENT.singular_rate))
        wanted = max(ceil(degree * marked.fall ** (1 / power)), wanted)
    if not marked.is_smooth:
        affordable = min(highest, degree + REFINEMENT.longest_rise) * (rate < REFINEMENT.fair_rate)
    elif marked.degrees_are_dear and not marked.is_cheap:
        affordable = highest + 1
    else:
        # While it is cheap, a higher degree also tells a smooth solution from a singular one.
        affordable = HIGHEST_DEGREE[marked.subdomain.axes] + REFINEMENT.smooth_overshoot
    if degree >= highest or wanted > affordable:
        return []
    return marked.raised_by_axis(min(wanted, highest))


def grade(marked: Marked) -> Step:
    """Close in on a singular point or edge."""
    if marked.focus is None:
        return []
    return Grading.of(
        marked.subdomain, marked.focus, marked.rough_axes, marked.rate, marked.fall, marked.cuts
    )


def halve_evenly(marked: Marked) -> Step:
    """Halve a subdomain whose error is spread out, which about halves the rate."""
    subdomain, degree, axes = marked.subdomain, marked.subdomain.degree, marked.rough_axes
    has_waves = subdomain.patch.is_box and marked.space.wave > REFINEMENT.weak_wave * degree
    if not (marked.is_smooth or has_waves):
        return []
    wanted = ceil((log(marked.fall) + degree * log(marked.rate)) / log(marked.rate / 2))
    # An axis that is not cut still needs its degrees.
    least = max(degree - REFINEMENT.halving_step * (len(axes) == subdomain.axes), marked.lowest)
    degree = min(max(wanted, least), degree + REFINEMENT.halving_step, marked.highest)
    middle = np.full(len(subdomain.patch.lo), 0.5)
    return marked.parts(marked.cuts.in_two(subdomain.patch, axes, middle), degree)


def cut_near_the_rough_part(marked: Marked) -> Step:
    degree, rate = marked.subdomain.degree, marked.rate
    if rate < REFINEMENT.fair_rate:
        wanted = ceil((log(marked.fall) / log(rate) + degree) / REFINEMENT.halving_gain)
        wanted = max(wanted, marked.usual, degree - REFINEMENT.halving_step)
    else:
        wanted = marked.usual + 2 * (rate < REFINEMENT.poor_rate)
    patches = marked.cuts.in_two(marked.subdomain.patch, marked.rough_axes, marked.places)
    return marked.parts(patches, min(wanted, degree))


RULES: tuple[Callable[[Marked], Step], ...] = (
    cut_at_jumps,
    cut_off_layers,
    resolve_waves,
    resolve_ripples,
    grade_toward_edges,
    cut_off_ends,
    refine_beside_edges,
    raise_degree,
    grade,
    halve_evenly,
    cut_near_the_rough_part,
)


def step_for(marked: Marked) -> Step:
    return next(step for rule in RULES if (step := rule(marked)))


def _degree_for_wave(wave: float, tol: float) -> int:
    """Return the degree beyond which the series of sin(wave * xi) has fallen to the tolerance."""
    degree = ceil(wave)
    while _log_term(wave, degree) > log(3 * tol):
        degree += 1
    return degree


def _log_term(wave: float, degree: int) -> float:
    return degree * log(wave / 2) - lgamma(degree + 1)
