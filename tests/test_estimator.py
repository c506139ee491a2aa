"""The estimate of a solve, against an error that is known."""

import numpy as np
import pytest
import skfem
from promise import case_of, converged
from skfem.models import laplace
from sympy import exp, sin

import wrfm_skfem as wrfm
from demos.catalogue.manufactured import manufactured, x, y
from demos.catalogue.meshes import UNIT, box

SMOOTH = case_of(manufactured(box(UNIT, UNIT), exp(x * y) * sin(3 * x + y + 1), k=2 + x))


@pytest.mark.parametrize("subdomains", [1, (2, 3)])
@pytest.mark.parametrize("features", [21, 45, 78])
def test_the_estimate_follows_a_known_error_over_eight_decades(subdomains, features):
    u = wrfm.solve(SMOOTH.build(), subdomains=subdomains, features=features)
    assert 0.8 <= u.report.estimated_error / SMOOTH.error(u) <= 6


def test_the_indicators_point_at_the_subdomain_that_holds_the_error():
    case = case_of(manufactured(box(UNIT), x + exp(-400 * (x - 0.625) ** 2), k=2 + x))
    u = wrfm.solve(case.build(), subdomains=4, features=12)
    points = np.linspace(0, 1, 400)[None]
    misfit = (u(points) - case.exact(points)).reshape(4, -1)
    assert u._field.errors.argmax() == np.linalg.norm(misfit, axis=1).argmax() == 2


WAVE_NUMBER = 61 * np.pi + 1e-3


def nearly_resonant_rod():
    spring = skfem.BilinearForm(lambda u, v, w: -(WAVE_NUMBER**2) * u * v)
    load = skfem.LinearForm(lambda v, w: w.x[0] * (1 - w.x[0]) * v)
    return wrfm.Problem(skfem.MeshLine(), laplace, spring, load, dirichlet=0.0)


def test_a_smooth_near_solution_does_not_hide_the_wave_that_its_load_excites():
    u, k, s = converged(nearly_resonant_rod(), 1e-2), WAVE_NUMBER, np.linspace(0, 1, 200)
    exact = -s * (1 - s) / k**2 - 2 / k**4 * (1 - np.cos(k * (s - 0.5)) / np.cos(k / 2))
    assert np.linalg.norm(u(s) - exact) < 1e-2 * np.linalg.norm(exact)


def test_a_fixed_size_that_cannot_show_the_wave_is_not_called_converged():
    with pytest.warns(wrfm.WRFMWarning, match="waves are shorter"):
        assert not wrfm.solve(nearly_resonant_rod(), features=11).report.converged
