"""The paper's formulas solve its repaired experiments, and not the printed ones."""

import numpy as np
import pytest

import wrfm_skfem as wrfm
from demos.paper import problems as paper

SLOW = pytest.mark.slow


def distance(experiment):
    return wrfm.compare(wrfm.solve_fem(experiment.problem, degree=4), experiment.formula).l2


@pytest.mark.parametrize(
    ("recipe", "printed"),
    [
        (paper.helmholtz, 0.195),
        pytest.param(paper.perforated_helmholtz, 0.051, marks=SLOW),
        pytest.param(paper.poisson_3d, 0.43, marks=SLOW),
        pytest.param(paper.heat, 0.24, marks=SLOW),
        pytest.param(paper.heat_in_time, 0.24, marks=SLOW),
    ],
)
def test_the_formula_needs_the_sheet(recipe, printed):
    assert distance(recipe()) == pytest.approx(printed, rel=0.02)
    assert distance(recipe(repaired=True)) < 1e-3


@pytest.mark.parametrize(
    ("recipe", "values"),
    [(paper.helmholtz, paper.HELMHOLTZ_VALUES), (paper.static_heat, paper.STATIC_HEAT_VALUES)],
)
def test_point_values_of_the_printed_problems(recipe, values):
    solution = wrfm.solve_fem(recipe().problem, degree=4, refine=2)
    assert solution(np.array(list(values)).T) == pytest.approx(list(values.values()), abs=1e-5)


def test_the_series_gives_the_point_value():
    ((point, value),) = paper.HELMHOLTZ_VALUES.items()
    assert paper.helmholtz_series(np.array(point)) == pytest.approx(value, abs=1e-8)
