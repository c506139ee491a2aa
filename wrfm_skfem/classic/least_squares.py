"""One least-squares solve of the strong or the ultraweak method."""

import numpy as np

from ..arrays import Array
from ..clock import Clock
from ..linalg.block_matrix import BlockMatrix
from ..linalg.dense import independent_columns
from ..linalg.least_squares import LeastSquares
from ..linalg.pool import Pool
from ..problem.nullspace import FreeMode
from ..solution.field import Field
from .rows import BoxScheme, CollocatedRows

# Features that add less than this share of a new direction hold only rounding.
DEPENDENT = 1e-14


def solve_rows(scheme: BoxScheme, modes: list[FreeMode], pool: Pool, clock: Clock) -> Field:
    """Return the least-squares solution, orthogonal to the problem's free modes."""
    patches, features = scheme.layout.patches, scheme.trial.features
    size, count = scheme.equations.size, len(features[0])
    flops, shared = 20.0 * (size * count) ** 3, pool.share(scheme)
    made = pool.fetch(_rows, [(shared, patch) for patch in range(len(patches))], flops)
    blocks = [rows for own in made for rows in own]
    pins, moments = _gauge(scheme, modes)
    blocks += pins
    clock.charge("assemble")

    columns: dict[int, list[Array]] = {}
    for rows in blocks:
        for place, subdomain in enumerate(rows.stencil):
            if rows.matrix[:, place].any():
                columns.setdefault(subdomain, []).append(rows.matrix[:, place])
    bases = pool.fetch(_basis, [(own, scheme.units) for own in columns.values()], flops)
    numbers = {subdomain: number for number, subdomain in enumerate(columns)}
    stencils, matrices = [], []
    for rows in blocks:
        places = [place for place, subdomain in enumerate(rows.stencil) if subdomain in numbers]
        stencils.append([numbers[rows.stencil[place]] for place in places])
        flat = rows.matrix.reshape(len(rows.target), len(rows.stencil), -1)
        parts = zip(places, stencils[-1], strict=True)
        matrices.append(np.hstack([flat[:, place] @ bases[number] for place, number in parts]))
    heights = np.array([len(rows.target) for rows in blocks])
    sizes = np.array([basis.shape[1] for basis in bases])
    centres = np.array([scheme.trial.frames[subdomain].centre for subdomain in columns])
    factor = LeastSquares(BlockMatrix(stencils, matrices, heights, sizes, centres, pool))
    clock.charge("factorise")

    # One more right side for each pin gives the free modes as the features hold them.
    targets = np.zeros((heights.sum(), 1 + len(modes)), dtype=scheme.equations.dtype)
    targets[:, 0] = np.concatenate([rows.target for rows in blocks])
    targets[len(targets) - len(modes) :, 1:] = np.eye(len(modes))
    vectors = np.split(factor.solve(targets)[0], np.cumsum(sizes))
    solutions = np.zeros((len(features), size * count, targets.shape[1]), dtype=targets.dtype)
    for subdomain, number in numbers.items():
        solutions[subdomain] = bases[number] @ vectors[number]
    amounts = np.tensordot(moments, solutions, 2)
    mix = np.append(1.0, -np.linalg.lstsq(amounts[:, 1:], amounts[:, 0])[0])
    coefficients = (solutions @ mix).reshape(len(features), size, count).transpose(0, 2, 1)
    clock.charge("solve")
    return scheme.trial.field(np.ascontiguousarray(coefficients))


def _rows(scheme: BoxScheme, patch: int) -> list[CollocatedRows]:
    """Return a patch's rows, with those of one stencil in one block."""
    alike: dict[tuple[int, ...], list[CollocatedRows]] = {}
    for rows in scheme.rows(patch):
        alike.setdefault(tuple(rows.stencil), []).append(rows)
    return [
        CollocatedRows(
            list(stencil), np.vstack([r.matrix for r in own]), np.hstack([r.target for r in own])
        )
        for stencil, own in alike.items()
    ]


def _basis(parts: list[Array], units: Array) -> Array:
    """Return combinations of a subdomain's features whose columns are orthonormal."""
    scales = np.repeat(units, parts[0].shape[2])
    upper = np.asarray(np.linalg.qr(np.vstack(parts).reshape(-1, len(scales)) * scales, mode="r"))
    kept, transform = independent_columns(upper, DEPENDENT)
    basis = np.zeros((len(scales), len(kept)), dtype=transform.dtype)
    basis[kept] = scales[kept, None] * transform
    return basis


def _gauge(scheme: BoxScheme, modes: list[FreeMode]) -> tuple[list[CollocatedRows], Array]:
    """Return a row per mode that pins it on one patch, which keeps the matrix sparse, and the
    integrals (modes, subdomains, components * features) of the modes against the features."""
    layout, features = scheme.layout, scheme.trial.features
    triangulation, value = layout.chart.triangulation, (0,) * layout.chart.dim
    moments = np.zeros((len(modes), len(features), scheme.equations.size * len(features[0])))
    pins: dict[int, CollocatedRows] = {}
    for number in np.argsort([patch.volume for patch in layout.patches]).tolist() if modes else []:
        patch = layout.patches[number]
        points = layout.inside(patch, np.ceil(scheme.points / 2), np.iinfo(int).max)
        for place, mode in enumerate(modes):
            if mode.body == triangulation.bodies[points.cells[0]]:
                shape = mode(points.x).real
                factors = {(b, value): row for b, row in enumerate(shape)}
                rows = scheme.apply(number, points.x, factors).tested(points.weights[None])
                moments[place, rows.stencil] += rows.matrix.reshape(len(rows.stencil), -1)
                size = np.abs(shape * scheme.units[:, None]).sum(axis=0) @ points.weights
                pins[place] = rows.weighted(1 / size)
    return list(pins.values()), moments
