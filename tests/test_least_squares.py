"""Block least squares against dense LAPACK."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import null_space

from wrfm_skfem.linalg import kernels
from wrfm_skfem.linalg.block_matrix import BlockMatrix
from wrfm_skfem.linalg.condensed import Condensed
from wrfm_skfem.linalg.least_squares import LeastSquares
from wrfm_skfem.linalg.stretched import Stretched, stretch
from wrfm_skfem.linalg.subspace import Subspace


def lattice(*shape):
    """Each block's rows reach its next neighbour along every axis."""
    number = {place: n for n, place in enumerate(product(*map(range, shape)))}
    steps = np.vstack([np.zeros(len(shape), int), np.eye(len(shape), dtype=int)])
    stencils = [[number[p] for p in map(tuple, at + steps) if p in number] for at in number]
    return stencils, np.array(list(number), float)


def two_bodies():
    stencils, keys = lattice(3, 3)
    return stencils + [[n + 9 for n in own] for own in stencils], np.vstack([keys, keys + 5])


def star():
    return [[0], *([n, 0] for n in range(1, 130))], np.zeros((130, 1))


# The graph, and the most columns of a block.
GRAPHS = {
    "one block": (lattice(1), 150),
    "chain": (lattice(200), 4),
    "plane": (lattice(12, 11), 6),
    "wide blocks": (lattice(3, 2), 130),
    "solid": (lattice(5, 5, 5), 5),
    "two bodies": (two_bodies(), 30),
    "star": (star(), 6),
}


def system(name, is_complex=lambda row: False):
    (stencils, keys), most = GRAPHS[name]
    rng = np.random.default_rng(0)
    sizes = rng.integers(most // 2, most + 1, len(keys))
    heights = 2 * sizes[[own[0] for own in stencils]] + 3
    rows = []
    for row, (own, height) in enumerate(zip(stencils, heights, strict=True)):
        real, imaginary = rng.normal(size=(2, height, sizes[own].sum()))
        block = real + 1j * imaginary if is_complex(row) else real
        rows.append(np.asfortranarray(block) if row % 3 == 1 else block)
    matrix = BlockMatrix(stencils, rows, heights, sizes, keys)
    dense = np.zeros(matrix.shape, matrix.dtype)
    for own, block, top in zip(stencils, rows, matrix.row_starts, strict=True):
        columns = np.concatenate([matrix.starts[n] + np.arange(sizes[n]) for n in own])
        dense[top : top + len(block), columns] = block
    return matrix, dense, rng.normal(size=(len(dense), 5 if name == "chain" else 2))


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("kind", ["real", "partly complex"])
def test_the_factor_inverts_the_normal_matrix(name, kind, monkeypatch):
    # Small matrices then take the paths of large ones.
    monkeypatch.setattr("wrfm_skfem.linalg.subtrees.TASK_FLOPS", 1e4)
    monkeypatch.setattr("wrfm_skfem.linalg.strips.STRIP", 70)
    monkeypatch.setattr("wrfm_skfem.linalg.fronts.STRIP", 70)
    monkeypatch.setattr("wrfm_skfem.linalg.fronts.LARGE_ENTRIES", 150)
    matrix, dense, target = system(name, lambda row: kind != "real" and row % 50 == 0)
    gradient = dense.conj().T @ target
    truth = np.linalg.solve(dense.conj().T @ dense, gradient)
    np.testing.assert_allclose(matrix.adjoint_times(target), gradient, atol=1e-11)
    np.testing.assert_allclose(matrix.times(truth), dense @ truth, atol=1e-11)
    np.testing.assert_allclose(LeastSquares(matrix).precondition(gradient), truth, atol=1e-11)


@pytest.mark.parametrize("name", ["one block", "plane", "two bodies", "star"])
@pytest.mark.parametrize("unit", [1, 1j])
def test_stretching_keeps_the_normal_matrix(name, unit):
    (stencils, keys), rng = GRAPHS[name][0], np.random.default_rng(0)
    sizes, rows, dense = np.full(len(keys), 4), [], []
    for own in stencils:
        # Rows on one block, on two and on three. Each comes twice, so a link can drop half.
        is_met = (rng.random((12, len(own))) < 0.4) | (np.arange(len(own)) == 0)
        real, other = rng.normal(size=(2, *is_met.shape, 4)) * is_met[:, :, None]
        rows.append(np.tile((real + unit * other).reshape(12, -1), (2, 1)))
        dense.append(np.zeros((24, len(keys), 4), rows[-1].dtype))
        dense[-1][:, own] = rows[-1].reshape(24, -1, 4)
    matrix = BlockMatrix(stencils, rows, np.full(len(rows), 24), sizes, keys)
    dense, target = np.vstack(dense)[:, :, :3], rng.normal(size=(matrix.shape[0], 2))
    truth = np.zeros((len(keys), 4, 2), dense.dtype)
    truth[:, :3] = np.linalg.lstsq(dense.reshape(len(dense), -1), target)[0].reshape(-1, 3, 2)
    factor = Stretched(matrix, stretch(matrix, rows, keys), sizes - 1)
    for found in (factor.roughly(target), factor.solve(target)[0]):
        np.testing.assert_allclose(found, truth.reshape(-1, 2), atol=1e-10)


@pytest.mark.parametrize("name", ["plane", "two bodies"])
def test_unused_columns_stay_zero(name):
    matrix, dense, target = system(name)
    used = np.random.default_rng(1).integers(0, matrix.sizes + 1)
    kept = np.concatenate([s + np.arange(n) for s, n in zip(matrix.starts, used, strict=True)])
    truth = np.zeros((dense.shape[1], 2))
    truth[kept] = np.linalg.lstsq(dense[:, kept], target)[0]
    solution, residual = LeastSquares(matrix, used).solve(target)
    np.testing.assert_allclose(solution, truth, atol=1e-11)
    np.testing.assert_allclose(residual, target - dense @ truth, atol=1e-10)


def test_dependent_columns_still_give_the_least_residual():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(60, 10)) @ rng.normal(size=(10, 20))
    target = rng.normal(size=(60, 1))
    matrix = BlockMatrix([[0, 1]], [dense], np.array([60]), np.array([10, 10]), np.eye(2))
    solution, _ = LeastSquares(matrix).solve(target)
    best = dense @ np.linalg.lstsq(dense, target, rcond=1e-10)[0]
    np.testing.assert_allclose(dense @ solution, best, atol=1e-3)


