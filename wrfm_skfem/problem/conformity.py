"""Forms whose solution no continuous field comes near, which both solvers would get wrong.

Take a form that reads the curl and the divergence of a vector, and nothing else of its gradient.
Where two walls hold one direction of that vector each, the solution behaves like r^μ, and with
-1 < μ < 0 it is not in H¹. Fields in H¹ form a closed part of the energy space, so a solver
converges to the best of them, and its estimate sees nothing. A form that reads the curl alone, or
the divergence alone, is safe: smooth fields are dense in its space.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array
from ..domain.points import Points, Simplices
from ..domain.triangulation import Triangulation, describe_point
from ..errors import WRFMError
from .description import Description
from .forms import total
from .strong import StrongForm, multi_index

# A part of a form this small beside the rest is rounding.
ROUNDING = 1e-11
# A part of a unit tensor or direction this small counts as none.
SLIGHT = 1e-4
# Weaker powers come from the kinks between curved cells, of a degree or two.
WEAKEST_POWER = 0.01
# A penalty on a wall holds like Dirichlet data once it is this large, in units of the form's
# stiffness over the size of the domain.
STIFF_PENALTY = 1e3
# A corner is looked at from these shares of the way into its faces.
NEAR, NEARER = 1e-3, 1e-6
# Points of each term at which to look before the corners are searched.
SAMPLES = 8


def require_conforming(problem: Description, *, elements: bool) -> None:
    """Refuse a problem that has a corner at which the solver would converge to a wrong field.

    Finite `elements` also fail where a multiplier holds the divergence. Random features meet such
    an equation in a weaker norm, and find the right field.
    """
    dim = problem.dim
    if not 1 < dim <= problem.size or not problem.operator:
        return
    probes = (term.probe for term in problem.operator)
    samples = Points.join([probe[:: -(-len(probe) // SAMPLES)] for probe in probes])
    # Scalar fields in a row may stand for a vector too.
    for vector in (range(first, first + dim) for first in range(problem.size - dim + 1)):
        for with_multipliers in {False, elements}:
            strength = partial(_strength_in_forms, problem, vector, with_multipliers)
            if strength(samples).any():
                _require_mild_corners(problem, vector, strength)
        if isinstance(problem.strong, StrongForm):
            _require_mild_corners(problem, vector, partial(_divergence_is_given, problem, vector))


def _require_mild_corners(
    problem: Description, vector: range, strength: Callable[[Points], Array]
) -> None:
    """`strength` is positive where the problem rests on a curl and a divergence alone."""
    triangulation = problem.triangulation
    walls = np.append(problem.mesh.f2t[1] < 0, False) | problem.dirichlet.held[vector].any(axis=0)
    faces, middles, ridges = _corners(triangulation, walls)
    near, nearer = (_toward(triangulation, faces, middles, depth) for depth in (NEAR, NEARER))
    if not (strengths := strength(near)).any():
        return
    holds = _holds(problem, vector, nearer, strengths)
    powers = _powers((near.x - nearer.x).T, nearer.normals.T, ridges, holds)
    # A divergence that fades fast enough toward the corner lets the singular field in again.
    fading = (NEARER / NEAR) ** (2 * np.repeat(np.maximum(-powers, 0), 2))
    persists = (strengths > 0) & (strength(nearer) > fading * strengths)
    wrong = (powers < -WEAKEST_POWER) & persists.reshape(-1, 2).any(axis=1)
    if wrong.any():
        worst = np.where(wrong, powers, 0).argmin()
        # The two points lie on one line through the corner.
        x = (NEAR * nearer.x - NEARER * near.x)[:, 2 * worst] / (NEAR - NEARER)
        x[np.abs(x) < NEARER * np.ptp(problem.mesh.p)] = 0
        raise WRFMError(
            "This problem would converge to a wrong field. It rests on the curl and the divergence "
            f"of a vector, and the walls that meet at {describe_point(x)} hold only its tangential "
            f"or its normal part. The solution then grows like r^{powers[worst]:.2f} there, and no "
            "continuous field comes near it. Leave out the divergence, or in a form multiply it by "
            "the distance to each such corner or edge. If you mean the field whose gradient is "
            "square-integrable, as in viscous flow, state the problem with grad(u) or dn(u)."
        )


def _gradient_factors(problem: Description, vector: range, points: Points) -> Array:
    """Return the factors (n, equations, 1 + dim, dim, dim) of the vector's gradient."""
    dim = problem.dim
    table = np.zeros((len(points), problem.size, dim + 1, dim, dim), dtype=complex)
    for (a, i, b, j), value in total(problem.operator, points, problem.start).items():
        if b in vector and j:
            table[:, a, i, b - vector.start, j - 1] = value
    return table


