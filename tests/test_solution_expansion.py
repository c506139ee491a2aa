"""The Chebyshev series that stands in for a sum of features, against that sum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from wrfm_skfem.solution.expansion import REACH, Expansion
from wrfm_skfem.spaces.features import Features


@pytest.mark.parametrize("activation", ["sin", "cos"])
@pytest.mark.parametrize(("dim", "radius"), [(1, 0.0), (1, 40.0), (2, 0.01), (2, 12.0), (3, 3.0)])
def test_values_and_gradients_agree_to_rounding(dim, radius, activation):
    rng = np.random.default_rng(0)
    frequencies, phases = rng.uniform(-radius, radius, (dim, 300)), rng.uniform(-3, 3, 300)
    coefficients, scaling = rng.normal(size=(300, 2, 2)) @ [1, 1j], rng.normal(size=(dim, dim))
    xi = rng.uniform(-REACH, REACH, (dim, 5000))
    angles = xi.T @ frequencies + phases + (activation == "cos") * np.pi / 2
    slopes = np.einsum("pj,dj,jk->kdp", np.cos(angles), scaling.T @ frequencies, coefficients)

    expansion = Expansion.of(Features(frequencies, phases, activation), coefficients)
    assert_allclose(expansion.sums(xi)[:, 0], (np.sin(angles) @ coefficients).T, atol=1e-11)
    assert_allclose(expansion.sums(xi, scaling)[:, 1:], slopes, atol=1e-11 * (1 + radius))


def test_a_sum_of_nothing_is_zero():
    expansion = Expansion.of(Features.draw(20, 2, 1.0, "sin", 0), np.zeros((20, 1)))
    assert not expansion.sums(np.ones((2, 3)), np.eye(2)).any()


@pytest.mark.parametrize(("radius", "activation"), [(1.0, "tanh"), (50.0, "sin")])
def test_there_is_none_for_tanh_or_where_it_would_cost_more(radius, activation):
    assert Expansion.of(Features.draw(100, 3, radius, activation, 0), np.ones((100, 1))) is None