@pytest.mark.parametrize(
    "rows", [np.ones((3, 2)), np.ones((4, 2), order="F"), np.ones((3, 2), complex, "F")]
)
def test_kernels_refuse_arrays_that_blas_would_misread(rows):
    with pytest.raises(ValueError, match="column-major"):
        kernels.add_gram(np.zeros((3, 3), order="F"), rows)


def constrained(dense, target, exact):
    """Solve in the null space of the constraints."""
    start, free = np.linalg.lstsq(dense[exact], target[exact])[0], null_space(dense[exact])
    unitary, upper = np.linalg.qr(dense @ free)
    return start + free @ np.linalg.solve(upper, unitary.conj().T @ (target - dense @ start))


@pytest.mark.parametrize("name", ["one block", "chain", "plane", "two bodies", "star"])
@pytest.mark.parametrize("kind", ["real", "partly complex"])
def test_constraints_hold_exactly(name, kind, monkeypatch):
    monkeypatch.setattr("wrfm_skfem.linalg.subtrees.TASK_FLOPS", 1e4)
    monkeypatch.setattr("wrfm_skfem.linalg.strips.STRIP", 70)
    monkeypatch.setattr("wrfm_skfem.linalg.fronts.STRIP", 70)
    matrix, dense, target = system(name, lambda row: kind != "real" and row % 50 == 0)
    exact = np.concatenate([matrix.row_starts[::2], matrix.row_starts[::3] + 2])
    target = target.astype(matrix.dtype)
    solution, residual = LeastSquares(matrix, constraints=exact).solve(target)
    np.testing.assert_allclose(solution, constrained(dense, target, exact), atol=1e-9)
    np.testing.assert_allclose(residual[exact], 0, atol=1e-11)


@pytest.mark.parametrize("kind", ["real", "partly complex"])
def test_equations_of_single_blocks_are_eliminated(kind):
    matrix, dense, target = system("two bodies", lambda row: kind != "real" and row % 5 == 0)
    rng, subspaces, equations = np.random.default_rng(1), [], []
    for number, (start, size) in enumerate(zip(matrix.starts, matrix.sizes, strict=True)):
        rows, side = rng.normal(size=(number % 6, size)), rng.normal(size=(number % 6, 1))
        rows = rows * np.exp(1j * np.arange(size)) if kind != "real" and number % 2 else rows
        # The first equation comes twice.
        rows, side = np.vstack([rows, rows[:1]]), np.vstack([side, side[:1]])
        subspaces.append(Subspace.solving(rows, side, rng.uniform(0.5, 2, size)))
        equations.append((np.pad(rows, ((0, 0), (start, dense.shape[1] - start - size))), side))
    rows, sides = map(np.vstack, zip(*equations, strict=True))
    exact, target = matrix.row_starts[::2], target[:, :1].astype(matrix.dtype)
    held = np.r_[exact, len(dense) : len(dense) + len(rows)]
    truth = constrained(np.vstack([dense, rows]), np.vstack([target, sides]), held)
    solution, residual = Condensed(matrix, subspaces, exact).solve(target)
    np.testing.assert_allclose(solution, truth, atol=1e-9)
    np.testing.assert_allclose(residual, target - dense @ truth, atol=1e-8)


@pytest.mark.parametrize("mismatch", [0.0, 1e-9, 1e-4])
def test_dependent_constraints_share_out_a_mismatch(mismatch):
    """Differences around a ring must sum to zero."""
    rng, count = np.random.default_rng(0), 12
    stencils = [[n, (n + 1) % count] for n in range(count)]
    rows = [np.vstack([[1, 0, 0, -1, 0, 0], rng.normal(size=(7, 6))]) for _ in stencils]
    keys = np.arange(count, dtype=float)[:, None]
    matrix = BlockMatrix(stencils, rows, np.full(count, 8), np.full(count, 3), keys)
    dense, exact = matrix.times(np.eye(3 * count)), matrix.row_starts
    target = rng.normal(size=(len(dense), 1))
    target[exact] += mismatch - target[exact].mean()
    solution, _ = LeastSquares(matrix, constraints=exact).solve(target)
    truth = constrained(dense, target, exact)
    np.testing.assert_allclose(solution, truth, atol=1e-11 + 3 * mismatch)