def _strength_in_forms(
    problem: Description, vector: range, with_multipliers: bool, points: Points
) -> Array:
    """Return the weaker of curl and divergence over the stronger, or 0 if the forms read more.

    The divergence may be that of a positive tensor times the vector.
    """
    dim, table = problem.dim, _gradient_factors(problem, vector, points)
    table[:, :, 0] *= with_multipliers
    # Each equation has its own unit.
    units = np.abs(table).max(axis=(2, 3, 4), keepdims=True)
    rows = (table / np.where(units > 0, units, 1)).reshape(len(points), -1, dim * dim)
    _, weights, read = np.linalg.svd(rows, full_matrices=False)
    count = dim * (dim - 1) // 2 + 1
    read = read[:, :count].reshape(-1, count, dim, dim)
    # The curl has no symmetric part, so what is left must be one definite tensor.
    symmetric = (read + read.swapaxes(2, 3)).reshape(-1, count, dim * dim)
    _, shares, tensors = np.linalg.svd(symmetric, full_matrices=False)
    tensors = tensors[:, 0].reshape(-1, dim, dim)
    phases = np.exp(-1j * np.angle(np.trace(tensors, axis1=1, axis2=2)))
    is_curl_div = (
        ((weights > ROUNDING * weights[:, :1]).sum(axis=1) == count)
        & (shares[:, 1] < SLIGHT)
        & (np.linalg.eigvalsh((tensors * phases[:, None, None]).real)[:, 0] > SLIGHT)
    )
    return np.where(is_curl_div, weights[:, count - 1], 0) / weights[:, 0].clip(ROUNDING)


def _divergence_is_given(problem: Description, vector: range, points: Points) -> Array:
    """Return 1 on the walls where equations prescribe the divergence, and 0 elsewhere.

    In SymPy a curl and a divergence cancel to a Laplacian, and only this condition tells of them.
    """
    keys = [(b, multi_index(problem.dim, axis + 1)) for axis, b in enumerate(vector)]
    given = np.zeros(len(points))
    for condition in problem.strong.conditions:
        if condition.order == 1 and (on := condition.facets[points.facets]).any():
            factors = condition.operator(points[on])
            if set(factors) == set(keys):
                given[on] += np.all([factors[key] == factors[keys[0]] for key in keys], axis=0)
    return given


def _corners(triangulation: Triangulation, walls: Array) -> tuple[Simplices, Array, Array]:
    """Return the faces of walls that meet, pair by pair, at a vertex in 2D or an edge in 3D.

    With them come the middle of that corner in each face's cell, and its direction, zero in 2D.
    """
    dim = triangulation.dim
    roots, sides = np.nonzero(walls[triangulation.facets])
    within = np.array([np.delete(np.arange(dim), k) for k in range(dim)])
    local = triangulation.face_corners[sides][:, within].reshape(-1, dim - 1)
    roots, sides = np.repeat(roots, dim), np.repeat(sides, dim)
    ends = np.sort(triangulation.vertices[roots[:, None], local], axis=1)
    _, labels, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    order = np.argsort(labels.ravel(), kind="stable")
    order = order[counts[labels.ravel()[order]] == 2]
    middles = triangulation.reference[roots[order, None], local[order]].mean(axis=1)
    x = triangulation.mesh.p.T[ends[order]]
    return triangulation.faces(roots[order], sides[order]), middles, _unit(x[:, -1] - x[:, 0])


def _toward(triangulation: Triangulation, faces: Simplices, middles: Array, depth: float) -> Points:
    vertices = middles[:, None] + depth * (faces.vertices - middles[:, None])
    return triangulation.quadrature.rule(replace(faces, vertices=vertices), 1)


def _holds(problem: Description, vector: range, points: Points, strengths: Array) -> Array:
    """Return matrices (n, dim, dim) whose ranges are the directions that the walls hold."""
    dirichlet, normals = problem.dirichlet, points.normals.T
    held = dirichlet.fixed[vector][:, points.facets].T[:, None] * np.eye(problem.dim)
    for slip in dirichlet.slips:
        if slip.components[0] == vector.start:
            held += slip.facets[points.facets, None, None] * normals[:, None] * normals[..., None]
    penalty = np.zeros(held.shape, dtype=complex)
    for (a, i, b, j), value in total(problem.facet_operator, points, problem.start).items():
        if a in vector and b in vector and not i and not j:
            penalty[:, a - vector.start, b - vector.start] = value
    _, weights, directions = np.linalg.svd(penalty)
    factors = _gradient_factors(problem, vector, points)[:, vector]
    stiffness = strengths * np.abs(factors).max(axis=(1, 2, 3, 4))
    stiff = weights * np.ptp(problem.mesh.p, axis=1).max() > STIFF_PENALTY * stiffness[:, None]
    stiff &= weights > ROUNDING * weights[:, :1]
    return held + np.einsum("nk,nki,nkj->nij", stiff, directions.conj(), directions).real


def _powers(inward: Array, normals: Array, ridges: Array, holds: Array) -> Array:
    """Return the lowest power above -1 of fields without curl and divergence, for each corner.

    Across the corner such a field is u₁ - i u₂ = c z^μ. If the walls at the angles 0 and ω hold
    directions that differ by the angle δ, then μ ω + δ is a multiple of π. Other walls give 0.
    """
    inward = _unit(inward - ridges * (inward * ridges).sum(axis=1, keepdims=True))
    axes = np.stack([inward[::2], -normals[::2]], axis=1)
    along, across = np.einsum("nij,nj->in", axes, inward[1::2])
    # The two sides of a crack make a full turn.
    opening = (np.arctan2(across, along) - SLIGHT) % (2 * np.pi) + SLIGHT
    axes = np.repeat(axes, 2, axis=0)
    weights, directions = np.linalg.eigh(axes @ holds @ axes.swapaxes(1, 2))
    holds_one = (weights[:, 0] < SLIGHT) & (weights[:, 1] > 1 / 2)
    angles = np.arctan2(directions[:, 1, 1], directions[:, 0, 1])
    turn = angles[1::2] - angles[::2]
    steps = np.floor((turn - (1 - WEAKEST_POWER) * opening) / np.pi) + 1
    return np.where(holds_one[::2] & holds_one[1::2], (steps * np.pi - turn) / opening, 0)


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
