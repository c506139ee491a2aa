"""Textbook problems with default settings, against finite elements."""

import numpy as np
import pytest
import textbook
from promise import PROMISE, converged, slow

import wrfm_skfem as wrfm

DEFAULT_TOL = 1e-4


@pytest.mark.parametrize(
    "name",
    [
        "torsion_of_an_angle",
        "cantilever",
        "heated_cylinder",
        "graetz_flow",
        "loudspeaker",
        "layered_aquifer",
        "cooled_block",
        "smoothing",
        "call_option",
        "plucked_string",
        slow("polygonal_membrane"),
        slow("plate_capacitor"),
        slow("iron_core"),
        slow("heated_cube"),
        slow("thermostat"),
        slow("warming_plate"),
        slow("welding_torch"),
    ],
)
def test_default_settings_agree_with_finite_elements(name):
    problem = getattr(textbook, name)()
    # Along the edges of a cube, adaptive elements take minutes.
    settings = {"degree": 4, "refine": 1} if name == "heated_cube" else {"tol": DEFAULT_TOL}
    reference = wrfm.solve_fem(problem, **settings)
    assert wrfm.compare(converged(problem), reference).l2 <= PROMISE * DEFAULT_TOL


@pytest.mark.slow
def test_a_quenched_bar_to_three_digits_against_its_series():
    def rod(s, t):
        waves = np.pi * np.arange(1, 200, 2)
        return np.sin(np.multiply.outer(s, waves)) @ (4 / waves * np.exp(-(waves**2) * t))

    u = converged(textbook.quenched_bar(), 1e-3)
    for t in (0.01, 0.1):
        error = wrfm.compare(u, lambda x, t: rod(x[0], t) * rod(x[1], t), t=t)
        assert error.l2 <= PROMISE * 1e-3
