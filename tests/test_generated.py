"""The promise on random problems, and the truth of their manufactured solutions."""

import numpy as np
import pytest
from promise import PROMISE, kept, slow

import wrfm_skfem as wrfm
from demos.catalogue.generated import PUBLISHED_SEEDS, TUNING_SEEDS, generated


@pytest.mark.parametrize("seed", [*range(8), *map(slow, range(8, 40))])
def test_a_random_problem_keeps_the_promise(seed):
    case = generated(seed)
    kept(case, case.tolerances[0], seed=seed)


@pytest.mark.parametrize("seed", [*range(2), *map(slow, range(2, 40))])
def test_finite_elements_find_the_manufactured_solution(seed):
    case = generated(seed)
    assert case.error(wrfm.solve_fem(case.build(), tol=1e-3)) < PROMISE * 1e-3


def test_a_seed_names_one_problem_and_the_kinds_all_occur():
    first, again = (generated(7).build().mesh for _ in range(2))
    assert np.array_equal(first.p, again.p)
    assert len({generated(seed).kind for seed in range(20)}) == 4
    assert not set(TUNING_SEEDS) & set(PUBLISHED_SEEDS)


@pytest.mark.parametrize(("seed", "tol"), [(1_000_026, 1e-2), (1_000_207, 1e-4)])
def test_the_estimate_sees_a_fitted_load_and_the_gaps_between_points(seed, tol):
    case = generated(seed)
    u = kept(case, tol, seed=seed)
    assert case.error(u) < PROMISE * u.report.estimated_error


def test_a_cut_through_a_vertex_leaves_no_speck():
    kept(generated(1_000_248), 1e-2, seed=1_000_248)
